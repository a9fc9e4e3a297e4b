"""Screens: error rates on simulated and real arms, and time and memory as ratios within one run on an idle machine."""

import os
import tempfile
import time
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc

import common
import fdrsafe
from common import seconds, verdict
from release import in_new_process
from simulated_screens import CONTROL, screen

# Prints the seconds of a call after a warm-up, and the GiB that the process peaks at beyond the input.
TIMED = """
import pathlib, re, sys, time, anndata, fdrsafe
from contextlib import nullcontext
from distributed import Client
def held(what):
    return int(re.search(what + r":\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 2**20
path, n_jobs, n_workers = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
where = dict(n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
with Client(**where) if n_workers else nullcontext() as client:
    adata = anndata.experimental.read_lazy(path) if client else anndata.read_zarr(path)
    options = {"client": client} if client else {"n_jobs": n_jobs}
    fdrsafe.tl.fdr(adata, groups=[f"arm{index}" for index in range(16)], **options)
    pathlib.Path("/proc/self/clear_refs").write_text("5")
    start, before = time.perf_counter(), held("VmRSS")
    fdrsafe.tl.fdr(adata, **options)
    print(time.perf_counter() - start, held("VmHWM") - before)
"""
FIRST_CALL = """
import sys, time, anndata, fdrsafe
adata = anndata.read_zarr(sys.argv[1])
for _ in range(2):
    start = time.perf_counter()
    fdrsafe.tl.fdr(adata, n_jobs=1)
    print(time.perf_counter() - start)
"""


def rank(adata, method="t-test"):
    sc.tl.rank_genes_groups(adata, "arm", reference=CONTROL, method=method)
    return adata


def stored(n_arms, cache):
    if not (path := cache / f"screen-{n_arms}.zarr").exists():
        rank(screen(n_arms)[0]).write_zarr(unfinished := path.with_suffix(".part"))
        unfinished.rename(path)
    return path


