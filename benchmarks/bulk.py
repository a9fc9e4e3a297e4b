"""Bulk experiments: power and error rate with the counts and from the table alone, beside padj, IHW and voom."""

import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

import common
import experiments
import fdrsafe
import planted
from common import gather, show, verdict
from fdrsafe._cli import main

OURS = ("with counts", "table alone")
#: Each published table, and its column of adjusted p-values.
PUBLISHED = {"deseq2_*": "padj", "galaxy_deseq2*": "P-adj", "edger_[eq]*": "FDR", "limma_*": "adj.P.Val"}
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
        called = np.asarray(values <= 0.05)
        if kind == "real":
            false = min(2 * np.sum((table["stat"] * experiment.truth)[called] < 0), called.sum())
        else:
            false = np.sum(~experiment.truth[called])
        yield {"kind": kind, "case": name, "method": method} | common.tally(called.sum() - false, called.sum())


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
    return power, mean_fdp, ratios.loc["real"].min(), null


def main_sets(arguments):
    power, fdp, worst, null = compare(arguments, experiments.MAIN, "Main sets")
    targets = {
        "with counts": (1.0, 0.8, 1.0, 0.06, 0.95, 0.08, 0.25),
        "table alone": (0.9, 0.7, 0.95, 0.07, 0.95, fdp.loc["sparse", "padj"] + 0.01, 0.5),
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


def set_aside(arguments):
    compare(arguments, experiments.SET_ASIDE, "Sets kept aside")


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


def published(arguments):
    rows = {}
    for pattern, column in PUBLISHED.items():
        for path in sorted((arguments.data / "tables").glob(pattern)):
            with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
                main([str(path), "-o", f"{folder}/out.csv"])
                table = pd.read_csv(Path(folder) / "out.csv")
            if column in table and (listed := np.sum(table[column] < 0.05)) > 100:
                found = table["qvalue"] <= 0.05
                lost = np.sum((table[column] < 1e-6) & ~found)
                rows[path.name.split(".")[0]] = (listed, found.sum(), found.sum() / listed, lost)
    table = pd.DataFrame(rows.values(), list(rows), ["padj", "fdrsafe", "ratio", "lost"]).rename_axis("table")
    show("Published tables; lost are genes with padj under 1e-6", table.astype(object), 2)
    verdict(f"median ratio at least 0.95: {table['ratio'].median():.2f}", table["ratio"].median() >= 0.95)
    verdict("none under 0.7, and no gene lost", table["ratio"].min() >= 0.7 and not table["lost"].any())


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


PARTS = {part.__name__: part for part in (main_sets, further_sets, set_aside, seeds, published, designed, many_samples)}

if __name__ == "__main__":
    common.run_parts(
        common.parser(__doc__, PARTS, seeds=10).parse_args(), PARTS, need_data=PARTS.keys() - {"many_samples"}
    )
