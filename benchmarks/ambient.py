"""Ambient RNA: whether changes that leak in from other cell types are kept off the lists, and what that costs."""

import anndata as ad
import numpy as np
import pandas as pd

import common
import fdrsafe
import sharing
from common import gather, show, verdict

LYMPHOCYTES, MONOCYTES = sharing.STUDIES["COVID"].lineages
#: The part of each side's counts that is replaced by its library's total, and the log sd of that between libraries.
RATES = {"none added": (0, 0), "3% and 12%": (0.03, 0.12)}
RATE_SPREAD = 0.3
METHODS = {"corrected": True, "uncorrected": False}
CHEMOKINES = ["CCL8", "CCL2", "CCL7", "APOBEC3A"]
KANG_LYMPHOCYTES = ["CD4 Naive T", "CD4 Memory T", "CD8 T", "T activated", "NK", "B", "B Activated"]


def dealt(data, rng):
    """One blood draw with all six types for each donor that has one, half of them on each side."""
    sums = ad.read_h5ad(data / "covid_pbmc_pseudobulk.h5ad")
    obs = sums.obs[sums.obs["cell_type"].isin(LYMPHOCYTES + MONOCYTES)].astype({"sample": str, "donor": str})
    obs = obs[obs.groupby("sample")["donor"].transform("size") == len(LYMPHOCYTES + MONOCYTES)]
    draws = rng.permutation(obs.sample(frac=1, random_state=rng).groupby("donor")["sample"].first())
    obs = obs.assign(side=np.where(obs["sample"].isin(draws[::2]), "a", "b"))[obs["sample"].isin(draws)]
    obs = obs[["cell_type", "donor", "side", "n_cells"]].astype({"cell_type": str})
    return ad.AnnData(np.asarray(sums[obs.index].X).astype(int), obs, sums.var)


def mixed(data, rates, seed):
    """COVID's donors dealt at random, with strong changes in monocytes and weaker ones in all types; and those."""
    sums = dealt(data, rng := np.random.default_rng(seed))
    truth, is_a = pd.DataFrame(0.0, sums.var_names, LYMPHOCYTES + MONOCYTES), (sums.obs["side"] == "a").to_numpy()
    means = sums.to_df().groupby(sums.obs["cell_type"]).mean()
    shares = means.div(means.sum(axis=1), axis=0)
    # As in inflammation, the strong changes are in the monocytes' own genes, which is also where a leak matters.
    is_myeloid = (shares.loc[list(MONOCYTES)].mean() > 2 * shares.loc[list(LYMPHOCYTES)].mean()).to_numpy()
    draw, sign = (
        rng.random(sums.n_vars),
        rng.choice([-1, 1], sums.n_vars) * (means >= sharing.EXPRESSED).any().to_numpy(),
    )
    truth += np.outer(
        (is_myeloid & (draw > 0.5)) * sign * rng.uniform(2, 4, sums.n_vars), truth.columns.isin(MONOCYTES)
    )
    truth += ((draw < 0.05) * sign * rng.uniform(0.3, 1.5, sums.n_vars))[:, None]
    changes = truth.T.loc[sums.obs["cell_type"]].to_numpy() * np.where(is_a, 1, -1)[:, None]
    counts = rng.binomial(sums.X, 2 ** np.minimum(changes, 0))

    library = pd.factorize(sums.obs["donor"])[0]
    totals = pd.DataFrame(counts).groupby(library).sum().to_numpy()[library]
    rate = (np.where(is_a, *rates) * rng.lognormal(0, RATE_SPREAD, library.max() + 1)[library])[:, None]
    leak = rate * counts.sum(axis=1, keepdims=True) * totals / totals.sum(axis=1, keepdims=True)
    sums.X = rng.binomial(counts, 1 - rate) + rng.poisson(leak)
    return sums, truth


