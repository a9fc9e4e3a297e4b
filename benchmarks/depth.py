"""Comparisons of cells whose sides differ in depth or in batches, and real markers judged by other cells."""

from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import common
import fdrsafe
import release
import splits
from common import gather, show, verdict

TESTS = ("t-test", "wilcoxon")
LEVELLED = """
import pathlib, sys, depth, splits
for seed in range(int(sys.argv[4])):
    adata = splits.split(pathlib.Path(sys.argv[1]), sys.argv[2], splits.CASES[int(sys.argv[3])], "sparse", seed)
    adata = depth.normalised(splits.levelled(adata, (adata.obs["side"] == "a").to_numpy(), seed))
    for test in depth.TESTS:
        changed = depth.listed(adata, test)["fdrsafe"]
        print(changed.sum(), len(changed))
"""


def normalised(adata):
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return adata


def listed(adata, test, **options):
    """For each method, whether each of its discoveries was planted."""
    sc.tl.rank_genes_groups(adata, "side", groups=["a"], method=test)
    fdrsafe.tl.fdr(adata, sample_key=False, n_jobs=1, **options)
    table = fdrsafe.get.fdr_df(adata).join(adata.var["changed"], on="names")
    return {
        "fdrsafe": table["changed"][table["qvalue"] <= 0.05],
        "pvals_adj": table["changed"][table["pvals_adj"] < 0.05],
    }


def split_run(data, file, case, scenario, seed):
    adata = normalised(splits.split(data, file, case, scenario, seed))
    for test in TESTS:
        for method, changed in listed(adata, test, adjust_for="donor" if case.batches else None).items():
            labels = {"case": str(case), "test": test, "scenario": scenario, "method": method}
            yield labels | common.tally(changed.sum(), len(changed))


def levelled_run(data, file, case, seeds, cache):
    """Release 0.2.0 on the planted splits, once their depths have been levelled."""
    if not (path := cache / "levelled" / f"{file} {case} {seeds}.txt").exists():
        source = release.source_of("0.2.0", cache)
        found = release.in_new_process(LEVELLED, data, file, splits.CASES.index(case), seeds, source=source)
        path.parent.mkdir(exist_ok=True)
        np.savetxt(path, np.reshape(found, (-1, 2)))
    for (_, test), (true, called) in zip(product(range(seeds), TESTS), np.loadtxt(path), strict=True):
        yield {"case": str(case), "test": test, "scenario": "sparse", "method": "levelled"} | common.tally(true, called)


def random_splits(arguments):
    shared = {"data": arguments.data, "file": arguments.file}
    runs = product(splits.CASES, ("null", "sparse"), range(arguments.seeds))
    cases = [shared | dict(zip(("case", "scenario", "seed"), run, strict=True)) for run in runs]
    earlier = [shared | {"case": case, "seeds": arguments.seeds, "cache": arguments.cache} for case in splits.CASES]
    table = pd.concat([gather(split_run, cases, arguments.jobs), gather(levelled_run, earlier, arguments.jobs)])
    null, planted = (table[table["scenario"] == scenario] for scenario in ("null", "sparse"))
    false, some = (common.pivot(null, ["case", "test"], value) for value in ("false", "any"))
    true, fdp = (common.pivot(planted, ["case", "test"], value) for value in ("true", "fdp"))
    show("No signal: mean false discoveries (share of splits with any)", common.pairs(false, some, (1, 2)))
    show("Planted: mean true discoveries (mean FDP); levelled is release 0.2.0", common.pairs(true, fdp, (1, 3)))
    verdict("no discovery in 90% of the splits without signal", some["fdrsafe"].max() <= 0.1)
    verdict(f"planted: mean FDP at most 0.06: {fdp['fdrsafe'].max():.3f}", fdp["fdrsafe"].max() <= 0.06)
    for case, ratio in (true["fdrsafe"] / true["levelled"]).groupby("case", sort=False).min().items():
        verdict(f"{case}: {ratio:.3f} times the true discoveries on levelled cells", ratio >= 1)


