"""Time and memory, each as a ratio within one run. Run it on an otherwise idle machine."""

import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import common
import fdrsafe
from common import seconds, verdict
from fdrsafe import studies

# The peak comes from /proc where there is one: getrusage would count the parent that this process was forked from.
STATISTICS = """
import re, resource, sys, time, pathlib, numpy as np, fdrsafe
def once(n):
    z = np.random.default_rng(0).normal(size=n)
    z[: n // 10] += 3
    start = time.perf_counter()
    fdrsafe.estimate(z, method=sys.argv[1])
    return time.perf_counter() - start
times = [once(int(n)) for n in sys.argv[2:]]
status = pathlib.Path("/proc/self/status")
kilobytes = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) if status.exists() else None
print(*times, kilobytes / 2**20 if kilobytes else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30)
"""
FIRST_CALL = """
import sys, time, anndata, fdrsafe
adata = anndata.read_h5ad(sys.argv[1])
for _ in range(3):
    start = time.perf_counter()
    fdrsafe.tl.fdr(adata)
    print(time.perf_counter() - start)
"""


def in_new_process(code, *arguments):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)], capture_output=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


def against_r(_):
    if not shutil.which("Rscript"):
        print("against_r: skipped; it needs R with qvalue and fdrtool (Debian: r-bioc-qvalue, r-cran-fdrtool)")
        return
    baseline = float(subprocess.check_output(["Rscript", Path(__file__).with_name("r_baseline.R"), "20000"]))
    z = studies.symmetric(20_000, rng=0).statistics
    ours = seconds(lambda: fdrsafe.estimate(z, method="paper", n_jobs=1), 7)
    verdict(
        f"paper, 20,000 statistics: {ours:.2f} s against R's {baseline:.1f} s, {baseline / ours:.0f} x",
        baseline / ours >= 60,
    )


def kang(arguments):
    adata = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    test = seconds(lambda: sc.tl.rank_genes_groups(adata, "cell_type", method="wilcoxon"), 4)
    with tempfile.TemporaryDirectory() as folder:
        adata.write_h5ad(Path(folder) / "kang.h5ad")
        first, *later = in_new_process(FIRST_CALL, Path(folder) / "kang.h5ad")
    ours = seconds(lambda: fdrsafe.tl.fdr(adata), 4)
    verdict(f"13 Kang cell types: {ours:.1f} s against scanpy's {test:.1f} s, {ours / test:.2f} x", ours <= 2 * test)
    verdict(f"first call in a new process: {first:.1f} s, then {min(later):.1f} s", first - min(later) <= 3)


def importing(_):
    theirs, ours = (seconds(lambda name=name: in_new_process(f"import {name}")) for name in ("anndata", "fdrsafe"))
    verdict(f"import: {ours:.2f} s against anndata's {theirs:.2f} s, {ours / theirs:.2f} x", ours <= 1.25 * theirs)


def many_statistics(_):
    for method in ("adaptive", "paper"):
        *times, peak = in_new_process(STATISTICS, method, *[200_000] * 3, *[2_000_000] * 2)
        small, large = min(times[:3]), min(times[3:])
        verdict(
            f"{method}, 200,000 to 2,000,000: {small:.2f} s to {large:.1f} s, {large / small:.1f} x",
            large <= 12 * small,
        )
        verdict(f"{method}, 2,000,000: the process peaks at {peak:.2f} GiB", peak < 1.5)


def tested_cells(labels, n_genes, **options):
    """Sparse log counts, 5% of them non-zero, with scanpy's t-test run on them."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, n_genes)
    rates = (0.055 * rates / rates.mean()).astype(np.float32)
    bands = []
    for start in range(0, len(labels), 2000):
        band = sparse.csr_matrix(
            rng.random((len(labels[start : start + 2000]), n_genes), dtype=np.float32) < rates, dtype=np.float32
        )
        band.data = np.log1p(rng.lognormal(1, 0.5, band.nnz)).astype(np.float32)
        bands.append(band)
    adata = ad.AnnData(sparse.vstack(bands, format="csr"))
    adata.obs["group"] = pd.Categorical(rng.permutation(labels).astype(str))
    sc.tl.rank_genes_groups(adata, "group", **options)
    return adata


def many_cells(_):
    times = []
    for n_cells in (10_000, 100_000):
        adata = tested_cells(np.arange(n_cells) % 4, 20_000, method="t-test")
        times.append(seconds(lambda adata=adata: fdrsafe.tl.fdr(adata), 1))
        size = adata.X.data.nbytes + adata.X.indices.nbytes
        tracemalloc.start()
        fdrsafe.tl.fdr(adata)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        verdict(
            f"{n_cells:,} cells: adds {peak / 1e6:.0f} MB to a matrix of {size / 1e6:.0f} MB, {peak / size:.2f} x",
            peak <= size,
        )
    small, large = times
    verdict(f"10,000 to 100,000 cells: {small:.1f} s to {large:.1f} s, {large / small:.1f} x", large <= 12 * small)


def many_groups(_):
    labels = np.append(np.repeat(np.arange(500), 40), np.full(1000, -1))
    adata = tested_cells(labels, 10_000, method="t-test", reference="-1")

    def timed(n_groups, n_jobs):
        return seconds(lambda: fdrsafe.tl.fdr(adata, groups=range(n_groups), n_jobs=n_jobs, var_columns=False), 1)

    few, one, two = timed(50, 1), timed(500, 1), timed(500, 2)
    verdict(f"50 to 500 groups, one worker: {few:.0f} s to {one:.0f} s, {one / few:.1f} x", one <= 12 * few)
    verdict(f"500 groups, two workers: {two:.0f} s, {one / two:.2f} x faster", one >= 1.6 * two)
    hits = fdrsafe.get.summary_df(adata)["n_discoveries"]
    print(f"        these groups are pure noise, and {np.count_nonzero(hits)} of the {len(hits)} have a discovery")


PARTS = {part.__name__: part for part in (against_r, kang, importing, many_statistics, many_cells, many_groups)}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS).parse_args(), PARTS, need_data={"kang"})
