"""Bulk experiments: power and error rate with the counts and from the table alone, beside padj, IHW and voom."""

import time
import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

import common
import experiments
import fdrsafe
import planted
from common import gather, show, verdict
from fdrsafe import files
from fdrsafe.read.tables import plain

OURS = ("with counts", "table alone")
MEANS = ("basemean", "aveexpr", "logcpm", "meanobs")
ADJUSTED = ("padj", "fdr", "adjpval", "adjpvalue", "qval", "qvalue", "pvalsadj", "padjloc")
DESIGNED = {
    "airway": ("~celltype + dex", ["dex", "treated", "control"]),
    "pasilla": ("~type + condition", ["condition", "treated", "untreated"]),
}


def beside_counts(experiment):
    split = np.repeat(["a", "b"], len(experiment.counts) // 2)
    adata = ad.AnnData(experiment.counts, pd.DataFrame({"split": split}, experiment.counts.index))
    adata.varm["deseq2"] = experiment.table.drop(columns=["ihw", "voom"])
    return adata


def estimate(adata, how, seed=0):
    contrast = ["split", "a", "b"] if how == "with counts" else None
    fdrsafe.tl.fdr(adata, "deseq2", contrast=contrast, rng=seed, n_jobs=1)
    return fdrsafe.get.result(adata)


def experiment_run(folder, name, kind, seed):
    experiment = experiments.load(folder, name, kind, seed)
    table, adata = experiment.table, beside_counts(experiment)
    adjusted = {how: estimate(adata, how).qvalue for how in OURS}
    for method, values in (adjusted | {"padj": table["padj"], "IHW": table["ihw"], "voom": table["voom"]}).items():
        labels = {"kind": kind, "case": name, "seed": seed, "method": method}
        yield labels | judged(experiment, kind, values) | {"listed": np.sum(values <= 0.05)}


def judged(experiment, kind, adjusted):
    called = np.asarray(adjusted <= 0.05)
    if kind == "real":
        false = min(2 * np.sum((experiment.table["stat"] * experiment.truth)[called] < 0), called.sum())
    else:
        false = np.sum(~experiment.truth[called])
    return common.tally(called.sum() - false, called.sum())


def compare(arguments, designs, title):
    folder = arguments.cache / "experiments"
    cases = [
        (name, kind, seed) for name, each in designs.items() for kind in each.kinds for seed in range(arguments.seeds)
    ]
    experiments.prepare(arguments.data, folder, cases, arguments.jobs)
    cases = [dict(zip(("name", "kind", "seed"), case, strict=True), folder=folder) for case in cases]
    table = gather(experiment_run, cases, arguments.jobs)
    true, fdp, false = (common.pivot(table, ["kind", "case"], value) for value in ("true", "fdp", "false"))
    kinds = ["real", "dense", "sparse"]
    show(f"{title}: mean true discoveries (mean FDP)", common.pairs(true, fdp, (0, 2)).loc[kinds])
    show(f"{title}: mean false discoveries without signal", false.loc["null"], 1)
    ratios = true.loc[kinds].div(true["padj"].loc[kinds], axis=0)
    power, mean_fdp = ratios.groupby("kind", sort=False).agg(stats.gmean), fdp.groupby("kind").mean().loc[kinds]
    null = false.loc["null"].sum() / false.loc["null", "padj"].sum()
    summary = common.pairs(power, mean_fdp, (2, 3))
    summary.loc["null"] = null.map("{:.2f}".format)
    show(f"{title}: true discoveries over padj's (mean FDP); for null, false ones over padj's", summary)
    sizes = common.pivot(table.query("kind == 'real'"), ["case", "seed"], "listed").query("padj >= 50")
    for how in OURS:
        least = (sizes[how] / sizes["padj"]).min()
        verdict(f"{title}, {how}: no real draw's list is under half of padj's: {least:.2f}", least >= 0.5)
    return power, mean_fdp, ratios.loc["real"].min(), null


def main_sets(arguments):
    power, fdp, worst, null = compare(arguments, experiments.MAIN, "Main sets")
    targets = {
        "with counts": (1.15, 0.9, 1.1, 0.06, 1.0, 0.08, 0.6),
        "table alone": (1.05, 0.9, 1.0, fdp.loc["dense", "padj"] + 0.01, 0.97, fdp.loc["sparse", "padj"] + 0.01, 1),
    }
    for how, (real, least, dense, dense_fdp, sparse, sparse_fdp, false) in targets.items():
        verdict(f"{how}, real: power {real}, no set under {least}", power[how]["real"] >= real and worst[how] >= least)
        for kind, needed, most in (("dense", dense, dense_fdp), ("sparse", sparse, sparse_fdp)):
            verdict(
                f"{how}, {kind}: power {needed}, FDP {most:.2f}", power[how][kind] >= needed and fdp[how][kind] <= most
            )
        verdict(f"{how}, null: at most {false} of padj's false discoveries", null[how] <= false)


def further_sets(arguments):
    compare(arguments, experiments.FURTHER, "Further sets")


def sums(arguments):
    compare(arguments, experiments.SUMS, "Sums of cells")


def seeds(arguments):
    folder, steady = arguments.cache / "experiments", []
    cases = [(name, kind, 0) for name, design in experiments.MAIN.items() for kind in design.kinds]
    experiments.prepare(arguments.data, folder, cases, arguments.jobs)
    for case in cases:
        adata = beside_counts(experiments.load(folder, *case))
        for how in OURS:
            counts = [estimate(adata, how, seed).n_discoveries for seed in range(8)]
            steady.append(np.ptp(counts) / max(min(counts), 60))
    verdict(f"eight seeds change the discoveries by at most 5% or 3 genes: {max(steady):.1%}", max(steady) <= 0.05)


def read_published(path):
    """A table as the command reads it."""
    sheet = (
        files.read_xlsx(path, [], sheet=None, alone=False)
        if path.suffix == ".xlsx"
        else files.read_text(path, [], encoding=None)
    )
    return sheet.frame()


def published(arguments):
    rows = {}
    for path in sorted([*arguments.data.glob("*tables/*"), *arguments.data.parent.glob("faults/*.csv.gz")]):
        whole = read_published(path)
        means = [column for column in whole if plain(column) in MEANS]
        for suffix, table in {"": whole, **({", no mean": whole.drop(columns=means)} if means else {})}.items():
            try:
                found = fdrsafe.get.fdr_df(fdrsafe.estimate(table))
            except ValueError:
                continue
            adjusted = next(
                (found[column] for column in found.columns[7:] if plain(column.removesuffix("_source")) in ADJUSTED),
                None,
            )
            if adjusted is not None and (listed := np.sum(adjusted < 0.05)) > 50:
                ours = found["qvalue"] <= 0.05
                rows[path.name.split(".")[0] + suffix] = (
                    listed,
                    ours.sum(),
                    ours.sum() / listed,
                    ours[adjusted < 1e-3].mean(),
                )
    table = pd.DataFrame(rows.values(), list(rows), ["padj", "fdrsafe", "ratio", "kept"]).rename_axis("table")
    show("Published tables; kept is the share of the genes with an adjusted p under 0.001", table.astype(object), 2)
    verdict(
        f"none under 0.7 times its own list: {table['ratio'].min():.2f}, median {table['ratio'].median():.2f}",
        table["ratio"].min() >= 0.7,
    )
    verdict(f"each keeps 98% of its surest genes: {table['kept'].min():.3f}", table["kept"].min() >= 0.98)


def timed(name, counts, samples, design, contrast):
    start = time.perf_counter()
    fitted = planted.deseq2_stats(counts.loc[:, counts.sum() > 0], samples, design, contrast)
    theirs = time.perf_counter() - start
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fdrsafe.FdrWarning)
        ours = common.seconds(lambda: fdrsafe.tl.fdr(fitted, n_jobs=1), 1)
    verdict(f"{name}, one core each: {ours:.1f} s against PyDESeq2's {theirs:.0f} s", ours <= theirs / 5)
    return fitted, [warning for warning in caught if warning.category is fdrsafe.FdrWarning]


