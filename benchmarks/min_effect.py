"""Changes beyond a threshold: `min_effect` beside limma's treat, DESeq2's lfcThreshold, and padj's list cut by size."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import common
import donors
import effects
import fdrsafe
import sharing
from bulk import OURS
from common import gather, show, verdict

THRESHOLDS = (0.25, 0.5, 1)
VALID_PEERS = ["treat", "lfcThreshold"]
MAIN = effects.MAIN | {"types": ("COVID", "OneK1K")}
#: DESeq2 and voom are made for samples, so they get each side's cells summed in this many random pools.
POOLS = 8


def peers(folder, label, sums):
    """R's table for each of the `sums`, which are pairs of counts and samples."""
    paths = [folder / "min_effect" / f"{label.replace(' ', '_')}-{number}-sums.csv" for number in range(len(sums))]
    results = [path.with_name(path.name.replace("sums.csv", "thresholds.csv")) for path in paths]
    if not all(path.exists() for path in results):
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path, (counts, samples) in zip(paths, sums, strict=True):
            samples.join(counts).to_csv(path, index=False)
        script = Path(__file__).with_name("thresholds.R")
        subprocess.run(["Rscript", script, ",".join(map(str, THRESHOLDS)), *paths], check=True)
    return [pd.read_csv(path, index_col=0).rename(index=str) for path in results]


def after_scanpy(adata, sample_key):
    def ours(size):
        fdrsafe.tl.fdr(adata, sample_key=sample_key, min_effect=size, n_jobs=1)
        return fdrsafe.get.result(adata).to_frame()

    return ours


def of_samples(data, run_peers, name, seed):
    counts, side, truth = effects.planted_samples(data, name, "dense", seed)
    (peer,) = run_peers([(counts, pd.DataFrame({"side": side, "donor": counts.index}, counts.index))])
    for how in OURS:

        def ours(size, how=how):
            return effects.beside(counts, side, peer, with_counts=how == "with counts", min_effect=size)

        yield f"bulk, {how}", ours, peer, truth


def of_cells(data, run_peers, name, seed):
    adata = effects.split_cells(data, name, seed)[0]
    truth = effects.plant_in(adata, "dense", seed)
    adata.obs["donor"] = pd.Categorical(adata.obs["side"].astype(str) + (np.arange(adata.n_obs) % POOLS).astype(str))
    (peer,) = run_peers([donors.summed(adata, "side")])
    yield "cells", after_scanpy(donors.ranked(adata, "side", effects.CELLS[name][-1], groups=["a"]), False), peer, truth


def of_donors(data, run_peers, name, seed):
    adata = donors.split(data, name, 0, seed)
    truth = effects.plant_in(adata, "dense", seed)
    (peer,) = run_peers([donors.summed(adata, "side")])
    yield "donors, tl.fdr", after_scanpy(donors.ranked(adata, "side", groups=["a"]), "donor"), peer, truth

    def compared(size):
        fdrsafe.tl.compare(adata, sharing.CONTRAST, sample_key="donor", min_effect=size, n_jobs=1)
        return fdrsafe.get.result(adata).to_frame()

    yield "donors, tl.compare", compared, peer, truth


def of_types(data, run_peers, name, seed):
    """Half of the expressed genes change: a half of those in all types alike, and the others in each on its own."""
    (sums, none), rng = sharing.split(data, name, "none", seed), np.random.default_rng([seed, 1])
    changed = (sums.X.mean(axis=0) >= sharing.EXPRESSED) & (rng.random(sums.n_vars) < 0.5)
    alike = rng.laplace(0, 0.5, (sums.n_vars, 1)) * rng.lognormal(0, 0.25, none.shape)
    truth = none + changed[:, None] * np.where(
        rng.random((sums.n_vars, 1)) < 0.5, alike, rng.laplace(0, 0.5, none.shape)
    )
    changes = truth.T.loc[sums.obs["cell_type"]].to_numpy() * np.where(sums.obs["side"] == "a", 1, -1)[:, None]
    sums.X = rng.binomial(sums.X, 2 ** np.minimum(changes, 0))
    tables = run_peers([donors.summed(sums[sums.obs["cell_type"] == kind], "side") for kind in truth])
    for share in (False, True):

        def ours(size, share=share):
            options = {"groupby": "cell_type", "share": share, "min_effect": size, "n_jobs": 1}
            fdrsafe.tl.compare(sums, sharing.CONTRAST, sample_key="donor", **options)
            return fdrsafe.get.fdr_df(sums).astype({"group": str}).set_index(["group", "names"])

        yield f"cell types, share={share}", ours, pd.concat(tables, keys=truth.columns), truth.T.stack()


SOURCES = {"bulk": of_samples, "cells": of_cells, "donors": of_donors, "types": of_types}


def planted_run(data, folder, kind, name, seed):
    """A listed gene is false if its change is within the threshold, or beyond it on the other side."""
    for evidence, ours, peer, truth in SOURCES[kind](
        data, lambda sums: peers(folder, f"{name}-{seed}", sums), name, seed
    ):
        for size in THRESHOLDS:
            found, change = ours(size), peer["log2FoldChange"]
            lists = {"fdrsafe": found["statistic"][found["qvalue"] <= 0.05]}
            lists |= {method: change[peer[f"{method} {size}"] <= 0.05] for method in VALID_PEERS}
            lists["padj, cut"] = change[(peer["padj"] <= 0.05) & (change.abs() > size)]
            for method, listed in lists.items():
                true = np.sum(np.sign(listed) * truth.reindex(listed.index) > size)
                labels = {"evidence": evidence, "set": name, "threshold": str(size), "method": method}
                yield labels | common.tally(true, len(listed))


def compare(arguments, sets, title):
    cases = [
        {"data": arguments.data, "folder": arguments.cache, "kind": kind, "name": name, "seed": seed}
        for kind, names in sets.items()
        for name in names
        for seed in range(arguments.seeds)
    ]
    runs = gather(planted_run, cases, arguments.jobs)
    for rows in (["evidence", "set", "threshold"], ["evidence", "threshold"]):
        true, fdp = (common.pivot(runs, rows, value) for value in ("true", "fdp"))
        gain, worst = true["fdrsafe"] / true[VALID_PEERS].max(axis=1), common.pivot(runs, rows, "fdp", "max")["fdrsafe"]
        table = common.pairs(true, fdp).assign(**{"over the better test": gain, "worst FDP": worst})
        show(f"{title}: mean true discoveries (mean FDP)", table.sort_index(), 2)
    for case in sorted(true.index):
        error = fdp.loc[case, "fdrsafe"]
        claim = f"{case}: FDP at most 0.07, and 1.5 times the true genes: {error:.3f} and {gain[case]:.2f}"
        verdict(claim, error <= 0.07 and gain[case] >= 1.5)


def main_sets(arguments):
    compare(arguments, MAIN, "Main sets")


def set_aside(arguments):
    compare(arguments, effects.SET_ASIDE, "Sets kept aside")


PARTS = {part.__name__: part for part in (main_sets, set_aside)}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=2).parse_args(), PARTS, need_data=PARTS)
