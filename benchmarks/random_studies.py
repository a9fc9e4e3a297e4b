"""Studies whose design is drawn at random too, from real counts of one condition, with a planted truth."""

from functools import cache
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import experiments
import fdrsafe

N_GENES = 1500
#: A bulk library is split into this many rows, which are then dealt out as cells are.
PARTS = 48
CELLS = {"OneK1K": "onek1k_40donors", "Kang": "kang_ifnb_2800_raw", "Velmeshev": "velmeshev_cortex"}
BULK = {"yeast": ("yeast48", "WT"), "Pickrell": ("pickrell_deep", "female")}
FACTORS = {
    "data": (*CELLS, *BULK),
    "sides": ("equal", "unequal"),
    "pairing": ("unpaired", "paired", "mixed"),
    "samples": ("one each", "several"),
    "groups": ("none", "types", "types, some missing", "time points", "arms"),
    "design": ("two levels", "several against one", "covariate", "interaction", "factor"),
    "nuisance": ("none", "depth", "cells", "strays", "equal ambient", "unequal ambient"),
    "given": ("cells", "pseudobulks", "scanpy", "table"),
    "signal": ("sparse", "dense", "one group"),
}
N_CONDITIONS = {"several against one": 3, "interaction": 4, "factor": 3}


class Study(NamedTuple):
    levels: dict[str, str]
    #: Rows with `subject`, `sample`, `condition`, `group` and the design's variables.
    adata: ad.AnnData
    #: Genes × (group, contrast).
    changed: pd.DataFrame


def _is_possible(levels):
    data, _, pairing, _, groups, design, nuisance, given, signal = levels.values()
    is_plain, has_types = design in ("two levels", "covariate"), groups.startswith("types")
    return all([
        data in CELLS or not (has_types or given in ("cells", "scanpy") or nuisance in ("cells", "strays")),
        given != "scanpy" or (is_plain and groups in ("none", "arms")),
        given != "table" or (is_plain and groups != "none" and "ambient" not in nuisance),
        groups != "arms" or (is_plain and pairing == "paired"),
        "ambient" not in nuisance or has_types,
        nuisance != "strays" or (pairing == "unpaired" and given != "table"),
        signal != "one group" or groups != "none",
        # Kang has eight donors.
        data != "Kang" or is_plain or pairing == "paired",
    ])  # fmt: skip


def draw_levels(seed):
    """One factor's level is set in turn, so that each is seen often; the others are drawn until they fit it."""
    rng, pairs = np.random.default_rng(seed), [(name, level) for name in FACTORS for level in FACTORS[name]]
    while True:
        levels = {name: str(rng.choice(choices)) for name, choices in FACTORS.items()} | dict(
            [pairs[seed % len(pairs)]]
        )
        if _is_possible(levels):
            return levels


@cache
def _pool(data, name):
    """Counts of random expressed genes, and each row's donor and type."""
    rng = np.random.default_rng(0)
    if name in BULK:
        counts, samples = experiments.read_counts(data, BULK[name][0])
        counts = counts[samples["condition"] == BULK[name][1]].to_numpy()
        counts = counts[:, rng.permutation(np.flatnonzero(counts.mean(axis=0) >= 5))[:N_GENES]]
        parts = rng.multinomial(counts, np.full(PARTS, 1 / PARTS)).transpose(0, 2, 1).reshape(-1, counts.shape[1])
        return parts, pd.DataFrame({"donor": np.repeat(np.arange(len(counts)), PARTS), "type": "bulk"})
    cells = ad.read_h5ad(data / f"{CELLS[name]}.h5ad")
    cells = cells[cells.obs["condition"].str.lower().str.startswith("c")] if name == "Kang" else cells
    donor = cells.obs["donor" if name == "Kang" else "sample"]
    cells = cells[(donor.map(donor.value_counts()).astype(int) >= 40).to_numpy()]
    counts = sparse.csr_array(cells.X)
    genes = rng.permutation(np.flatnonzero(counts.mean(axis=0) >= 0.1))[:N_GENES]
    obs = pd.DataFrame(
        {"donor": pd.factorize(donor[cells.obs_names])[0], "type": cells.obs["cell_type"].astype(str).array}
    )
    return counts[:, genes].toarray().astype(int), obs


