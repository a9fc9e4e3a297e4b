import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats

import fdrsafe
import making
from fdrsafe._stats import t_to_z
from fdrsafe.engine import _chunks


def calibration_of(adata):
    return set(fdrsafe.get.summary_df(adata)["calibration"])


@pytest.mark.slow
@pytest.mark.slow
@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
@pytest.mark.parametrize("sizes", [(200, 200), (60, 340)], ids=str)
def test_the_error_rate_on_simulated_counts(test, sizes):
    def run(seed, n_changed):
        adata = making.rank(making.cells(sizes, 3000, n_changed, seed), method=test, groups=["a"])
        fdrsafe.tl.fdr(adata)
        return adata.var["changed"][fdrsafe.get.genes(adata, rule="global")]

    assert sum(len(run(seed, 0)) > 0 for seed in range(10)) <= 1
    planted = [run(seed, 100) for seed in range(10)]
    assert np.mean([1 - found.mean() for found in planted]) <= 0.08
    assert min(found.sum() for found in planted) >= 85


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_the_fallback_is_safe_where_scanpys_own_adjustment_is_not(test):
    adata = making.rank(making.cells((40, 460), 4000, 40), method=test, groups=["a"])
    with pytest.warns(fdrsafe.FdrWarning, match="counts were not used"):
        fdrsafe.tl.fdr(adata, n_permutations=0)
    table = fdrsafe.get.fdr_df(adata).join(adata.var["changed"], on="names")
    found = table["changed"][table["qvalue"] <= 0.05]
    assert found.sum() >= 20
    assert (~found).sum() <= 4
    if test == "t-test":
        assert (~table["changed"][table["pvals_adj"] < 0.05]).sum() > 100


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_among_genes_with_one_detection_count_the_fdr_follows_z(ranked, test):
    fdrsafe.tl.fdr(ranked, test)
    table = fdrsafe.get.fdr_df(ranked, details=True).dropna().sort_values("z", key=abs)
    steps = table.groupby(["group", "covariate", np.sign(table["z"])], observed=True)["fdr"].diff()
    assert steps.max() <= 1e-12


@pytest.mark.parametrize(
    "container",
    [
        lambda x: x.toarray(),
        lambda x: x.tocsc(),
        lambda x: sparse.csr_array(x, dtype=np.float64),
        lambda x: da.from_array(x.toarray(), chunks=(150, 400)),
        lambda x: da.from_array(x, chunks=(150, -1), asarray=False),
        lambda x: da.from_array(x.tocsc(), chunks=(-1, 250), asarray=False),
    ],
    ids=["dense", "csc", "csr_array", "dask dense", "dask sparse", "dask by gene"],
)
def test_every_container_gives_the_same(ranked, estimated, container, monkeypatch):
    monkeypatch.setattr(_chunks, "_ENTRIES", 50_000)
    ranked.X = container(ranked.X)
    fdrsafe.tl.fdr(ranked)
    making.assert_same_results(ranked, estimated, rounding=True)


@pytest.mark.parametrize("layout", ["csr", "csc", "dense"])
def test_a_backed_matrix_is_read_twice_in_pieces(ranked, estimated, layout, tmp_path, monkeypatch):
    ranked.X = ranked.X.toarray() if layout == "dense" else ranked.X.asformat(layout)
    ranked.write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    pieces = making.watch_reads(monkeypatch, 50_000)
    fdrsafe.tl.fdr(backed)
    making.assert_same_results(backed, estimated, rounding=True)
    assert max(pieces) <= 50_000
    assert sum(pieces) == 2 * ranked.n_obs * ranked.n_vars
    making.assert_same_results(fdrsafe.tl.fdr(backed, copy=True), backed)


def test_a_layer_and_a_matrix_that_has_moved(ranked, estimated):
    ranked.layers["log"] = ranked.X.copy()
    ranked.X = ranked.X[::-1]
    making.assert_same_results(fdrsafe.tl.fdr(ranked, copy=True), estimated)
    fdrsafe.tl.fdr(making.rank(ranked, method="wilcoxon", layer="log"))
    making.assert_same_results(ranked, estimated)


def test_scaled_data_keep_their_detection_counts(ranked, estimated):
    ranked.X = ranked.X.toarray().astype(float)
    sc.pp.scale(ranked)
    fdrsafe.tl.fdr(making.rank(ranked, method="wilcoxon"))
    result = fdrsafe.get.result(ranked, "a")
    np.testing.assert_array_equal(result.covariate, fdrsafe.get.result(estimated, "a").covariate)
    assert np.all(result.qvalue[ranked.var["changed"]] <= 0.05)


def without_matrix(adata):
    return ad.AnnData(obs=adata.obs, var=adata.var, uns=adata.uns)


