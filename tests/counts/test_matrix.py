"""The one reading of the matrix: which was tested, and where its counts are."""

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

import fdrsafe
import making
from de.test_depth import CHANGED, counts, normalised, run
from fdrsafe.counts import _scores, score
from making import refused

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")


def small(**options):
    return counts((150, 250), **{"change": 3, "n_genes": 500} | options)


def with_layer(adata):
    adata.layers["umis"] = adata.X.copy()
    return adata


def scaled(adata):
    adata.X = normalised(adata).X.toarray()
    sc.pp.scale(adata, max_value=10)
    return adata


def by_sample(adata):
    """Each kind to its own median, as when samples are normalised before they are joined."""
    depth = adata.obs.assign(depth=adata.X.sum(axis=1).A1)
    factors = depth.groupby("kind", observed=True)["depth"].transform("median") / depth["depth"]
    adata.X = sparse.csr_matrix(sparse.diags(factors.to_numpy()) @ adata.X).log1p()


STEPS = {
    "log-normalised": normalised,
    "base 2": lambda adata: (sc.pp.normalize_total(adata), sc.pp.log1p(adata, base=2)),
    "base 10, a million": lambda adata: (sc.pp.normalize_total(adata, target_sum=1e6), sc.pp.log1p(adata, base=10)),
    "small values that are not logarithms": lambda adata: sc.pp.normalize_total(adata, target_sum=50),
    "logged alone": sc.pp.log1p,
    "a target for each sample": by_sample,
    "scaled, with a layer": lambda adata: scaled(with_layer(adata)),
    "residuals, with a layer": lambda adata: sc.experimental.pp.normalize_pearson_residuals(with_layer(adata)),
}


@pytest.mark.parametrize("name", STEPS)
def test_every_normalisation_gives_the_result_of_the_counts(name):
    raw = small(depth=0.5)
    raw = raw[np.argsort(raw.obs["kind"], kind="stable"), raw.X.getnnz(axis=0) > 0].copy()
    STEPS[name](adata := raw.copy())
    expected, result = run(raw), run(adata)
    assert expected.diagnostics["calibration"] == "cells, from counts in X"
    assert ("counts in layers['umis']" if "layer" in name else "recovered from X") in result.diagnostics["calibration"]
    np.testing.assert_allclose(result.effect[:CHANGED], expected.effect[:CHANGED], atol=0.02)
    assert abs(result.n_discoveries - expected.n_discoveries) <= 2


@pytest.mark.parametrize("sample_key", [False, "donor"])
def test_a_layer_that_some_cells_lack_is_not_used(sample_key):
    adata = with_layer(small())
    adata.obs["donor"] = (np.arange(adata.n_obs) % 6).astype(str)
    for steps, words in ((normalised, "recovered from X"), (scaled, "means of X")):
        first, second = (whole := steps(adata.copy()))[:300].copy(), whole[300:].copy()
        del second.layers["umis"]
        joined = ad.concat([first, second], join="outer")
        result = run(joined, sample_key=sample_key)
        assert words in result.diagnostics["calibration"]
        assert np.all(result.qvalue[:CHANGED] <= 0.05)
        with refused(joined, "empty for 100 cells"):
            fdrsafe.tl.fdr(joined, counts_layer="umis")


def test_cells_that_were_treated_otherwise_are_noticed_wherever_they_stand():
    adata = small()
    mixed = ad.concat([normalised(adata[:300].copy()), adata[300:]])
    assert "counts" not in run(mixed).diagnostics["calibration"]


@pytest.mark.parametrize("sample_key", [False, "donor"])
def test_a_correction_for_batches_is_not_undone(sample_key):
    adata = normalised(with_layer(small(change=1, lane_effect=0.5)))
    adata = adata[:, adata.X.getnnz(axis=0) > 10].copy()
    adata.obs["lane"] = adata.obs["lane"].astype(str).astype("category")
    adata.obs["donor"] = adata.obs["lane"].astype(str) + adata.obs["kind"].astype(str)
    adata.obs["donor"] += (np.arange(adata.n_obs) % 3).astype(str)
    sc.pp.combat(adata, "lane")
    with pytest.warns(fdrsafe.FdrWarning, match="corrected.*`adjust_for`"):
        kept = run(adata, sample_key=sample_key)
    adjusted = run(adata, sample_key=sample_key, adjust_for="lane")
    assert "means of X" in kept.diagnostics["calibration"]
    assert "layers['umis']" in adjusted.diagnostics["calibration"]
    assert kept.n_discoveries == adjusted.n_discoveries == 0


