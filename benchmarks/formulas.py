"""Interactions, factors and time courses in real counts: error rate and power, beside voom's F and DESeq2's LRT."""

import subprocess
import tempfile
import zlib
from itertools import product
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import formulaic
import numpy as np
import pandas as pd
from scipy import linalg, sparse

import common
import experiments
import fdrsafe
from common import gather, show, verdict

N_GENES = 3000
#: The standard deviation of every expressed gene's main effects, as log2 fold changes.
MAIN_EFFECT = 0.5
CELLS = {"astrocytes": ("velmeshev_cortex", "AST-FB"), "CD4 cells": ("onek1k_40donors", "cd4nc")}
DATA = ("yeast", "Pickrell", *CELLS)


class Layout(NamedTuple):
    #: Each factor's number of levels; those of `within` are measured in every subject.
    between: dict[str, int]
    within: dict[str, int]
    replicates: int
    design: str
    contrast: str
    #: The factors that move every gene.
    main_effects: tuple[str, ...]


LAYOUTS = {
    "2 × 3 interaction": Layout({"a": 2, "b": 3}, {}, 3, "~ a * b", "a:b", ("a", "b")),
    "factor of four levels": Layout({"a": 2, "b": 4}, {}, 2, "~ a + b", "b", ("a",)),
    "time course": Layout({}, {"b": 4}, 5, "~ b", "b", ("subject",)),
    "time course by group": Layout({"a": 2}, {"b": 4}, 4, "~ a * b", "a:b", ("a", "b", "subject")),
}


def _rows(data, name, layout, rng):
    """Real counts under random labels. A bulk subject is several real samples; a donor's cells are split over time."""
    factors = layout.between | {"replicate": layout.replicates} | layout.within
    obs = pd.DataFrame(product(*map(range, factors.values())), columns=list(factors))
    obs["subject"] = obs.groupby([*layout.between, "replicate"]).ngroup()
    obs = obs.astype(str).assign(sample=np.arange(len(obs)))
    if name not in CELLS:
        data_set, condition = ("yeast48", "WT") if name == "yeast" else ("pickrell_deep", "female")
        counts, samples = experiments.read_counts(data, data_set)
        return rng.permutation(counts[samples["condition"] == condition].to_numpy())[: len(obs)], obs
    cells = ad.read_h5ad(data / f"{CELLS[name][0]}.h5ad")
    cells = cells[cells.obs["cell_type"] == CELLS[name][1]]
    donors = rng.permutation(cells.obs["sample"].value_counts().index[:20].to_numpy())[: obs["subject"].nunique()]
    cells = cells[cells.obs["sample"].isin(donors)]
    n_times = len(obs) // len(donors)
    sample = pd.Index(donors).get_indexer(cells.obs["sample"]) * n_times + rng.integers(n_times, size=cells.n_obs)
    return sparse.csr_array(cells.X).astype(int), obs.iloc[sample]


def study(data, name, layout_name, signal, seed):
    """With `signal`, a tenth of the expressed genes follow a random pattern of the term, of the range U(0.75, 2.5)."""
    layout, rng = LAYOUTS[layout_name], np.random.default_rng([seed, zlib.crc32((name + layout_name).encode())])
    counts, obs = _rows(data, name, layout, rng)
    mean = counts.sum(axis=0) / obs["sample"].nunique()
    genes = rng.permutation(np.flatnonzero(mean >= 1))[:N_GENES]
    counts = counts[:, genes].toarray() if sparse.issparse(counts) else counts[:, genes]
    expressed, logs = mean[genes] >= 10, np.zeros((len(obs), len(genes)))
    for factor in layout.main_effects:
        level = obs[factor].astype(int)
        logs += rng.normal(0, MAIN_EFFECT, (level.max() + 1, len(genes)))[level]
    changed = signal & expressed & (rng.random(len(genes)) < 0.1)
    pattern = rng.normal(size=(obs["b"].nunique(), len(genes)))
    pattern = (pattern - pattern.mean(axis=0)) / np.ptp(pattern, axis=0) * rng.uniform(0.75, 2.5, len(genes)) * changed
    side = obs["a"].astype(int).to_numpy()[:, None] - 0.5 if ":" in layout.contrast else 1
    logs += pattern[obs["b"].astype(int)] * side
    counts = rng.binomial(counts, 2 ** (logs - logs.max(axis=0)))
    var = pd.DataFrame({"changed": changed}).rename(index="g{}".format)
    return ad.AnnData(counts, obs.reset_index(drop=True).rename(index=str), var)


def _path(folder, name, layout, seed, ending):
    return folder / "formulas" / f"{name}-{zlib.crc32(layout.encode())}-{seed}-{ending}.csv"


def _models(obs, layout):
    """The reduced model, with a term for each subject that has repeats; and that followed by the tested columns."""
    kept = ["subject" if layout.within else "a", *(["b"] if ":" in layout.contrast else [])]
    reduced = linalg.orth(np.asarray(formulaic.model_matrix(" + ".join(kept), obs)))
    whole = np.asarray(formulaic.model_matrix(layout.design, obs))
    return reduced, np.hstack([reduced, linalg.orth(whole - reduced @ (reduced.T @ whole), 1e-8)])


