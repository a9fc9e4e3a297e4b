"""Samples as studies have them: unequal, repeated and in batches. Error rate and power, beside limma."""

import subprocess
import zlib
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import common
import donors
import experiments
import fdrsafe
import planted
from common import gather, show, verdict
from fdrsafe import studies

N_GENES = 4000
#: The standard deviation of the log noise that makes a sample vary more.
EXTRA_NOISE = 0.4
LIMMA = ("quality weights", "duplicateCorrelation", "sums by donor")


def noisy(counts, which, rng, sd=EXTRA_NOISE):
    """Thinned so that the samples `which` vary more, around the same means."""
    noise = np.exp(rng.normal(-(sd**2) / 2, sd, counts.shape))
    return rng.binomial(counts, np.minimum(np.where(which[:, None], noise, 1) * np.exp(-2.5 * sd), 1))


def dealt(counts, obs, sizes, rng):
    """Whole donors dealt to two sides."""
    chosen = rng.permutation(np.unique(obs["donor"]))[: sum(sizes)]
    rows = obs["donor"].isin(chosen).to_numpy()
    return counts[rows], obs[rows].assign(side=np.where(obs["donor"][rows].isin(chosen[: sizes[0]]), "a", "b"))


def cell_lines(data):
    counts, samples = experiments.read_counts(data, "pickrell_deep")
    counts = counts[samples["condition"] == "female"]
    return counts.to_numpy(), pd.DataFrame({"donor": counts.index})


def draws(data, cell_type="CD4+ T cells"):
    sums = experiments.read_cells(data / "covid_pbmc_pseudobulk.h5ad")
    sums = sums[sums.obs["cell_type"] == cell_type]
    return np.asarray(sums.X).astype(int), sums.obs[["donor", "batch", "n_cells"]].astype({"donor": str, "batch": str})


def variable_lines(data, rng):
    counts, obs = dealt(*cell_lines(data), (3, 12), rng)
    return noisy(counts, obs["side"].to_numpy() == "a", rng), obs


def variable_donors(data, rng):
    counts, obs = draws(data)
    largest = obs["n_cells"].to_numpy() == obs.groupby("donor")["n_cells"].transform("max").to_numpy()
    counts, obs = dealt(counts[largest], obs[largest].drop(columns="batch"), (4, 12), rng)
    return noisy(counts, obs["side"].to_numpy() == "a", rng), obs


def poor_sample(data, rng):
    counts, obs = dealt(*cell_lines(data), (5, 5), rng)
    return noisy(counts, np.arange(10) == 0, rng, 2 * EXTRA_NOISE), obs


def two_libraries(data, rng):
    counts, obs = dealt(*cell_lines(data), (4, 4), rng)
    first = rng.binomial(counts, 0.5)
    return np.vstack([first, counts - first]), pd.concat([obs, obs])


def several_draws(data, rng, *, batches):
    counts, obs = dealt(*draws(data), (8, 9), rng)
    return counts, obs if batches else obs.drop(columns="batch")


def on_both_sides(data, rng):
    """A third of the donors have their draws dealt one by one."""
    counts, obs = several_draws(data, rng, batches=False)
    crossed = obs["donor"].isin(rng.permutation(obs["donor"].unique())[:6])
    return counts, obs.assign(side=obs["side"].mask(crossed, rng.choice(["a", "b"], len(obs))))


DESIGNS = {
    "3 variable cell lines v 12": variable_lines,
    "4 variable donors v 12": variable_donors,
    "5 v 5, one poor": poor_sample,
    "4 v 4, two libraries each": two_libraries,
    "17 donors, 47 draws": partial(several_draws, batches=False),
    "the same, in 9 batches": partial(several_draws, batches=True),
    "the same, some on both sides": on_both_sides,
}


def samples(data, name, scenario, seed):
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    counts, obs = DESIGNS[name](data, rng)
    counts = counts[:, rng.permutation(np.flatnonzero(counts.mean(axis=0) >= 1))[:N_GENES]]
    counts, changed = studies.plant(counts, obs["side"] == "a", counts.mean(axis=0) >= 10, scenario, rng=rng)
    var = pd.DataFrame({"changed": changed}).rename(index="g{}".format)
    return ad.AnnData(counts, obs.reset_index(drop=True).rename(index=str), var)


def _path(folder, name, seed, ending):
    return folder / "designs" / f"{zlib.crc32(name.encode())}-{seed}-{ending}.csv"


def peers(arguments):
    """Keep limma's results on the planted draws."""
    paths = []
    for name in DESIGNS:
        for seed in range(arguments.seeds):
            if not _path(arguments.cache, name, seed, "limma").exists():
                adata = samples(arguments.data, name, "sparse", seed)
                paths.append(_path(arguments.cache, name, seed, "counts"))
                paths[-1].parent.mkdir(parents=True, exist_ok=True)
                adata.obs.reindex(columns=["side", "donor", "batch"]).join(adata.to_df()).to_csv(paths[-1], index=False)
    subprocess.run(["Rscript", Path(__file__).with_name("designs.R"), *paths], check=True)


