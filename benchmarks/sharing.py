"""A condition in several cell types: what sharing between them gains, and whether the error rate holds."""

import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc

import common
import donors
import fdrsafe
import planted
import release
from common import gather, show, verdict

CONTRAST = ["side", "a", "b"]
N_GENES = 4000
#: A gene is expressed in a type from this mean count on.
EXPRESSED = 3


class Study(NamedTuple):
    file: str
    per_side: int
    lineages: tuple[tuple[str, ...], ...]
    adjust_for: tuple[str, ...] = ()


STUDIES = {
    "COVID": Study(
        "covid_pbmc_pseudobulk",
        8,
        (
            ("CD4+ T cells", "CD8+ T cells", "NK cells", "B cells"),
            ("HLA-DRlo S100Ahi Monocytes", "HLA-DRhi CD83hi Monocytes"),
        ),
    ),
    "OneK1K": Study("onek1k_40donors", 10, (("cd4nc", "bmem"), ("monoc", "mononc"))),
    "Kang": Study(
        "kang_ifnb_2800_raw",
        4,
        (("CD4 Naive T", "CD4 Memory T", "CD8 T", "B", "NK"), ("CD14 Mono", "CD16 Mono")),
        ("condition",),
    ),
}


@cache
def read_sums(data, name):
    """One sum for each donor and type: of its first draw, or for Kang one in each condition."""
    study = STUDIES[name]
    cells = ad.read_h5ad(data / f"{study.file}.h5ad")
    cells = cells[cells.obs["cell_type"].isin(sum(study.lineages, ()))].copy()
    if "n_cells" in cells.obs:
        first = cells.obs["sample"].astype(str).groupby(cells.obs["donor"], observed=True).min()
        sums = cells[cells.obs["sample"].isin(first)]
        counts, obs = np.asarray(sums.X), sums.obs[["cell_type", "donor", "n_cells"]]
    else:
        cells.obs["donor"] = cells.obs["donor" if "donor" in cells.obs else "sample"]
        cells = cells[cells.obs.groupby("donor", observed=True)["donor"].transform("size") >= 50]
        sums = sc.get.aggregate(cells, keys := ["cell_type", "donor", *study.adjust_for], "sum")
        sizes = cells.obs.groupby(keys, observed=True).size().rename("n_cells")
        counts, obs = sums.layers["sum"], sums.obs[keys].join(sizes, on=keys)
    genes = np.random.default_rng(0).permutation(np.flatnonzero(counts.mean(axis=0) >= 0.5))[:N_GENES]
    return ad.AnnData(
        counts[:, genes].astype(int), obs.astype({"cell_type": str, "donor": str}), cells.var.iloc[genes, :0]
    )


def split(data, name, signal, seed):
    """Donors dealt at random, and the planted log2 fold changes as genes × types."""
    study, sums, rng = STUDIES[name], read_sums(data, name), np.random.default_rng(seed)
    chosen = rng.permutation(sums.obs["donor"].unique())[: 2 * study.per_side]
    sums = sums[sums.obs["donor"].isin(chosen)].copy()
    sums.obs["side"] = np.where(sums.obs["donor"].isin(chosen[: study.per_side]), "a", "b")
    types = pd.Index(sum(study.lineages, ()))
    expressed = (sums.to_df().groupby(sums.obs["cell_type"]).mean() >= EXPRESSED).any().to_numpy()
    truth = np.zeros((sums.n_vars, len(types)))
    for gene in np.flatnonzero(
        expressed & (rng.random(sums.n_vars) < {"none": 0, "mixed": 0.15, "specific": 0.3}[signal])
    ):
        kinds = [types, study.lineages[rng.integers(2)], [rng.choice(types)]]
        where = types.isin(kinds[rng.choice(3, p=[0.5, 0.25, 0.25]) if signal == "mixed" else 2])
        truth[gene] = where * rng.choice([-1, 1]) * rng.uniform(0.3, 1.5) * rng.lognormal(0, 0.25, len(types))
    changes = truth.T[types.get_indexer(sums.obs["cell_type"])] * np.where(sums.obs["side"] == "a", 1, -1)[:, None]
    sums.X = rng.binomial(sums.X, 2 ** np.minimum(changes, 0))
    return sums, pd.DataFrame(truth, sums.var_names, types)


def by_type(adata, column):
    return fdrsafe.get.fdr_df(adata).pivot(index="names", columns="group", values=column).rename(columns=str)


