"""Shrunken effects and lfsr: their error, signs and coverage, beside the raw fold change and PyDESeq2's lfc_shrink."""

import pickle
import time
import zlib

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, stats

import common
import donors
import experiments
import fdrsafe
import planted
from accuracy import MARKERS
from bulk import OURS, beside_counts, estimate
from common import gather, show, verdict
from fdrsafe import result, studies

SCENARIOS = ("sparse", "dense")
#: File, cell type, the group's share of the cells, and scanpy's test.
CELLS = {
    "monocytes, half, Wilcoxon": ("kang_ifnb_2800_raw", "CD14 Mono", 0.5, "wilcoxon"),
    "monocytes, a tenth, t-test": ("kang_ifnb_2800_raw", "CD14 Mono", 0.1, "t-test"),
    "astrocytes, a quarter, Wilcoxon": ("velmeshev_cortex", "AST-FB", 0.25, "wilcoxon"),
    "B cells, a fifth, t-test": ("kang_bcells_full", None, 0.2, "t-test"),
    "CD4, a twentieth, Wilcoxon": ("onek1k_40donors", "cd4nc", 0.05, "wilcoxon"),
}
MAIN = {
    "bulk": ("yeast 3 v 3", "Pickrell 5 v 5", "Riaz 20 v 20"),
    "cells": tuple(CELLS)[:3],
    "donors": ("astrocytes 4 v 4", "astrocytes 10 v 10", "CD4, 10 pairs"),
}
#: First run once the rules were fixed.
SET_ASIDE = {
    "bulk": ("normal breast 5 v 5", "Snf2 4 v 4"),
    "cells": tuple(CELLS)[3:],
    "donors": ("CD4 10 v 10", "astrocytes, 8 pairs"),
}
REAL = ("yeast mutant 3 v 3", "BRCA 5 v 5", "TB 5 v 5")
#: PyDESeq2 is fitted to this many genes of a matrix of cells, as it is slow there.
PEER_GENES = 1500