def scores(sums, truth, types, **options):
    """With and without the correction, for each set of `types`."""
    for method, ambient in METHODS.items():
        fdrsafe.tl.compare(
            sums, sharing.CONTRAST, sample_key="donor", groupby="cell_type", ambient=ambient, n_jobs=1, **options
        )
        called = sharing.by_type(sums, "qvalue").reindex_like(truth) <= 0.05
        for name, each in types.items():
            true, listed = ((called & mask)[list(each)].sum().sum() for mask in (truth != 0, True))
            yield {"method": method, "types": name} | common.tally(true, listed)


def mixed_run(data, added, seed):
    found = scores(*mixed(data, RATES[added], seed), {"lymphocytes": LYMPHOCYTES, "monocytes": MONOCYTES})
    return [{"added": added} | each for each in found]


def study_run(data, name, seed):
    sums, truth = sharing.split(data, name, "mixed", seed)
    found = scores(sums, truth, {"all": truth.columns}, adjust_for=sharing.STUDIES[name].adjust_for)
    return [{"study": name} | each for each in found]


def report(table, rows):
    true, fdp = (common.pivot(table, rows, value) for value in ("true", "fdp"))
    show("Mean true discoveries (mean FDP)", common.pairs(true, fdp))
    return 1 - true["corrected"] / true["uncorrected"], fdp["corrected"]


def unequal(arguments):
    cases = [{"data": arguments.data, "added": each, "seed": seed} for each in RATES for seed in range(arguments.seeds)]
    cost, fdp = report(gather(mixed_run, cases, arguments.jobs), ["added", "types"])
    fdp, cost = fdp["3% and 12%", "lymphocytes"], cost["none added", "lymphocytes"]
    verdict(f"with unequal ambient RNA, the lymphocytes' FDP is at most 0.07: {fdp:.3f}", fdp <= 0.07)
    verdict(f"with none added, the correction costs at most 3% of their true genes: {cost:.1%}", cost <= 0.03)


def other_studies(arguments):
    seeds = range(arguments.seeds)
    cases = [{"data": arguments.data, "name": name, "seed": seed} for name in sharing.STUDIES for seed in seeds]
    for name, cost in report(gather(study_run, cases, arguments.jobs), "study")[0].items():
        verdict(f"{name}: the correction costs at most 3% of the true genes: {cost:.1%}", cost <= 0.03)


def kang(arguments):
    cells, listed = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad"), {}
    for method, ambient in reversed(METHODS.items()):
        contrast = ["condition", "STIM", "CTRL"]
        fdrsafe.tl.compare(cells, contrast, sample_key="donor", groupby="cell_type", ambient=ambient, n_jobs=1)
        listed[method] = sharing.by_type(cells, "qvalue") <= 0.05
    summary, now = fdrsafe.get.summary_df(cells), listed["corrected"]
    table = pd.DataFrame({
        "cells": cells.obs["cell_type"].value_counts().rename(index=str),
        "ambient_rate": summary["ambient_rate"],
        "discoveries": listed["uncorrected"].sum(),
        "kept": (now & listed["uncorrected"]).sum() / listed["uncorrected"].sum(),
    })  # fmt: skip
    show("Kang's stimulation", table.sort_values("cells", ascending=False))
    leaked, least = now.loc[CHEMOKINES, KANG_LYMPHOCYTES].sum().sum(), table.query("cells > 100")["kept"].min()
    verdict(f"{', '.join(CHEMOKINES)} are on no lymphocyte's list: {leaked} entries", not leaked)
    verdict("they are on that of the CD14 monocytes", now.loc[CHEMOKINES, "CD14 Mono"].all())
    verdict("ISG15 is on the list of every type with an estimate", now.loc["ISG15", summary["n_tests"] > 0].all())
    verdict(f"types of over 100 cells keep 90% of their discoveries: at least {least:.1%}", least >= 0.9)


PARTS = {part.__name__: part for part in (unequal, other_studies, kang)}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=10).parse_args(), PARTS, need_data=PARTS)