def _path(folder, name, seed, kind, ending):
    return folder / "sharing" / f"{name}-{seed}-{kind}-{ending}.csv"


def run_peers(data, folder, name, seed):
    sums, truth = split(data, name, "mixed", seed)
    for number, kind in enumerate(truth):
        if not (path := _path(folder, name, seed, number, "pydeseq2")).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            counts, samples = donors.summed(sums[sums.obs["cell_type"] == kind], "side")
            counts = counts.loc[:, counts.sum() >= 10]
            samples.join(counts).to_csv(_path(folder, name, seed, number, "sums"), index=False)
            planted.deseq2_stats(counts, samples, "~side", CONTRAST).results_df[["padj"]].to_csv(path)
    if not _path(folder, name, seed, number, "voom").exists():
        paths = [_path(folder, name, seed, each, "sums") for each in range(number + 1)]
        subprocess.run(["Rscript", Path(__file__).with_name("voom.R"), *paths], check=True)


def split_run(data, folder, name, signal, seed):
    sums, truth = split(data, name, signal, seed)
    adjust_for = STUDIES[name].adjust_for
    fdrsafe.tl.compare(sums, CONTRAST, sample_key="donor", groupby="cell_type", adjust_for=adjust_for, n_jobs=1)
    lists = {"shared": by_type(sums, "qvalue"), "alone": by_type(sums, "qvalue_alone")}
    for peer in ("voom", "PyDESeq2") if folder and signal == "mixed" else ():
        paths = {kind: _path(folder, name, seed, number, peer.lower()) for number, kind in enumerate(truth)}
        lists[peer] = pd.DataFrame({kind: pd.read_csv(path, index_col=0)["padj"] for kind, path in paths.items()})
    labels = {"study": name, "signal": signal, "seed": seed}
    for method, adjusted in lists.items():
        called = adjusted.reindex_like(truth) <= 0.05
        true, listed = (called & (truth != 0)).sum(), called.sum()
        yield labels | {"method": method, "type": "all"} | common.tally(true.sum(), listed.sum())
        yield from (
            labels | {"method": method, "type": kind} | common.tally(true[kind], listed[kind]) for kind in truth
        )
    sure, size = (by_type(sums, "specificity").reindex_like(truth) > 0.8).to_numpy(), truth.abs().to_numpy()
    specific, everywhere = size > 2 * np.sort(size)[:, -2:-1], size.all(axis=1)
    counts = {"sure": sure.sum(), "right": (sure & specific).sum(), "planted": everywhere.sum()}
    yield labels | {"method": "specificity", "type": "", "mistaken": sure[everywhere].any(axis=1).sum()} | counts


def report(table):
    whole, rows = table.query("type == 'all'"), ["signal", "study"]
    true, fdp = (common.pivot(whole.query("signal != 'none'"), rows, value) for value in ("true", "fdp"))
    worst = table.query("method == 'shared' and signal != 'none'").groupby([*rows, "type"])["fdp"].mean()
    worst = worst.groupby(rows).max()
    shown = common.pairs(true, fdp).where(true.notna()).assign(**{"worst type's FDP": worst})
    show("Mean true discoveries (mean FDP)", shown)
    false, some = (common.pivot(whole.query("signal == 'none'"), "study", value) for value in ("false", "any"))
    show("No signal: mean false discoveries (share of splits with any)", common.pairs(false, some, (1, 2)))
    for case in true.index:
        gain, least = true.loc[case, "shared"] / true.loc[case, "alone"], 2.2 if case[0] == "mixed" else 0.97
        verdict(f"{case}: at least {least} times the true genes: {gain:.2f}", gain >= least)
        verdict(
            f"{case}: FDP at most 0.06, and 0.10 in each type", fdp.loc[case, "shared"] <= 0.06 and worst[case] <= 0.1
        )
    verdict("no discovery in 90% of each study's null splits", (some["shared"] <= 0.1).all())
    for name, each in table.groupby("study")[["sure", "right", "planted", "mistaken"]].sum().iterrows():
        right, mistaken = each["right"] / max(each["sure"], 1), each["mistaken"] / each["planted"]
        claim = f"{name}: {right:.0%} of {each['sure']:.0f} with a specificity over 0.8 are specific"
        verdict(f"{claim}; {mistaken:.2%} of the shared genes get that", right >= 0.75 and mistaken < 0.01)


