"""The test of samples against limma's moderated t and F, on the simulated values of tests/data/limma."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe
from fdrsafe.de.samples import _factors, _moderation, _variances

FOLDER = Path(__file__).parents[1] / "data" / "limma"


def both(prefix):
    """Ours and limma's: the difference, its z, and the z of the F test."""
    values, limma = (pd.read_csv(FOLDER / f"{prefix}{name}.csv", index_col=0) for name in ("values", "limma"))
    obs = pd.DataFrame({"condition": values.columns.str[0], "batch": values.columns.str[1]}, values.columns)
    adata, contrasts = ad.AnnData(values.T, obs), {"t": ["condition", "b", "a"], "F": "condition"}
    fdrsafe.tl.compare(adata, contrasts, adjust_for="batch", counts_layer=False, n_jobs=1)
    t, f = (fdrsafe.get.result(adata, name) for name in contrasts)
    theirs = limma["logFC"], np.sign(limma["t"]) * stats.norm.isf(limma["p"] / 2), stats.norm.isf(limma["p_of_F"] / 2)
    ours = np.array([t.reported["mean_difference"], t.z, f.z])
    tested = np.isfinite(ours).all(axis=0)
    assert tested.mean() > 0.95
    return ours[:, tested], np.array(theirs)[:, tested]


@pytest.mark.parametrize("prefix", ["", "gappy_"])
def test_without_our_additions_it_is_limmas(prefix, monkeypatch):
    monkeypatch.setattr(_variances, "_RANGE", (0.1, 0.1))
    monkeypatch.setattr(_factors, "_MOST_FACTORS", 0)
    monkeypatch.setattr(_moderation, "_ERRATIC", 1e-12)
    monkeypatch.setattr(_moderation, "_LEAST_DF", np.inf)
    ours, theirs = both(prefix)
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-5)
    np.testing.assert_allclose(ours[1], theirs[1], atol=0.01, rtol=0.05 if prefix else 0.005)
    # Where values are missing, limma's F takes the coefficients' correlation from the complete design.
    assert np.quantile(np.abs(ours[2] - theirs[2]), 0.9 if prefix else 1) < (0.15 if prefix else 0.02)


@pytest.mark.parametrize("prefix", ["", "gappy_"])
def test_where_limmas_model_is_true_the_additions_change_little(prefix):
    ours, theirs = both(prefix)
    assert np.abs(ours[0] - theirs[0]).max() < 0.05
    for own, other in zip(ours[1:], theirs[1:], strict=True):
        assert np.corrcoef(own, other)[0, 1] > 0.985
        assert own.std() == pytest.approx(other.std(), rel=0.05)