def kept(folder, label, compute):
    """What `compute` returns, kept in `folder`. Without a folder, the peer sits this split out."""
    if folder is None:
        return pd.DataFrame(columns=["log2FoldChange", "shrunken", "shrunken_sd"], dtype=float)
    path = folder / "effects" / f"{label.replace(' ', '_')}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def pydeseq2(counts, samples, design, sizes="ratio"):
    """PyDESeq2's table for side "b" over side "a", before and after `lfc_shrink`, turned round."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    counts, quietly = counts.loc[:, counts.sum() > 0], {"quiet": True, "n_cpus": 1}
    dds = DeseqDataSet(counts=counts, metadata=samples, design=design, size_factors_fit_type=sizes, **quietly)
    dds.deseq2()
    fitted = DeseqStats(dds, contrast=["side", "b", "a"], **quietly)
    fitted.summary()
    table = fitted.results_df.copy()
    fitted.lfc_shrink("side[T.b]")
    table = table.assign(shrunken=fitted.results_df["log2FoldChange"], shrunken_sd=fitted.results_df["lfcSE"])
    table[["log2FoldChange", "stat", "shrunken"]] *= -1
    return table


def beside(counts, side, table, *, with_counts, **options):
    adata = ad.AnnData(counts[table.index], pd.DataFrame({"side": side}, counts.index))
    adata.varm["deseq2"] = table[["baseMean", "log2FoldChange", "lfcSE", "stat", "pvalue", "padj"]]
    fdrsafe.tl.fdr(adata, "deseq2", contrast=["side", "a", "b"] if with_counts else None, n_jobs=1, **options)
    return fdrsafe.get.result(adata).to_frame().rename(columns={"log2FoldChange": "raw"})


def planted_samples(data, name, scenario, seed):
    """The counts, their sides, and the true log2 fold changes."""
    counts = experiments.draw(data, name, "null", seed)[0]
    side = np.repeat(["a", "b"], len(counts) // 2)
    thinned, truth = studies.plant(counts, side == "a", counts.mean() >= 10, scenario, rng=seed, fold_changes=True)
    return pd.DataFrame(thinned, counts.index, counts.columns), side, pd.Series(truth, counts.columns)


def of_samples(data, folder, name, scenario, seed):
    counts, side, truth = planted_samples(data, name, scenario, seed)
    samples = pd.DataFrame({"side": side}, counts.index)
    peer = kept(folder, f"{name}-{scenario}-{seed}", lambda: pydeseq2(counts, samples, "~side"))
    for how in OURS:
        yield how, beside(counts, side, peer, with_counts=how == "with counts"), peer, truth


def plant_in(adata, scenario, seed):
    counts, in_group = adata.X.toarray(), adata.obs["side"] == "a"
    eligible = (counts > 0).mean(axis=0) >= 0.05
    counts, truth = studies.plant(counts, in_group, eligible, scenario, rng=seed, fold_changes=True)
    adata.X = sparse.csr_matrix(counts, dtype=np.float32)
    return pd.Series(truth, adata.var_names)


def split_cells(data, name, seed):
    """Raw counts of cells dealt to two sides at random, and the generator that dealt them."""
    file, cell_type, share, _ = CELLS[name]
    adata = ad.read_h5ad(data / f"{file}.h5ad")
    adata = adata if cell_type is None else adata[adata.obs["cell_type"] == cell_type]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    adata = adata[rng.permutation(adata.n_obs)[:800]].copy()
    adata.obs["side"] = pd.Categorical(np.where(np.arange(adata.n_obs) < share * adata.n_obs, "a", "b"))
    return adata, rng


def of_cells(data, folder, name, scenario, seed):
    adata, rng = split_cells(data, name, seed)
    truth = plant_in(adata, scenario, seed)
    counts = adata.to_df().astype(int)
    some = counts.iloc[:, np.sort(rng.permutation(np.flatnonzero(counts.sum() > 0))[:PEER_GENES])]
    peer = kept(folder, f"{name}-{scenario}-{seed}", lambda: pydeseq2(some, adata.obs[["side"]], "~side", "poscounts"))
    adata = donors.ranked(adata, "side", CELLS[name][-1], groups=["a"])
    fdrsafe.tl.fdr(adata, sample_key=False, n_jobs=1)
    yield "cells", fdrsafe.get.result(adata).to_frame().rename(columns={"logfoldchanges": "raw"}), peer, truth


def of_donors(data, folder, name, scenario, seed):
    adata = donors.split(data, name, 0, seed)
    truth = plant_in(adata, scenario, seed)
    design = "~donor + side" if donors.DESIGNS[name].paired else "~side"
    peer = kept(folder, f"{name}-{scenario}-{seed}", lambda: pydeseq2(*donors.summed(adata, "side"), design))
    plain = fdrsafe.tl.compare(adata, ["side", "a", "b"], sample_key="donor", n_jobs=1, copy=True)
    raw = fdrsafe.get.result(plain).to_frame()["log2FoldChange"]
    adata = donors.ranked(adata, "side", groups=["a"])
    fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
    yield "donors", fdrsafe.get.result(adata).to_frame().assign(raw=raw), peer, truth


def score(ours, peer, truth):
    """Squared errors and counts of genes. scanpy's ±28 for an absent gene would flatter us, so those are left out."""
    table = ours.assign(truth=truth, peer=peer["shrunken"], peer_sd=peer["shrunken_sd"]).dropna(subset="effect")
    error, peer_error = (table[name] - table["truth"] for name in ("effect", "peer"))
    finite, both = table["raw"].abs() < 15, table["peer"].notna()
    signed, changed = table["lfsr"] <= 0.05, table["truth"] != 0
    covered, peer_covered = error.abs() <= 2 * table["effect_sd"], peer_error.abs() <= 2 * table["peer_sd"]
    return {
        "over raw": np.sum(error[finite] ** 2) / np.sum((table["raw"] - table["truth"])[finite] ** 2),
        "over lfc_shrink": np.sum(error[both] ** 2) / np.sum(peer_error[both] ** 2),
        "lfsr <= 0.05": signed.sum(),
        "wrong": np.sum((table["statistic"] * table["truth"])[signed] <= 0),
        "covered": covered.mean(),
        "of changed": covered[changed].mean(),
        "of lfsr <= 0.05": covered[signed].mean(),
        "lfc_shrink, of changed": peer_covered[changed & both].mean(),
    }