def splits(arguments, folder=None):
    cases = [
        {"data": arguments.data, "folder": folder, "name": name, "seed": seed}
        for name in STUDIES
        for seed in range(arguments.seeds)
    ]
    if folder:
        gather(run_peers, cases, arguments.jobs)
    signals = ("mixed",) * bool(folder) or ("mixed", "specific", "none")
    return gather(split_run, [case | {"signal": signal} for case in cases for signal in signals], arguments.jobs)


def planted_signal(arguments):
    report(splits(arguments))


def peers(arguments):
    whole = splits(arguments, arguments.cache).query("type == 'all'")
    show("Mixed signal", common.pairs(*(common.pivot(whole, "study", value) for value in ("true", "fdp"))))


def real_run(data, seed):
    cells = ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    cells = cells[cells.obs["cell_type"].isin(sum(STUDIES["Kang"].lineages, ())) & cells.obs["donor"].notna()]
    eight = cells.obs["donor"].value_counts().index[:8]
    half = cells.obs["donor"].isin(np.random.default_rng(seed).permutation(eight)[:4])
    tested = cells[half].copy()
    fdrsafe.tl.compare(tested, ["condition", "STIM", "CTRL"], sample_key="donor", groupby="cell_type", n_jobs=1)
    others = sc.get.aggregate(cells[~half], ["condition", "cell_type"], "sum")
    counts = others.to_df(layer="sum").set_axis(pd.MultiIndex.from_frame(others.obs[["condition", "cell_type"]]))
    counts = counts.loc["STIM"].T.rename(columns=str), counts.loc["CTRL"].T.rename(columns=str)
    # Relative to the typical gene, as the test is.
    typical = (counts[0] / counts[1]).where(counts[0] + counts[1] >= 40).median()
    direction = np.sign(counts[0] - counts[1] * typical)
    agreement = np.sign(by_type(tested, "statistic")) * direction
    for method, column in (("shared", "qvalue"), ("alone", "qvalue_alone")):
        called = agreement[by_type(tested, column) <= 0.05]
        listed, false = called.count().sum(), (1 - called).sum().sum()
        yield {"method": method} | common.tally(listed - false, listed)


def real_contrast(arguments):
    table = gather(
        real_run, [{"data": arguments.data, "seed": seed} for seed in range(arguments.seeds)], arguments.jobs
    )
    means = table.groupby("method")[["true", "false", "fdp"]].mean()
    show("Kang's stimulation in four donors, judged by the other four", means)
    verdict("the joint list's FDP is within 0.03 of the separate lists'", np.ptp(means["fdp"]) <= 0.03)


def atlas(n_types, n_donors=100, n_genes=20_000):
    """Sums in which a tenth of the genes change in a third of the types."""
    rng, counts = np.random.default_rng(0), np.empty((n_types, n_donors, n_genes), dtype=np.float32)
    logs = rng.normal(2, 1.5, n_genes) + rng.normal(0, 0.2, (n_donors, n_genes))
    change = np.outer(np.arange(n_donors) % 2, rng.normal(0, 0.3, n_genes) * (rng.random(n_genes) < 0.1))
    for kind in range(n_types):
        counts[kind] = rng.poisson(np.exp(logs + rng.normal(0, 0.2, logs.shape) + change * (kind % 3 == 0)))
    obs = pd.MultiIndex.from_product([range(n_types), range(n_donors)], names=["cell_type", "donor"]).to_frame(False)
    obs = obs.assign(side=np.where(obs["donor"] % 2, "a", "b"), n_cells=100).rename(index=str)
    return ad.AnnData(counts.reshape(-1, n_genes), obs)


_TIMED = """
import resource, sys, common, fdrsafe, sharing
adata = sharing.atlas(int(sys.argv[1]))
print(common.seconds(lambda: fdrsafe.tl.compare(adata, sharing.CONTRAST, sample_key="donor", groupby="cell_type"), 1))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


def many_types(_):
    (few, _), (many, memory) = (release.in_new_process(_TIMED, count) for count in (10, 30))
    verdict(f"30 types × 20,000 genes × 100 donors: {many:.0f} s, {memory:.2f} GiB", many < 120 and memory < 2)
    verdict(f"that is {many / few:.1f} times as long as 10 types", many <= 9 * few)


PARTS = {part.__name__: part for part in (planted_signal, peers, real_contrast, many_types)}

if __name__ == "__main__":
    # Workers find a cached function only under its module's own name.
    from sharing import PARTS

    common.run_parts(
        common.parser(__doc__, PARTS, seeds=20).parse_args(), PARTS, need_data=PARTS.keys() - {"many_types"}
    )