def peers(arguments, cases):
    (arguments.cache / "formulas").mkdir(parents=True, exist_ok=True)
    missing = [case for case in cases if not _path(arguments.cache, *case, "peers").exists()]
    for name, layout, seed in missing:
        adata = study(arguments.data, name, layout, True, seed)
        adata.to_df().groupby(adata.obs["sample"]).sum().T.to_csv(_path(arguments.cache, name, layout, seed, "counts"))
        models = _models(adata.obs.groupby("sample").first(), LAYOUTS[layout])
        for ending, matrix in zip(("reduced", "full"), models, strict=True):
            scaled = pd.DataFrame(matrix * np.sqrt(len(matrix))).add_prefix("x")
            scaled.to_csv(_path(arguments.cache, name, layout, seed, ending), index=False)
    paths, jobs = [_path(arguments.cache, *case, "counts") for case in missing], arguments.jobs
    script = Path(__file__).with_name("formulas.R")
    runs = [subprocess.Popen(["Rscript", script, *paths[start::jobs]]) for start in range(min(jobs, len(paths)))]
    if any(codes := [run.wait() for run in runs]):
        raise RuntimeError(f"R failed, with the codes {codes}. It needs DESeq2 and edgeR.")


def one_run(data, folder, name, layout, signal, seed):
    adata, asked = study(data, name, layout, signal, seed), LAYOUTS[layout]
    sample_key = "subject" if asked.within or name in CELLS else None
    fdrsafe.tl.compare(adata, asked.contrast, design=asked.design, sample_key=sample_key, n_jobs=1)
    adjusted = {"fdrsafe": fdrsafe.get.result(adata).qvalue}
    if signal:
        adjusted |= dict(pd.read_csv(_path(folder, name, layout, seed, "peers")).items())
    for method, values in adjusted.items():
        listed = np.asarray(values <= 0.05)
        labels = {"layout": layout, "data": name, "signal": signal, "seed": seed, "method": method}
        yield labels | common.tally(adata.var["changed"][listed].sum(), listed.sum())


def planted(arguments):
    cases = [(name, layout, seed) for seed in range(arguments.seeds) for layout in LAYOUTS for name in DATA]
    peers(arguments, cases)
    shared = {"data": arguments.data, "folder": arguments.cache}
    runs = [
        shared | {"name": name, "layout": layout, "signal": signal, "seed": seed}
        for name, layout, seed in cases
        for signal in (False, True)
    ]
    table, rows = gather(one_run, runs, arguments.jobs), ["layout", "data"]
    true, fdp = (common.pivot(table[table["signal"]], rows, value) for value in ("true", "fdp"))
    false, some = (common.pivot(table[~table["signal"]], rows, value)["fdrsafe"] for value in ("false", "any"))
    shown = common.pairs(true, fdp).assign(**{"main effects only": common.pairs(false, some, (1, 2))})
    worst = common.pivot(table[table["signal"]], rows, "fdp", "max")["fdrsafe"]
    show("Mean true discoveries (mean FDP); without signal, mean false ones (runs with any)", shown.assign(worst=worst))
    ratio = true["fdrsafe"] / true["voom"]
    verdict(f"mean FDP at most 0.07: up to {fdp['fdrsafe'].max():.3f}", fdp["fdrsafe"].max() <= 0.07)
    verdict(f"at least voom's true genes: {ratio.min():.2f} to {ratio.max():.2f} times", ratio.min() >= 1)
    verdict(f"1.15 times voom's: typically {ratio.median():.2f}", ratio.median() >= 1.15)
    verdict(f"with main effects only, 90% of runs list nothing: at least {1 - some.max():.0%}", some.max() <= 0.1)


def speed(_):
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"a": np.arange(100) % 2, "b": np.arange(100) // 2 % 5}).astype(str).rename(index=str)
    means = rng.lognormal(4, 2, 20_000) * rng.lognormal(0, 0.3, (100, 1))
    adata = ad.AnnData(rng.negative_binomial(5, 5 / (5 + means)), obs)
    ours = common.seconds(lambda: fdrsafe.tl.compare(adata, "a:b", n_jobs=1))
    with tempfile.TemporaryDirectory() as folder:
        adata.to_df().T.to_csv(path := Path(folder) / "counts.csv")
        program = (
            f"suppressMessages(library(edgeR)); y <- as.matrix(read.csv('{path}', row.names = 1)); i <- 0:99; "
            "x <- model.matrix(~ factor(i %% 2) * factor(i %/% 2 %% 5)); cat(system.time({"
            "glmQLFTest(glmQLFit(estimateDisp(calcNormFactors(DGEList(y)), x), x), coef = 7:10)})[['elapsed']])"
        )
        theirs = float(subprocess.run(["Rscript", "-e", program], capture_output=True, text=True, check=True).stdout)
    verdict(f"100 samples × 20,000 genes, F test: {ours:.1f} s against edgeR's {theirs:.1f} s", ours <= theirs)
    adata.obs["arm"] = (np.arange(100) % 11).astype(str)
    one, ten = (
        common.seconds(lambda asked=asked: fdrsafe.tl.compare(adata, **asked, n_jobs=1))
        for asked in ({"contrast": ["arm", "1", "0"]}, {"contrast": "arm", "reference": "0"})
    )
    print(f"Ten contrasts take {ten / one:.1f} times as long as one")


PARTS = {part.__name__: part for part in (planted, speed)}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=20).parse_args(), PARTS, need_data={"planted"})