def planted_run(data, folder, kind, name, scenario, seed):
    for how, *tables in {"bulk": of_samples, "cells": of_cells, "donors": of_donors}[kind](
        data, folder, name, scenario, seed
    ):
        yield {"evidence": how, "set": name, "signal": scenario} | score(*tables)


def compare(arguments, sets, title):
    peer_seeds = {kind: arguments.peer_seeds * (kind == "bulk" or arguments.all_peers) for kind in sets}
    cases = [
        {"kind": kind, "name": name, "scenario": each, "seed": seed}
        | {"data": arguments.data, "folder": arguments.cache if seed < peer_seeds[kind] else None}
        for kind, names in sets.items()
        for name in names
        for each in SCENARIOS
        for seed in range(arguments.peer_seeds if kind == "bulk" else arguments.seeds)
    ]
    runs = gather(planted_run, cases, arguments.jobs)
    for keys in (["evidence", "set", "signal"], ["evidence", "signal"]):
        table = runs.groupby(keys).mean(numeric_only=True)
        table["wrong"] /= table["lfsr <= 0.05"]
        show(f"{title}: squared error as a ratio, share of wrong signs, and coverage of ± 2 sd", table)
        if "set" in keys:
            worst, least = table.groupby("evidence").max(), table["of changed"].groupby("evidence").min()
    for how, row in worst.iterrows():
        verdict(f"{how}: at most half the raw squared error: {row['over raw']:.2f}", row["over raw"] <= 0.5)
        if np.isfinite(ratio := row["over lfc_shrink"]):
            verdict(f"{how}: no more than lfc_shrink's: {ratio:.2f}", ratio <= 1)
        verdict(f"{how}: 85% of the changed genes within 2 effect_sd: {least[how]:.0%}", least[how] >= 0.85)
        verdict(f"{how}: at most 5% wrong signs at lfsr <= 0.05: {row['wrong']:.1%}", not row["wrong"] > 0.05)


def main_sets(arguments):
    compare(arguments, MAIN, "Main sets")


def set_aside(arguments):
    compare(arguments, SET_ASIDE, "Sets kept aside")