def real_screen(data, seed, n_arms=24):
    """Kang's untreated B cells, dealt to arms of 40 cells. A tenth of the arms have changes thinned in."""
    cells, rng = ad.read_h5ad(data / "kang_bcells_full.h5ad"), np.random.default_rng(seed)
    cells = cells[cells.obs["condition"] == cells.obs["condition"].iloc[0]]
    counts, arms = cells.X.toarray().astype(np.int64), [f"arm{index}" for index in range(n_arms)]
    labels = rng.permutation(np.minimum(np.arange(cells.n_obs) // 40, n_arms))
    changed, eligible = np.zeros((n_arms, cells.n_vars), dtype=bool), np.flatnonzero(counts.mean(axis=0) > 0.5)
    for arm in rng.permutation(n_arms)[: round(n_arms / 10)]:
        changed[arm, rng.choice(eligible, round(10 ** rng.uniform(0.5, 1.7)), replace=False)] = True
        kept = np.where(changed[arm], 2 ** -rng.uniform(1, 3, cells.n_vars), 1)
        counts[labels == arm] = rng.binomial(counts[labels == arm], kept)
    adata = ad.AnnData(counts.astype(np.float32), var=cells.var[[]])
    adata.obs["arm"] = pd.Categorical.from_codes(labels, [*arms, CONTROL])
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata, pd.DataFrame(changed, arms, adata.var_names)


def one_screen(source, data, seed):
    adata, changed = screen(200, seed=seed) if source == "simulated" else real_screen(data, seed)
    fdrsafe.tl.fdr(rank(adata), n_jobs=1, var_columns=False, sample_key=False)
    table, arms = fdrsafe.get.fdr_df(adata), fdrsafe.get.summary_df(adata)
    true = changed.to_numpy()[changed.index.get_indexer(table["group"]), changed.columns.get_indexer(table["names"])]
    lists = {name: (true, table[name] <= 0.05) for name in ("qvalue_overall", "qvalue", "pvals_adj")}
    lists["arms: group_fdr"] = changed.any(axis=1)[arms.index], arms["group_fdr"] <= 0.05
    for method, (is_true, called) in lists.items():
        yield {"source": source, "method": method} | common.tally(int(np.sum(is_true & called)), int(called.sum()))


def error_rates(arguments):
    cases = [{"source": "simulated", "seed": seed} for seed in range(arguments.seeds)]
    cases += [{"source": "B cells", "seed": seed} for seed in range(4 * arguments.seeds if arguments.data else 0)]
    table = common.gather(one_screen, [case | {"data": arguments.data} for case in cases], arguments.jobs)
    true, fdp, worst = (common.pivot(table, "source", *each) for each in (["true"], ["fdp"], ["fdp", "max"]))
    common.show("A tenth of the arms active: true discoveries (mean FDP)", common.pairs(true, fdp, (1, 3)))
    common.show("The worst FDP", worst)
    verdict("mean FDP of at most 0.06", fdp[["qvalue_overall", "arms: group_fdr"]].max(axis=None) <= 0.06)


def papalexi(arguments):
    """Each non-targeting guide is an arm in turn, beside the targets, against the other eight."""
    adata = ad.read_h5ad(arguments.data / "papalexi_299genes.h5ad")
    adata = adata[adata.obs["guide_frac"] > 0.8].copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    guides, targets = adata.obs["guide"].astype(str), adata.obs["target"].astype(str)
    for sample_key in (False, "sample"):
        found = {}
        for guide in guides[targets == "non-targeting"].unique():
            arms = targets.replace("non-targeting", CONTROL).mask(guides == guide, "held out")
            adata.obs["arm"] = pd.Categorical(arms)
            fdrsafe.tl.fdr(rank(adata), sample_key=sample_key, n_jobs=1, var_columns=False)
            found[guide] = fdrsafe.get.summary_df(adata)["group_fdr"]
        table = pd.DataFrame(found)
        active = set(table.index[table.max(axis=1) <= 0.05])
        least = table.loc["held out"].min()
        verdict(
            f"sample_key={sample_key}: active are {sorted(active)}; the least of a non-targeting guide is {least:.2f}",
            {"JAK2", "STAT1", "IFNGR1", "IFNGR2"} <= active and least > 0.05,
        )


def against_illico(_):
    """It needs scanpy 1.13 and illico. Run it with NUMBA_NUM_THREADS=1."""
    for depth in (1000, 3000, 10_000):
        adata = screen(200, depth=depth)[0]
        steps = (lambda a=adata: rank(a, "wilcoxon_illico"), lambda a=adata: fdrsafe.tl.fdr(a, n_jobs=1))
        theirs, ours = np.min([[seconds(step, 1) for step in steps] for _ in range(3)], axis=0)
        verdict(
            f"200 arms, {depth:,} counts a cell: {ours:.1f} s against illico's {theirs:.1f} s, {ours / theirs:.2f} x",
            ours <= theirs,
        )


def first_call(arguments):
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        (first, later), (cached, _) = (in_new_process(FIRST_CALL, stored(200, arguments.cache)) for _ in range(2))
    del os.environ["NUMBA_CACHE_DIR"]
    verdict(
        f"the first call ever: {first:.1f} s, then {later:.1f} s; in a new process {cached:.1f} s", first - later <= 10
    )


def many_arms(arguments):
    (few, _), (one, peak), (two, _) = (
        in_new_process(TIMED, stored(n_arms, arguments.cache), n_jobs, 0)
        for n_arms, n_jobs in ((200, 1), (2000, 1), (2000, 2))
    )
    verdict(f"200 to 2,000 arms: {few:.1f} s to {one:.0f} s, {one / few:.1f} x", one <= 11 * few)
    verdict(f"2,000 arms: {peak:.2f} GiB beyond the input", peak < 3)
    verdict(f"two workers: {two:.0f} s, {one / two:.2f} x as fast as one", one >= 1.6 * two)


def cluster(arguments):
    one, two = (in_new_process(TIMED, stored(2000, arguments.cache), 0, n_workers)[0] for n_workers in (1, 2))
    verdict(f"2,000 arms from zarr: {one:.0f} s on one worker, {two:.0f} s on two, {one / two:.2f} x", one >= 1.6 * two)


def record(arguments):
    fdrsafe.tl.fdr(adata := ad.read_zarr(stored(2000, arguments.cache)))
    bare = ad.AnnData(obs=adata.obs, var=adata.var, uns={"fdrsafe": adata.uns["fdrsafe"]})
    del adata
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        bare.write_h5ad(path := Path(folder) / "screen.h5ad")
        back = ad.read_h5ad(path)
        print(f"        {path.stat().st_size / 1e9:.1f} GB, written and read in {time.perf_counter() - start:.0f} s")
    spent = seconds(lambda: fdrsafe.get.fdr_df(back, "arm1234"), 1)
    verdict(f"one arm's table: {spent:.2f} s", spent < 1)


PARTS = {
    part.__name__: part for part in (error_rates, papalexi, against_illico, first_call, many_arms, cluster, record)
}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=10).parse_args(), PARTS, need_data={"papalexi"})
