"""Bulk experiments drawn from public counts, with a truth that is planted or read from the samples left over."""

import subprocess
import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import stats

from fdrsafe import studies

N_GENES = 6000
PLANTED = tuple(studies.PLANTED_SHARES)


class Design(NamedTuple):
    data_set: str
    #: One condition is split at random; two are compared.
    conditions: tuple[str, ...]
    per_side: int
    #: Where too few samples are left over: two other conditions that give the directions.
    judges: tuple[str, ...] = ()

    @property
    def kinds(self):
        return PLANTED if len(self.conditions) == 1 else ("real",)


MAIN = {
    "yeast 3 v 3": Design("yeast48", ("WT",), 3),
    "Pickrell 5 v 5": Design("pickrell_deep", ("female",), 5),
    "Riaz 20 v 20": Design("riaz_nivolumab", ("Pre",), 20),
    "yeast mutant 3 v 3": Design("yeast48", ("Snf2", "WT"), 3),
    "BRCA 3 v 3": Design("tcga_brca", ("tumour", "normal"), 3),
    "BRCA 5 v 5": Design("tcga_brca", ("tumour", "normal"), 5),
    "TB 5 v 5": Design("tb_hiv", ("tb_hiv", "hiv_only"), 5),
    "COVID 8 v 8": Design("covid_blood", ("covid", "healthy"), 8),
    "fission 3 v 3": Design("fission", ("wt 180", "wt 0"), 3, ("mut 180", "mut 0")),
}
#: Other sizes and tissues, which were in view while the rules were chosen.
FURTHER = {
    "Pickrell men 3 v 3": Design("pickrell_deep", ("male",), 3),
    "tumours 6 v 6": Design("tcga_brca", ("tumour",), 6),
    "BRCA 10 v 10": Design("tcga_brca", ("tumour", "normal"), 10),
    "normal breast 5 v 5": Design("tcga_brca", ("normal",), 5),
    "Riaz on treatment 8 v 8": Design("riaz_nivolumab", ("On",), 8),
    "Snf2 4 v 4": Design("yeast48", ("Snf2",), 4),
    "TB 8 v 8": Design("tb_hiv", ("tb_hiv", "hiv_only"), 8),
}
#: Two single-cell data sets. A sample is one donor's cells of one type.
SUMS = {
    "CD4 sums 6 v 6": Design("covid_pbmc_pseudobulk", ("CD4+ T cells",), 6),
    "CD4 against NK sums 4 v 4": Design("covid_pbmc_pseudobulk", ("CD4+ T cells", "NK cells"), 4),
    "astrocyte sums 8 v 8": Design("velmeshev_cortex", ("AST-FB",), 8),
    "astrocyte against endothelial sums 4 v 4": Design("velmeshev_cortex", ("AST-FB", "Endothelial"), 4),
}
DESIGNS = MAIN | FURTHER | SUMS


class Experiment(NamedTuple):
    #: Samples × genes; the first half is group "a".
    counts: pd.DataFrame
    #: R's DESeq2 table, with the adjusted p-values of IHW and voom.
    table: pd.DataFrame
    #: Whether each gene was planted; for real conditions, the sign of its change in the other samples.
    truth: pd.Series


#: A script's own cached functions cannot be sent to its workers.
read_cells = cache(ad.read_h5ad)


@cache
def read_counts(data: Path, data_set):
    if (cells := data / f"{data_set}.h5ad").exists():
        return _read_sums(cells)
    samples = pd.read_csv(data / f"{data_set}_samples.csv", index_col=0)
    if "minute" in samples:
        samples["condition"] = samples["strain"] + " " + samples["minute"].astype(str)
    if "bad_replicate" in samples:
        samples = samples[~samples["bad_replicate"]]
    return pd.read_csv(data / f"{data_set}_counts.csv.gz", index_col=0)[samples.index].T.rename(columns=str), samples


def _read_sums(path):
    """The sums of each donor's cells of each type, where they have 20,000 counts."""
    cells = ad.read_h5ad(path)
    sums = sc.get.aggregate(cells, ["cell_type", "donor" if "donor" in cells.obs else "sample"], "sum")
    counts = sums.to_df(layer="sum").astype(int).loc[lambda table: table.sum(axis=1) >= 20_000]
    return counts, sums.obs.loc[counts.index, ["cell_type"]].set_axis(["condition"], axis=1)


def draw(data: Path, name, kind, seed):
    design = DESIGNS[name]
    counts, samples = read_counts(data, design.data_set)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    pools = [rng.permutation(samples.index[samples["condition"] == each]) for each in design.conditions]
    size = design.per_side
    drawn = counts.loc[np.concatenate([pool[: 2 * size // len(pools)] for pool in pools])]
    expressed = np.flatnonzero(drawn.mean() >= 1)
    drawn = drawn.iloc[:, np.sort(rng.choice(expressed, min(N_GENES, len(expressed)), replace=False))]
    if kind == "real":
        judges = [samples.index[samples["condition"] == each] for each in design.judges]
        return drawn, directions(
            *(counts.loc[rows, drawn.columns] for rows in judges or [pool[size:] for pool in pools])
        )
    in_group, eligible = np.arange(2 * size) < size, drawn.mean().to_numpy() >= 10
    thinned, changed = studies.plant(drawn.to_numpy(), in_group, eligible, kind, rng=rng)
    return pd.DataFrame(thinned, drawn.index, drawn.columns), pd.Series(changed, drawn.columns)


def directions(first, second):
    """The sign of the difference in mean normalised count."""
    both = pd.concat([first, second])
    common = both.loc[:, (both > 0).all()]
    normalised = both.div(np.median(common / stats.gmean(common), axis=1), axis=0)
    return np.sign(normalised.loc[first.index].mean() - normalised.loc[second.index].mean())


def _path(folder: Path, name, kind, seed, ending):
    return folder / f"{name.replace(' ', '_')}-{kind}-{seed}-{ending}.csv"


def prepare(data: Path, folder: Path, cases, jobs):
    """Run R on the cases that `folder` does not hold yet."""
    folder.mkdir(parents=True, exist_ok=True)
    missing = [case for case in cases if not _path(folder, *case, "deseq2").exists()]
    for case in missing:
        counts, truth = draw(data, *case)
        counts.T.to_csv(_path(folder, *case, "counts"))
        truth.to_csv(_path(folder, *case, "truth"))
    paths, script = [_path(folder, *case, "counts") for case in missing], Path(__file__).with_name("peers.R")
    runs = [subprocess.Popen(["Rscript", script, *paths[start::jobs]]) for start in range(min(jobs, len(paths)))]
    codes = [run.wait() for run in runs]
    if any(codes):
        raise RuntimeError(
            "R failed. It needs DESeq2, IHW and edgeR (Debian: r-bioc-deseq2, r-bioc-ihw, r-bioc-edger)."
        )


def load(folder: Path, *case):
    counts, table, truth = (
        pd.read_csv(_path(folder, *case, part), index_col=0) for part in ("counts", "deseq2", "truth")
    )
    counts, table, truth = (part.rename(index=str) for part in (counts, table, truth))
    return Experiment(counts.T, table, truth.iloc[:, 0])