def real_run(data, folder, name, seed):
    """A few samples of two real conditions, against the log ratio of the means of the others."""
    counts, design = experiments.draw(data, name, "real", seed)[0], experiments.DESIGNS[name]
    side = np.repeat(["a", "b"], len(counts) // 2)
    samples = pd.DataFrame({"side": side}, counts.index)
    peer = kept(folder, f"{name}-real-{seed}", lambda: pydeseq2(counts, samples, "~side"))
    others, labels = experiments.read_counts(data, design.data_set)
    others = others.drop(index=counts.index)[counts.columns]
    everywhere = others.loc[:, (others > 0).all()]
    others = others.div(np.median(everywhere / stats.gmean(everywhere), axis=1), axis=0)
    first, second = (others[labels["condition"][others.index] == each].mean() + 0.1 for each in design.conditions)
    for how in OURS:
        ours = beside(counts, side, peer, with_counts=how == "with counts")
        yield {"set": name, "evidence": how} | score(ours, peer, np.log2(first / second))


def real(arguments):
    shared = {"data": arguments.data, "folder": arguments.cache}
    cases = [shared | {"name": name, "seed": seed} for name in REAL for seed in range(arguments.peer_seeds)]
    table = gather(real_run, cases, arguments.jobs).groupby(["set", "evidence"]).mean().drop(columns="of changed")
    show("Real conditions, against the other samples", table.assign(wrong=table["wrong"] / table["lfsr <= 0.05"]))


def signs_run(data, folder, name, kind, seed):
    experiment = experiments.load(folder, name, kind, seed)
    truth = experiment.truth
    if kind != "real":
        lost = experiments.draw(data, name, "null", seed)[0] - experiment.counts
        truth = np.sign(lost[len(lost) // 2 :].sum() - lost[: len(lost) // 2].sum())
    for how in OURS:
        found = estimate(beside_counts(experiment), how)
        signed = found.lfsr <= 0.05
        wrong = np.sum((found.statistic * truth)[signed] <= 0)
        yield {"signal": kind, "set": name, "method": how, "signed": signed.sum(), "wrong": wrong}


def signs(arguments):
    """R's DESeq2 is quick enough for every split of the bulk sets."""
    folder, sets = arguments.cache / "experiments", experiments.MAIN
    cases = [(name, kind, seed) for name in sets for kind in sets[name].kinds for seed in range(arguments.seeds)]
    cases = [case for case in cases if case[1] != "null"]
    experiments.prepare(arguments.data, folder, cases, arguments.jobs)
    cases = [
        dict(zip(("name", "kind", "seed"), case, strict=True), data=arguments.data, folder=folder) for case in cases
    ]
    runs = gather(signs_run, cases, arguments.jobs)
    signed, wrong = (common.pivot(runs, ["signal", "set"], value) for value in ("signed", "wrong"))
    show("Bulk: genes with lfsr <= 0.05 (share with the wrong sign)", common.pairs(signed, wrong / signed))
    for how in OURS:
        verdict(
            f"{how}: at most 5% wrong signs: {(wrong / signed)[how].max():.1%}", (wrong / signed)[how].max() <= 0.05
        )


def markers(arguments):
    columns, rows = ["raw", "effect", "effect_sd", "lfsr"], {}

    def add(label, found, genes):
        table = found.to_frame().rename(columns={found.diagnostics["fold_change"]: "raw"})
        rows[label] = table.loc[genes, columns].rename_axis("gene")

    kang = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad")
    adata = donors.ranked(kang, "cell_type")
    fdrsafe.tl.fdr(adata, sample_key=False, n_jobs=1)
    for group, genes in MARKERS.items():
        add(group, fdrsafe.get.result(adata, group), genes.split())
    for cell_type in ("CD14 Mono", "B"):
        adata = donors.ranked(kang[kang.obs["cell_type"] == cell_type], "condition", groups=["STIM"])
        fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
        add(f"{cell_type}, stimulated, by donor", fdrsafe.get.result(adata), donors.INTERFERON)
    counts, samples = experiments.read_counts(arguments.data, "airway")
    arguments = (counts.loc[:, counts.sum() >= 10], samples, "~celltype + dex", ["dex", "treated", "control"])
    fdrsafe.tl.fdr(fitted := planted.deseq2_stats(*arguments), n_jobs=1)
    # FKBP5, DUSP1, KLF15, PER1, TSC22D3 and ZBTB16.
    add("airway", fdrsafe.get.result(fitted), [f"ENSG{n:011}" for n in (96060, 120129, 163884, 179094, 157514, 109906)])
    table = pd.concat(rows, names=["comparison"])
    show("Textbook markers", table)
    verdict("every marker is up, with an lfsr under 0.05", ((table["effect"] > 0) & (table["lfsr"] < 0.05)).all())


def speed(_):
    shrink, spent = result._assemble.shrink, []

    def timed(*arguments):
        start = time.process_time()
        found = shrink(*arguments)
        spent.append(time.process_time() - start)
        return found

    result._assemble.shrink, rows = timed, {}
    for size in (15_000, 2_000_000):
        rng = np.random.default_rng(0)
        error = rng.lognormal(-1, 0.7, size)
        change = rng.normal(size=size) * (rng.random(size) < 0.2) + rng.normal(0, error)
        table = pd.DataFrame({"log2FoldChange": change, "lfcSE": error, "stat": change / error, "baseMean": 1 / error})
        spent.clear()
        whole = common.seconds(lambda table=table: fdrsafe.estimate(table, n_jobs=1), 9 if size < 1e6 else 1)
        rows[f"{size:,}"] = {"effects, ms": 1000 * min(spent), "share of the whole": min(spent) / whole}
    result._assemble.shrink = shrink
    show("Time", pd.DataFrame(rows).T.rename_axis("tests"))


PARTS = {part.__name__: part for part in (main_sets, set_aside, signs, real, markers, speed)}

if __name__ == "__main__":
    parser = common.parser(__doc__, PARTS, seeds=6)
    parser.add_argument("--peer-seeds", type=int, default=1, help="of those, the ones that PyDESeq2 is fitted to")
    parser.add_argument("--all-peers", action="store_true", help="fit PyDESeq2 to cells and donors too, which is slow")
    common.run_parts(parser.parse_args(), PARTS, need_data=set(PARTS) - {"speed"})