def markers_run(data, test, seed):
    """35% of the cells are tested. Twice the discoveries that the others' mean shares contradict count as false."""
    kang = ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    shares = sparse.diags_array(1 / kang.X.sum(axis=1).A1) @ kang.X
    used, sizes = np.random.default_rng(seed).random(kang.n_obs) < 0.35, kang.obs["cell_type"].value_counts()
    adata, types = normalised(kang[used].copy()), list(sizes.index[sizes > 80])
    sc.tl.rank_genes_groups(adata, "cell_type", groups=types, method=test)
    fdrsafe.tl.fdr(adata, sample_key=False, n_jobs=1)
    for name in types:
        inside, result = (kang.obs["cell_type"] == name).to_numpy(), fdrsafe.get.result(adata, name)
        truth = np.ravel(shares[~used & inside].mean(axis=0) - shares[~used & ~inside].mean(axis=0))
        theirs = sc.get.rank_genes_groups_df(adata, name).set_index("names").loc[kang.var_names]
        lists = {"fdrsafe": (result.qvalue, result.statistic), "pvals_adj": (theirs["pvals_adj"], theirs["scores"])}
        for method, (adjusted, direction) in lists.items():
            wrong = (direction * truth < 0)[adjusted <= 0.05]
            counts = common.tally(max(len(wrong) - 2 * wrong.sum(), 0), len(wrong))
            yield {"cell type": name, "test": test, "method": method, "listed": len(wrong)} | counts


def markers(arguments):
    cases = [{"data": arguments.data, "test": test, "seed": seed} for test in TESTS for seed in range(arguments.seeds)]
    table = gather(markers_run, cases, arguments.jobs)
    size, fdp = (common.pivot(table, ["test", "cell type"], value) for value in ("listed", "fdp"))
    show("Markers, judged by the other cells: mean genes listed (estimated FDP)", common.pairs(size, fdp))
    verdict(f"every type's FDP is at most 0.07: {fdp['fdrsafe'].max():.3f}", fdp["fdrsafe"].max() <= 0.07)
    ratio = size["fdrsafe"].groupby("test").sum().min() / size.loc["wilcoxon", "pvals_adj"].sum()
    verdict(f"at least three times the genes of the Wilcoxon test's pvals_adj: {ratio:.2f}", ratio >= 3)


def seeds(arguments):
    adata = normalised(ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad"))
    for test in TESTS:
        sc.tl.rank_genes_groups(adata, "cell_type", method=test)
        runs = (fdrsafe.tl.fdr(adata, rng=seed, copy=True) for seed in range(8))
        sizes = np.array([fdrsafe.get.summary_df(run)["n_discoveries"] for run in runs])
        change = np.max(np.ptp(sizes, axis=0) / sizes.min(axis=0))
        verdict(f"{test}: over eight seeds a list's size changes by at most 5%: {change:.1%}", change <= 0.05)


def noise_run(data, scaled, seed):
    """Poisson counts with the depths and the mean shares of real cells, through scanpy's usual steps."""
    real, rng = splits.read_cells(data, "kang_bcells_full")[0], np.random.default_rng(seed)
    counts = rng.poisson(np.outer(real.sum(axis=1), real.sum(axis=0) / real.sum()))
    adata = normalised(ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32)))
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    adata.obsm["X_pca"] = sc.pp.pca(
        sc.pp.scale(adata, max_value=10, copy=True) if scaled else adata, 30, copy=True
    ).obsm["X_pca"]
    sc.pp.neighbors(adata)
    sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
    for test in TESTS:
        sc.tl.rank_genes_groups(adata, "leiden", method=test)
        fdrsafe.tl.fdr(adata, n_jobs=1)
        table = fdrsafe.get.fdr_df(adata)
        for method, column in (("fdrsafe", "qvalue"), ("pvals_adj", "pvals_adj")):
            for found in (table[column] <= 0.05).groupby(table["group"], observed=True).sum():
                yield {"scaled": scaled, "test": test, "method": method} | common.tally(0, found)


def noise(arguments):
    runs = product((True, False), range(arguments.seeds))
    table = gather(noise_run, [{"data": arguments.data, "scaled": s, "seed": seed} for s, seed in runs], arguments.jobs)
    false, some = (common.pivot(table, ["scaled", "test"], value) for value in ("false", "any"))
    show("Leiden's clusters of noise: mean markers (share of clusters with any)", common.pairs(false, some, (1, 2)))
    verdict("no markers", not some["fdrsafe"].any())


PARTS = {part.__name__: part for part in (random_splits, markers, seeds, noise)}

if __name__ == "__main__":
    parser = common.parser(__doc__, PARTS, seeds=20)
    parser.add_argument("--file", default="kang_bcells_full", help="the cells to split")
    common.run_parts(parser.parse_args(), PARTS, need_data=PARTS)