def designed(arguments):
    for name, (design, contrast) in DESIGNED.items():
        fitted, said = timed(name, *experiments.read_counts(arguments.data, name), design, contrast)
        ours, listed = fdrsafe.get.result(fitted).n_discoveries, np.sum(fitted.results_df["padj"] < 0.05)
        verdict(
            f"{name}: {ours} discoveries against padj's {listed}, {len(said)} warnings", ours >= listed and not said
        )


def many_samples(_):
    rng = np.random.default_rng(0)
    samples = pd.DataFrame({"split": ["a", "b"] * 250, "age": rng.normal(size=500)}, [f"s{i}" for i in range(500)])
    means = rng.lognormal(4, 2, 3000) * rng.lognormal(0, 0.3, (500, 1))
    counts = pd.DataFrame(rng.negative_binomial(5, 5 / (5 + means)), samples.index).add_prefix("g")
    timed("500 simulated samples", counts, samples, "~age + split", ["split", "a", "b"])


PARTS = {part.__name__: part for part in (main_sets, further_sets, sums, seeds, published, designed, many_samples)}

if __name__ == "__main__":
    common.run_parts(
        common.parser(__doc__, PARTS, seeds=6).parse_args(), PARTS, need_data=PARTS.keys() - {"many_samples"}
    )
