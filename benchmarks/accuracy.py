"""Error rate, power and accuracy of the default method beside its peers, on simulated statistics and cells."""

from contextlib import suppress
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import stats
from statsmodels.stats.multitest import local_fdr

import atlases
import common
import fdrsafe
import planted
from common import gather, show, verdict
from fdrsafe import studies
from fdrsafe._stats import fdr_qvalues, two_sided_pvalues, z_from_pvalues

METHODS = ("adaptive", "paper", "fdrtool", "locfdr", "qvalue", "statsmodels", "BH")
MARKERS = {
    "pDC": "TSPAN13 IGJ GZMB SERPINF1 ITM2C LILRA4 CLEC4C TCF4",
    "Mk": "PPBP PF4 GNG11 SDPR TUBB1 GP9",
    "Eryth": "HBB HBA1 HBA2 ALAS2",
    "DC": "HLA-DQA1 HLA-DPB1 CD74",
    "NK": "GNLY NKG7",
    "B": "MS4A1 CD79A",
    "CD8 T": "CD8A CCL5",
    "CD4 Naive T": "CCR7 SELL CD3D",
    "CD14 Mono": "CD14 LYZ S100A8",
    "CD16 Mono": "FCGR3A MS4A7",
}


def all_methods(data, adaptive=None, paper=None):
    """Every method's fdr and π0. Real data bring their own fdrsafe results, with the untested genes taken out."""
    ours = {
        method: given or fdrsafe.estimate(data.statistics, data.df, method=method, n_jobs=1)
        for method, given in (("adaptive", adaptive), ("paper", paper))
    }
    found = {name: studies.Estimate(result.fdr[~np.isnan(result.fdr)], result.pi0) for name, result in ours.items()}
    found |= studies.baselines(data)
    z = z_from_pvalues(two_sided_pvalues(data.statistics, data.df), data.statistics)
    with suppress(ValueError, np.linalg.LinAlgError):
        found["statsmodels"] = studies.Estimate(local_fdr(z), 1.0)
    return found


def score(data, found, adjusted=None, **labels):
    """One row a method, Benjamini-Hochberg included."""
    if adjusted is None:
        adjusted = stats.false_discovery_control(two_sided_pvalues(data.statistics, data.df))
    lists = {name: fdr_qvalues(each.fdr) <= 0.05 for name, each in found.items()} | {"BH": adjusted < 0.05}
    for name, called in lists.items():
        metrics = studies.evaluate(*found[name], data) if name in found else {}
        counts = common.tally(np.sum(called & data.non_null), called.sum())
        yield labels | {"method": name} | counts | metrics


def score_results(adaptive, paper, changed, adjusted, **labels):
    tested = ~np.isnan(adaptive.fdr)
    data = studies.Simulation(adaptive.statistic[tested], changed[adaptive.names].to_numpy()[tested])
    return score(data, all_methods(data, adaptive, paper), adaptive.reported[adjusted][tested], **labels)


def by_method(table, rows, value, how="mean"):
    pivoted = common.pivot(table, rows, value, how)
    return pivoted[[method for method in METHODS if method in pivoted]]


def simulated_run(name, seed):
    data = studies.scenario(name, rng=seed)
    return score(data, all_methods(data), scenario=name)


def simulated(arguments):
    cases = [{"name": name, "seed": seed} for name in studies.SCENARIOS for seed in range(arguments.repetitions)]
    table = gather(simulated_run, cases, arguments.jobs)
    rmse = by_method(table, "scenario", "fdr_rmse", "median")
    signal = rmse.drop("null")
    rmse.loc["mean with signal"] = signal.mean()
    show("Simulated statistics: median RMSE of the fdr", rmse)
    show("Simulated statistics: mean FDP", by_method(table, "scenario", "fdp"))
    ratio = signal["adaptive"].mean() / signal["paper"].mean()
    verdict(f"mean RMSE at most 0.80 of the paper's: {ratio:.2f}", ratio <= 0.8)
    verdict("no scenario worse by more than 0.015", (signal["adaptive"] - signal["paper"]).max() <= 0.015)
    for method, limits in (("adaptive", (0.055, 0.06)), ("paper", (0.075, 0.1))):
        verdict(f"{method}: symmetric and asymmetric within {limits}", (signal[method].iloc[:2] <= limits).all())
    noise = table.query("scenario == 'null' and method == 'adaptive'")
    verdict(f"pure noise, median pi0: {noise['pi0'].median():.3f}", noise["pi0"].median() >= 0.98)
    verdict(f"pure noise, runs with a discovery: {noise['any'].mean():.1%}", noise["any"].mean() <= 0.05)


def single_cell_run(population, test, fraction, share, seed):
    adata = planted.single_cell(population, fraction=fraction, share=share, test=test, seed=seed)
    results = [fdrsafe.get.result(fdrsafe.tl.fdr(adata, method=m, n_jobs=1, copy=True)) for m in ("adaptive", "paper")]
    return score_results(*results, adata.var["changed"], "pvals_adj", case=split_name(test, fraction), share=share)


def split_name(test, fraction):
    return f"{test} {fraction * 100:.0f}:{100 - fraction * 100:.0f}"