def _in_turn(within, n_levels, rng):
    """A random level for each row, evenly within each of `within`."""
    order = rng.permutation(len(within))
    turn = pd.Series(within[order]).groupby(within[order]).cumcount().to_numpy()[np.argsort(order)]
    return (turn + rng.integers(n_levels, size=within.max() + 1)[within]) % n_levels


def _label(obs, levels, rng):
    """Each row's subject, condition, group and sample; without the rows that are left out."""
    n_donors, groups = obs["donor"].nunique(), levels["groups"]
    n_conditions = 1 + rng.integers(3, 7) if groups == "arms" else N_CONDITIONS.get(levels["design"], 2)
    most = min(20, n_donors if levels["pairing"] == "paired" else n_donors // n_conditions)
    sizes = rng.integers(3, most + 1, n_conditions if levels["sides"] == "unequal" else 1) * np.ones(n_conditions, int)
    subject = rng.permutation(n_donors)[obs["donor"]]
    within = _in_turn(subject, n_conditions, rng)
    if levels["pairing"] == "paired":
        condition, kept = within, subject < sizes[within]
    else:
        own = np.repeat(np.arange(n_conditions), sizes)
        kept, condition = subject < len(own), own[np.minimum(subject, len(own) - 1)]
        condition = np.where((levels["pairing"] == "mixed") & (subject % 3 == 0), within, condition)
    obs = obs.assign(subject=subject, condition=condition, group="all")
    library = obs.groupby(["subject", "condition"]).ngroup().to_numpy()
    if groups.startswith("types"):
        types = obs["type"].value_counts().index[: rng.integers(2, 13)]
        absent = rng.random((n_donors, len(types) + 1)) < 0.2 * (groups != "types")
        obs["group"], kept = (
            obs["type"],
            kept & obs["type"].isin(types) & ~absent[subject, types.get_indexer(obs["type"])],
        )
    elif groups == "time points":
        obs["group"] = [f"day {each}" for each in _in_turn(library, rng.integers(2, 5), rng)]
    repeats = (
        rng.integers(1, 4, library.max() + 1) if levels["samples"] == "several" else np.ones(library.max() + 1, int)
    )
    obs["sample"] = library * 3 + rng.integers(repeats[library])
    if levels["nuisance"] == "cells":
        kept &= rng.random(len(obs)) < np.where(condition == 0, 0.35, 1) * rng.uniform(0.3, 1, n_donors)[subject]
    return obs[kept], n_conditions


def _changes(mean, groups, n_conditions, levels, rng):
    """Groups × conditions × genes: log2 fold changes. Half of the genes change in all groups, and a quarter in one."""
    n_genes, signal, is_arms = len(mean), levels["signal"], levels["groups"] == "arms"
    shape = (n_conditions - 1 if is_arms else len(groups), n_genes)
    size = (
        rng.laplace(0, 0.5, n_genes)
        if signal == "dense"
        else rng.choice([-1, 1], n_genes) * rng.uniform(0.5, 2, n_genes)
    )
    chosen = (mean >= 10) & (rng.random(n_genes) < {"none": 0, "dense": 0.5}.get(signal, 0.1))
    kind, places = rng.integers(4, size=n_genes), np.arange(shape[0])[:, None]
    where = np.where(
        kind < 2, True, np.where(kind == 2, places < shape[0] / 2, places == rng.integers(shape[0], size=n_genes))
    )
    effects = (places == 0 if signal == "one group" else where) * chosen * size * rng.lognormal(0, 0.25, shape)
    if is_arms:
        return np.vstack([np.zeros(n_genes), effects])[None]
    pattern = np.zeros((n_conditions, n_genes))
    pattern[rng.integers(1, n_conditions, n_genes), np.arange(n_genes)] = 1
    return effects[:, None] * pattern


def draw_study(data, seed, *, null):
    levels, rng = draw_levels(seed), np.random.default_rng([seed, 1])
    counts, obs = _pool(data, levels["data"])
    obs, n_conditions = _label(obs, levels, rng)
    counts, condition, subject = counts[obs.index], obs["condition"].to_numpy(), obs["subject"].to_numpy()
    group, groups = pd.factorize(obs["group"], sort=True)
    mean = counts.sum(axis=0) / obs["sample"].nunique()
    changes = _changes(mean, groups, n_conditions, levels | ({"signal": "none"} if null else {}), rng)
    logs, batch = changes[group, condition], subject % 2
    main = {"covariate": [batch], "interaction": [condition % 2, condition // 2]}.get(levels["design"], [])
    for level in main:
        logs += rng.normal(0, 0.3, (2, len(mean)))[level]
    logs += np.log2(0.4) * (levels["nuisance"] == "depth") * (condition == 1)[:, None]
    counts = rng.binomial(counts, 2 ** (logs - logs.max(axis=0)))
    if "ambient" in levels["nuisance"]:
        library = pd.factorize(obs["sample"])[0]
        totals = pd.DataFrame(counts).groupby(library).transform("mean").to_numpy()
        rate = np.where(condition == 1, 0.12, 0.03) if levels["nuisance"].startswith("un") else 0.06
        counts += rng.poisson((rate * rng.lognormal(0, 0.3, library.max() + 1)[library])[:, None] * totals)
    if levels["nuisance"] == "strays":
        condition = np.where(rng.random(len(obs)) < 0.02, (condition + 1) % n_conditions, condition)

    columns = {"subject": subject, "sample": obs["sample"], "condition": condition, "batch": batch}
    columns |= {"a": condition % 2, "b": condition // 2}
    table = pd.DataFrame({name: [f"{name[0]}{each}" for each in values] for name, values in columns.items()})
    table = table.assign(group=obs["group"].array).astype("category").rename(index=str)
    adata = ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), table)
    by_level = levels["groups"] == "arms" or levels["design"] == "several against one"
    changed = {
        (name, f"c{level}" if by_level else ""): own[level] != 0 if by_level else own.any(axis=0)
        for name, own in zip(groups, changes, strict=True)
        for level in range(1, n_conditions if by_level else 2)
    }
    return Study(levels, adata, pd.DataFrame(changed, adata.var_names))


def analyse(study):
    """Each (group, contrast)'s result, by the call that a user would make."""
    levels, adata = study.levels, study.adata
    options = {"sample_key": "subject", "adjust_for": "batch" if levels["design"] == "covariate" else None, "n_jobs": 1}
    is_arms, by_level = levels["groups"] == "arms", bool(study.changed.columns[0][1])
    if levels["given"] == "scanpy":
        sc.pp.normalize_total(adata := adata.copy())
        sc.pp.log1p(adata)
        sc.tl.rank_genes_groups(adata, "condition", reference="c0", method="t-test")
        fdrsafe.tl.fdr(adata, share=is_arms, **options)
        return {key: fdrsafe.get.result(adata, key[1] or "c1") for key in study.changed}
    if levels["given"] != "cells":
        keys = ["group", "sample", "condition"]
        member = adata.obs.groupby(keys, observed=True).ngroup().to_numpy()
        obs = adata.obs.groupby(member).first().assign(n_cells=np.bincount(member)).rename(index=str)
        sums = sparse.csr_array((np.ones(len(member)), (member, np.arange(len(member))))) @ adata.X
        adata = ad.AnnData(sums.toarray(), obs if levels["data"] in CELLS else obs.drop(columns="n_cells"))
        options["n_cells_key"] = "n_cells" if levels["data"] in CELLS else None
    contrast = {"interaction": "a:b"}.get(levels["design"], "condition")
    groupby, is_table = None if is_arms or levels["groups"] == "none" else "group", levels["given"] == "table"
    fdrsafe.tl.compare(
        adata, contrast, reference="c0" if by_level else None, groupby=groupby, share=not is_table, **options
    )
    results = {
        (group, level): fdrsafe.get.result(adata, group if groupby else None, contrast=level or None)
        for group, level in study.changed
    }
    if not is_table:
        return results
    frames = {"".join(key): pd.DataFrame(each.reported, each.names) for key, each in results.items() if each.n_tests}
    table = pd.concat(frames, names=["cluster_id", "gene"]).reset_index().drop(columns="padj")
    shared = fdrsafe.estimate(table, group_col="cluster_id", names_col="gene", share=len(frames) > 1, n_jobs=1)
    return {key: shared["".join(key)] for key in results if "".join(key) in frames}
