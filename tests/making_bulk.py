"""Simulated bulk samples of any design."""

from itertools import product

import anndata as ad
import numpy as np
import pandas as pd

import fdrsafe

N_CHANGED = 50


def factorial(replicates=3, **factors):
    """A row for each replicate of each combination of the factors' levels."""
    rows = pd.DataFrame(product(*factors.values(), range(replicates)), columns=[*factors, "replicate"])
    return rows.drop(columns="replicate").rename(index="s{}".format)


def bulk(obs, change=0.0, *, main=(), main_sd=1.0, n_genes=600, seed=0):
    """Counts whose first 50 genes rise or fall by each sample's log2 `change`. The columns `main` move every gene."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(7, 1.5, n_genes) + rng.normal(0, 0.3, (len(obs), 1))
    logs[:, :N_CHANGED] += np.outer(change * np.ones(len(obs)), (-1) ** np.arange(N_CHANGED))
    for name in main:
        level = pd.factorize(obs[name])[0]
        logs += rng.normal(0, main_sd, (level.max() + 1, n_genes))[level]
    counts = rng.negative_binomial(30, 30 / (30 + 2**logs))
    return ad.AnnData(counts.astype(np.float32), obs.copy(), pd.DataFrame(index=[f"g{i}" for i in range(n_genes)]))


def compared(adata, contrast, **options):
    """The result of a single contrast."""
    fdrsafe.tl.compare(adata, contrast, **{"n_jobs": 1} | options)
    return fdrsafe.get.result(adata)


def assert_finds(result, least=45, most_false=6):
    listed = result.qvalue <= 0.05
    assert listed[:N_CHANGED].sum() >= least
    assert listed[N_CHANGED:].sum() <= most_false


def signed_effect(result):
    return np.median(result.effect[:N_CHANGED] * (-1) ** np.arange(N_CHANGED))


def deep_samples(n_a_side, seed=0):
    """Treated and control samples without any change, whose depths differ."""
    rng = np.random.default_rng(seed)
    shape = 2 * n_a_side, 2000
    means = rng.lognormal(4, 1, shape[1]) * rng.uniform(0.5, 2, (shape[0], 1)) * rng.lognormal(0, 0.25, shape)
    obs = pd.DataFrame({"condition": np.repeat(["treated", "control"], n_a_side)}).rename(index=str)
    return ad.AnnData(rng.poisson(means), obs, pd.DataFrame(index=[f"g{index}" for index in range(shape[1])]))