def changed(**fields):
    def change(adata):
        for name, make in fields.items():
            setattr(adata, name, make(adata))
        return adata

    return change


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
@pytest.mark.parametrize(
    "change",
    [
        lambda adata: adata[:300].copy(),
        lambda adata: adata[adata.obs["kind"] != "a"].copy(),
        lambda adata: adata[:, :500].copy(),
        without_matrix,
        changed(X=lambda adata: sparse.csr_matrix(sparse.diags(np.linspace(0.5, 2, adata.n_obs)) @ adata.X)),
        changed(obs=lambda adata: adata.obs[[]]),
        changed(obs=lambda adata: adata.obs.assign(kind=adata.obs["kind"].to_numpy()[::-1])),
    ],
    ids=["fewer cells", "group gone", "fewer genes", "no X", "rescaled", "no labels", "other labels"],
)
def test_a_matrix_that_does_not_reproduce_the_scores_is_not_used(ranked, test, change):
    expected = fdrsafe.tl.fdr(ranked, test, n_permutations=0, copy=True).var.filter(like="fdr_")
    adata = change(ranked)
    with pytest.warns(fdrsafe.FdrWarning, match="counts were not used"):
        fdrsafe.tl.fdr(adata, test)
    assert not any("cells, from" in how for how in calibration_of(adata))
    np.testing.assert_array_equal(adata.var[expected.columns], expected.loc[adata.var_names])


def test_a_view_leaves_its_parent_alone(ranked, estimated):
    view = ranked[:, :]
    fdrsafe.tl.fdr(view)
    making.assert_same_results(view, estimated)
    assert "fdrsafe" not in ranked.uns
    assert "fdr_a" not in ranked.var


@pytest.mark.parametrize("df", [4, 10, 30, 3000])
def test_the_quick_t_to_z(df):
    t = np.linspace(0.1, 12, 50)
    np.testing.assert_allclose(t_to_z(t, np.full(50, df)), stats.norm.isf(stats.t.sf(t, df)), atol=2e-3)


def test_genes_that_move_as_one_are_no_discoveries():
    """In Pearson residuals, every rare gene ranks the cells by depth."""
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0, 0.5, 600)
    adata = ad.AnnData(rng.poisson(np.outer(depth, rng.lognormal(-3.5, 1.5, 1500))).astype(np.float32))
    adata = adata[:, (adata.X > 0).sum(axis=0) >= 3].copy()
    sc.experimental.pp.normalize_pearson_residuals(adata)
    # The most lopsided of 100 random groups, as one among a screen's would be.
    drawn = [rng.permutation(600) < 40 for _ in range(100)]
    adata.obs["kind"] = pd.Categorical(np.where(min(drawn, key=lambda group: np.log(depth[group]).sum()), "a", "b"))
    fdrsafe.tl.fdr(making.rank(adata, method="wilcoxon", groups=["a"]))
    result = fdrsafe.get.result(adata)
    assert abs(np.median(adata.uns["rank_genes_groups"]["scores"]["a"])) > 1.7
    assert result.n_discoveries == 0
    assert result.pi0 > 0.9


@pytest.mark.parametrize(("spoilt", "value"), [(100, 0), (2, 0.123)], ids=["zeros for NaN", "a few others"])
def test_some_unmatched_scores_do_not_condemn_a_matrix(ranked, spoilt, value):
    ranked.uns["t-test"]["scores"]["a"][-spoilt:] = value
    fdrsafe.tl.fdr(ranked, "t-test", groups="a")
    assert all("cells, from" in how for how in calibration_of(ranked))


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_values_that_are_not_finite_cost_only_their_own_genes(ranked, test):
    ranked.X.data[[5, 9000]] = np.nan, np.inf
    before = ranked.X.copy()
    fdrsafe.tl.fdr(ranked, test)
    assert all("cells, from" in how for how in calibration_of(ranked))
    assert ranked.var["fdr_a"][ranked.var["changed"]].median() < 0.01
    np.testing.assert_array_equal(ranked.X.data, before.data)


@pytest.mark.parametrize("reference", ["rest", "0"])
@pytest.mark.slow
def test_a_result_depends_on_its_own_input_alone_among_many_groups(reference, monkeypatch):
    adata = making.cells((300, 2700), 320, 20)
    adata.obs["guide"] = np.where(adata.obs["kind"] == "a", 7, np.arange(adata.n_obs) % 70).astype(str)
    making.rank(adata, "guide", reference=reference)
    fdrsafe.tl.fdr(adata, n_synthetic=0, sample_key=False)
    alone = fdrsafe.tl.fdr(adata, groups="7", n_synthetic=0, sample_key=False, copy=True)
    making.assert_same_results(alone, adata, group="7")
    assert calibration_of(adata) == {"cells, from counts recovered from X"}

    making.watch_reads(monkeypatch, 100_000)
    reordered = adata[:, np.random.default_rng(0).permutation(adata.n_vars)].copy()
    for layout in ("csr", "csc"):
        reordered.X = reordered.X.asformat(layout)
        fdrsafe.tl.fdr(reordered, groups="7", n_synthetic=0, sample_key=False)
        np.testing.assert_allclose(reordered.var.loc[adata.var_names, "fdr_7"], adata.var["fdr_7"], atol=1e-5)


def test_a_number_of_permutations_is_still_accepted(ranked, estimated):
    making.assert_same_results(fdrsafe.tl.fdr(ranked, n_permutations=300, copy=True), estimated)