def single_cell_cases(arguments, tests, fractions):
    population = planted.read_population(arguments.data, arguments.cell_type, arguments.condition)
    axes = {"test": tests, "fraction": fractions, "share": (0, 0.1), "seed": range(arguments.seeds)}
    return [dict(zip(axes, values, strict=True), population=population) for values in product(*axes.values())]


def single_cell(arguments):
    cases = single_cell_cases(arguments, ("t-test", "wilcoxon"), (0.5, 0.15))
    table = gather(single_cell_run, cases, arguments.jobs)
    silent, (true, fdp) = 1 - by_method(table.query("share == 0"), "case", "any"), show_planted(table, "Single cell")
    show("Single cell, no signal: share of runs without a discovery", silent, 2)
    verdict("no discovery in at least 90% of runs", silent["adaptive"].min() >= 0.9)
    verdict("planted: mean FDP at most 0.08", fdp["adaptive"].max() <= 0.08)
    gain = (true["adaptive"] / true["BH"]).filter(like="50:50").min()
    verdict(f"planted, 50:50: at least 1.2 times BH's true discoveries: {gain:.2f}", gain >= 1.2)


def table_run(population, test, fraction, share, seed):
    options = {"test": test.split()[0], "pts": True} | ({"tie_correct": True} if "ties" in test else {})
    adata = planted.single_cell(population, fraction=fraction, share=share, seed=seed, **options)
    result = fdrsafe.estimate(sc.get.rank_genes_groups_df(adata, "a"), n_jobs=1)
    tested = ~np.isnan(result.fdr)
    data = studies.Simulation(result.statistic[tested], adata.var["changed"][result.names].to_numpy()[tested])
    found = {"adaptive": studies.Estimate(result.fdr[tested], result.pi0)}
    return score(data, found, result.reported["pvals_adj"][tested], case=split_name(test, fraction), share=share)


def tables(arguments):
    cases = single_cell_cases(arguments, ("t-test", "wilcoxon", "wilcoxon with ties"), (0.5, 0.15, 0.05))
    show_planted(gather(table_run, cases, arguments.jobs), "Single cell from a table")


def show_planted(table, title):
    show(f"{title}, no signal: mean false discoveries", by_method(table.query("share == 0"), "case", "false"), 1)
    true, fdp = (by_method(table.query("share > 0"), "case", value) for value in ("true", "fdp"))
    show(f"{title}, planted: mean true discoveries (mean FDP)", common.pairs(true, fdp))
    return true, fdp


def platinum(arguments):
    data = common.read_platinum(arguments.data)
    table = pd.DataFrame(score(data, all_methods(data))).set_index("method")
    show("Platinum Spike", table[["brier", "pi0", "true", "fdp"]])
    ours = table.loc["adaptive"]
    verdict("Brier at most 0.09", ours["brier"] <= 0.09)
    verdict("at least 1,300 true discoveries at an FDP of at most 0.11", ours["true"] >= 1300 and ours["fdp"] <= 0.11)
    counts = [fdrsafe.estimate(data.statistics, data.df, rng=seed).n_discoveries for seed in range(arguments.seeds)]
    verdict(
        f"the count varies by under 5% between seeds: {min(counts)} to {max(counts)}",
        np.ptp(counts) < 0.05 * min(counts),
    )


def markers(arguments):
    adata = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    worst = {}
    for test in ("t-test", "wilcoxon"):
        sc.tl.rank_genes_groups(adata, "cell_type", method=test)
        fdrsafe.tl.fdr(adata)
        worst[test] = {
            group: adata.var.loc[genes.split(), f"fdr_{group}"].max(skipna=False) for group, genes in MARKERS.items()
        }
    table = pd.DataFrame(worst).rename_axis("cell type")
    show("Kang cell types: the largest fdr among textbook markers", table.assign(markers=pd.Series(MARKERS)), 4)
    verdict("every marker has an fdr under 0.05", (table < 0.05).all().all())


def atlas(arguments):
    adata, sizes, found = atlases.in_memory(arguments.data, arguments.cache), (30, 1000, 50_000), {}
    labels = np.repeat([*sizes, 0], [*sizes, adata.n_obs - sum(sizes)]).astype(str)
    for test, seeds in (("t-test", 5), ("wilcoxon", 1)):
        for seed in range(seeds):
            adata.obs["random"] = pd.Categorical(np.random.default_rng(seed).permutation(labels))
            sc.tl.rank_genes_groups(adata, "random", groups=list(map(str, sizes)), method=test)
            fdrsafe.tl.fdr(adata)
            table = fdrsafe.get.fdr_df(adata)
            found[test, seed] = (table[["qvalue", "pvals_adj"]] <= 0.05).groupby(table["group"], observed=True).sum()
    counts = pd.concat(found, names=["test", "seed"]).groupby(["test", "group"], observed=True).mean()
    show("Random groups among 200,000 cells: mean discoveries", counts, 1)
    verdict("none is a discovery", not counts["qvalue"].any())


PARTS = {part.__name__: part for part in (simulated, single_cell, tables, platinum, markers, atlas)}

if __name__ == "__main__":
    parser = common.parser(__doc__, PARTS, seeds=20)
    parser.add_argument("--repetitions", type=int, default=200, help="of each simulated scenario")
    parser.add_argument("--cell-type", default="CD14 Mono")
    parser.add_argument("--condition", default="CTRL")
    common.run_parts(parser.parse_args(), PARTS, need_data=PARTS.keys() - {"simulated"})
