"""Each side's mean expression, and the size of change that a study can find."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
from fdrsafe import get
from making_bulk import deep_samples

CONTRAST = ["condition", "treated", "control"]


def cells():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-0.5, 1, 2000) * rng.gamma(4, 0.25, (400, 2000)))
    obs = pd.DataFrame({"condition": np.repeat(["treated", "control"], [120, 280])}, dtype="category")
    return ad.AnnData(counts, obs.rename(index=str))


def run(adata, **options):
    if adata.n_obs < 100:
        return get.result(fdrsafe.tl.compare(adata, CONTRAST, copy=True, **options))
    adata = ad.AnnData(adata.X.astype(np.float32), adata.obs)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "condition", reference="control", method="t-test")
    return get.result(fdrsafe.tl.fdr(adata, sample_key=False, copy=True, **options))


@pytest.mark.parametrize("make", [cells, lambda: deep_samples(6)], ids=["cells", "bulk"])
def test_changes_of_the_detectable_size_are_found_about_half_of_the_time(make):
    adata, rng = make(), np.random.default_rng(1)
    size = run(adata).diagnostics["detectable_effect"]
    assert run(adata, min_effect=0.5).diagnostics["detectable_effect"] == pytest.approx(size + 0.5)
    lowered = (adata.obs["condition"] == "treated").to_numpy()[:, None] == (np.arange(200) % 2 == 0)
    adata.X[:, :200] = rng.binomial(adata.X[:, :200], np.where(lowered, 2**-size, 1))
    assert 0.35 < np.mean(run(adata).qvalue[:200] <= 0.05) < 0.65


@pytest.mark.parametrize("make", [cells, lambda: deep_samples(4)], ids=["cells", "bulk"])
def test_the_means_are_counts_per_million(make):
    found = run(adata := make())
    for level, means in (("treated", found.mean_group), ("control", found.mean_reference)):
        sums = adata.X[(adata.obs["condition"] == level).to_numpy()].sum(axis=0)
        np.testing.assert_allclose(means, 1e6 * sums / sums.sum(), rtol=0.03)


def test_a_shallow_sample_does_not_decide_a_mean_and_untested_genes_can_be_left_out():
    adata = deep_samples(4)
    adata.X[0] //= 100
    adata.X[:, :2] = 0
    adata.X[0, 0] = 3
    fdrsafe.tl.compare(adata, CONTRAST)
    table = get.fdr_df(adata).set_index("names")
    assert table.loc["g0", "mean_group"] == pytest.approx(3e6 / adata.X[:4].sum(), rel=0.05)
    left_out = set(table.index) - set(get.fdr_df(adata, tested_only=True)["names"])
    assert {"g0", "g1"} <= left_out == set(adata.var_names[adata.X.sum(axis=0) < 10])


def test_without_counts_the_means_and_the_size_are_in_the_matrixs_units():
    adata = deep_samples(5)
    adata.X = np.random.default_rng(0).normal(20, 2, adata.shape)
    found = run(adata, counts_layer=False)
    np.testing.assert_allclose(found.mean_group, adata.X[:5].mean(axis=0), rtol=1e-6)
    assert found.diagnostics["detectable_effect"] == pytest.approx(3 * 2 * np.sqrt(2 / 5), rel=0.15)