def design_run(data, folder, name, scenario, seed):
    adata = samples(data, name, scenario, seed)
    adjust_for = adata.obs.columns.intersection(["batch"])
    fdrsafe.tl.compare(adata, ["side", "a", "b"], sample_key="donor", adjust_for=adjust_for, n_jobs=1)
    adjusted = pd.DataFrame({"fdrsafe": fdrsafe.get.result(adata).qvalue})
    if scenario != "null" and folder:
        adjusted = adjusted.join(pd.read_csv(_path(folder, name, seed, "limma")))
    for method, values in adjusted.items():
        changed = adata.var["changed"].to_numpy()[values <= 0.05]
        yield {"design": name, "scenario": scenario, "method": method} | common.tally(changed.sum(), len(changed))


def designs(arguments):
    peers(arguments)
    shared = {"data": arguments.data, "folder": arguments.cache}
    cases = [(name, kind, seed) for name in DESIGNS for kind in ("null", "sparse") for seed in range(arguments.seeds)]
    cases = [shared | dict(zip(("name", "scenario", "seed"), case, strict=True)) for case in cases]
    table = gather(design_run, cases, arguments.jobs)
    false, some = (common.pivot(table.query("scenario == 'null'"), "design", value) for value in ("false", "any"))
    true, fdp = (common.pivot(table.query("scenario != 'null'"), "design", value) for value in ("true", "fdp"))
    show("No signal: mean false discoveries (share of draws with any)", common.pairs(false, some, (1, 2)))
    show("Planted: mean true discoveries (mean FDP)", common.pairs(true, fdp).where(true.notna()))
    for name in DESIGNS:
        quiet = false.loc[name, "fdrsafe"] < 2 and some.loc[name, "fdrsafe"] <= 0.1
        verdict(f"{name}: under two false discoveries, and none in 90% of null draws", quiet)
        verdict(f"{name}: mean FDP at most 0.07", fdp.loc[name, "fdrsafe"] <= 0.07)
        limma = true.loc[name, list(LIMMA)].dropna()
        valid = limma[fdp.loc[name, limma.index] <= 0.07]
        ratio = true.loc[name, "fdrsafe"] / (valid if len(valid) else limma).max()
        verdict(f"{name}: at least the true discoveries of limma: {ratio:.2f}", ratio >= 1)


def cluster_run(data, scenario, seed):
    rng, cells = np.random.default_rng(seed), ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    cells = cells[cells.obs["donor"].notna(), np.ravel((cells.X > 0).sum(axis=0)) > 100].copy()
    in_group = rng.permutation(cells.n_obs) < 178
    counts, changed = planted.plant_in_cells(cells.X.toarray(), in_group, studies.PLANTED_SHARES[scenario], rng)
    cells.X, cells.obs["side"] = counts.astype(np.float32), pd.Categorical(np.where(in_group, "a", "b"))
    adata = donors.ranked(cells, "side", "t-test", groups=["a"])
    fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
    found = changed[fdrsafe.get.result(adata).qvalue <= 0.05]
    yield {"scenario": scenario} | common.tally(found.sum(), len(found))


def small_cluster(arguments):
    cases = [(kind, seed) for kind in ("null", "sparse") for seed in range(arguments.seeds)]
    table = gather(cluster_run, [{"data": arguments.data, "scenario": a, "seed": b} for a, b in cases], arguments.jobs)
    means = table.groupby("scenario").mean().astype(float)
    show("178 random cells against the rest, by donor", means)
    verdict("none in 90% of null draws", means.loc["null", "any"] <= 0.1 and means.loc["null", "false"] < 2)
    verdict("mean FDP at most 0.07", means.loc["sparse", "fdp"] <= 0.07)


def cohort(n_donors, rng, n_genes=20_000):
    donor = np.repeat(np.arange(n_donors), 3)
    logs = rng.normal(3, 1.5, n_genes) + rng.normal(0, 0.3, (n_donors, n_genes))[donor]
    counts = rng.poisson(np.exp(logs + rng.normal(0, 0.2, logs.shape))).astype(np.float32)
    obs = {"donor": donor, "side": np.where(donor % 2, "a", "b"), "batch": rng.integers(10, size=len(donor))}
    return ad.AnnData(counts, pd.DataFrame(obs).astype(str).rename(index=str).assign(n_cells=200))


def many_donors(_):
    compare = partial(fdrsafe.tl.compare, contrast=["side", "a", "b"], sample_key="donor", adjust_for="batch")
    few, many = (common.seconds(partial(compare, cohort(size, np.random.default_rng(0))), 2) for size in (50, 500))
    verdict(f"500 donors with 1,500 samples take {many:.0f} s", many < 60)
    verdict(f"that is {many / few:.1f} times as long as 50 donors", many <= 15 * few)


PARTS = {part.__name__: part for part in (designs, small_cluster, many_donors)}

if __name__ == "__main__":
    common.run_parts(
        common.parser(__doc__, PARTS, seeds=20).parse_args(), PARTS, need_data=PARTS.keys() - {"many_donors"}
    )