def inexact(adata):
    """As a removal of ambient RNA leaves them."""
    adata.X.data *= np.random.default_rng(0).uniform(0.8, 1, adata.X.nnz).astype(np.float32)
    return normalised(adata)


@pytest.mark.parametrize(("steps", "words"), [(scaled, "means of X"), (inexact, "shares of X")])
def test_without_counts_unequal_depths_bring_a_warning(steps, words):
    result = run(steps(small()))
    assert words in result.diagnostics["calibration"]
    assert np.all(result.qvalue[:CHANGED] <= 0.05)
    assert np.isnan(result.effect).all() if steps is scaled else abs(np.median(result.effect[:CHANGED]) - 1.3) < 0.2
    with pytest.warns(fdrsafe.FdrWarning, match="differ in depth.*counts_layer"):
        run(steps(small(depth=0.4)))


def test_the_depth_of_residuals_is_read_from_obs():
    adata = small(depth=0.4)
    adata = adata[:, adata.X.getnnz(axis=0) > 0].copy()
    adata.obs["total_counts"] = adata.X.sum(axis=1).A1
    sc.experimental.pp.normalize_pearson_residuals(adata)
    with pytest.warns(fdrsafe.FdrWarning, match="differ in depth"):
        assert run(adata).diagnostics["depth_ratio"] < 0.6


def test_the_user_has_the_last_word():
    adata = with_layer(small())
    adata.raw, adata.layers["others"] = adata.copy(), adata.X[::-1]
    making.rank(normalised(adata), groups=["a"], use_raw=False)
    expected = fdrsafe.get.result(fdrsafe.tl.fdr(adata, copy=True))
    for name, words in (("umis", "in layers['umis']"), ("raw", "in raw"), ("X", "recovered from X")):
        result = fdrsafe.get.result(fdrsafe.tl.fdr(adata, counts_layer=name, copy=True))
        assert result.diagnostics["calibration"].endswith(words)
        np.testing.assert_array_equal(result.fdr, expected.fdr)
    with pytest.warns(fdrsafe.FdrWarning, match="hardly follow"):
        fdrsafe.tl.fdr(adata, counts_layer="others")
    assert adata.uns["fdrsafe"]["params"]["counts_layer"] == "others"


@pytest.mark.parametrize(
    ("name", "words"),
    [("nothing", "lacks.*'X', 'umis'"), ("X", "neither counts"), (True, "must name"), (3, "must name")],
)
def test_a_wrong_counts_layer_is_refused(name, words):
    adata = making.rank(scaled(with_layer(small())), groups=["a"])
    with refused(adata, words):
        fdrsafe.tl.fdr(adata, counts_layer=name)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("test", "tie_correct"),
    [("t-test", False), ("t-test_overestim_var", False), ("wilcoxon", False), ("wilcoxon", True)],
)
def test_the_scores_are_those_of_scanpy(test, tie_correct, signed, monkeypatch):
    monkeypatch.setattr(_scores, "_BLOCK_VALUES", 2000)
    adata = making.cells((30, 90), 200)
    if signed:
        adata.X.data = np.round(adata.X.data, 1) * np.random.default_rng(0).choice([-1, 1], adata.X.nnz)
        adata.X.eliminate_zeros()
    making.rank(adata, method=test, tie_correct=tie_correct)
    theirs = sc.get.rank_genes_groups_df(adata, "a").set_index("names").loc[adata.var_names]
    in_group = (adata.obs["kind"] == "a").to_numpy()
    ours = score(sparse.csc_array(adata.X), in_group, test, tie_correct=tie_correct)
    for name in ("scores", "pvals", *(() if signed else ["logfoldchanges"])):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3, atol=1e-4)
