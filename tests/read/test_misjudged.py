"""Simulated tables whose signal is easily taken for a wide null."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe


def many_small_changes(rng, n=15_000):
    """Half of the genes change, mostly by little, and the more highly expressed show it more."""
    mean, changed = rng.lognormal(5, 2, n), rng.random(n) < 0.5
    z = rng.normal(changed * rng.laplace(0, 2.7, n) * np.sqrt(mean / (mean + 100)))
    columns = dict(baseMean=mean, log2FoldChange=z / 5, stat=z, pvalue=2 * stats.norm.sf(np.abs(z)))
    return pd.DataFrame(columns), changed


def strong_changes_at_4_df(rng, n=5000):
    changed = np.arange(n) < 0.08 * n
    t = rng.normal(changed * rng.choice([-12, 12], n)) / np.sqrt(rng.chisquare(4, n) / 4)
    return pd.DataFrame(dict(logFC=t / 5, t=t, pvalue=2 * stats.t.sf(np.abs(t), 4))), changed


@pytest.mark.parametrize("make", [many_small_changes, strong_changes_at_4_df])
def test_no_fewer_true_genes_than_benjamini_hochberg(make):
    table, changed = make(np.random.default_rng(0))
    found = changed[fdrsafe.estimate(table, n_jobs=1).qvalue <= 0.05]
    listed = changed[stats.false_discovery_control(table["pvalue"]) < 0.05]
    assert found.sum() >= 0.995 * listed.sum()
    assert np.mean(~found) <= 0.065
