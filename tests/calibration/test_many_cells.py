"""Comparisons large enough for their common genes to be shuffled in a sample of the cells."""

import numpy as np
import pytest
import scanpy as sc
from scipy import sparse, stats

import fdrsafe
import making
from fdrsafe.calibration.cells import _sketch
from fdrsafe.calibration.cells._ranks import rank_columns

SIZES = {"a": 500, "b": 30, "c": 2470, "d": 13_000}


@pytest.fixture(scope="module")
def counts():
    return making.cells(tuple(SIZES.values()), 320, 20)


def z_of(adata, **options):
    fdrsafe.tl.fdr(adata, n_permutations=300, **options)
    groups = fdrsafe.get.summary_df(adata)
    assert set(groups["calibration"]) == {"300 permutations"}
    return np.array([fdrsafe.get.result(adata, group).z for group in groups.index])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "t-test"},
        {"method": "t-test_overestim_var"},
        {"method": "wilcoxon"},
        {"method": "wilcoxon", "tie_correct": True, "reference": "c"},
    ],
    ids=str,
)
def test_the_sample_gives_the_null_of_shuffling_all_cells(counts, options, monkeypatch):
    adata = making.rank(counts.copy(), **options)
    sampled = z_of(adata)
    assert set(adata.var_names[adata.var["changed"]]) <= set(fdrsafe.get.genes(adata, "a"))
    monkeypatch.setattr(_sketch, "_LEAST_VALUES", 10**9)
    exact = z_of(adata)
    errors = np.where(np.abs(exact) < 3, sampled - exact, np.nan)
    assert 0 < np.sqrt(np.nanmean(errors**2, axis=1)).max() < 0.05


@pytest.mark.slow
def test_heavy_tails_are_not_taken_for_common_genes(counts, monkeypatch):
    """Pearson residuals have no zeros, but a rare gene's t still rests on a few cells."""
    adata = counts[:, ~counts.var["changed"] & (counts.X.getnnz(axis=0) > 0)].copy()
    adata.X = np.rint(np.expm1(adata.X.toarray()))
    sc.experimental.pp.normalize_pearson_residuals(adata)
    sampled = z_of(making.rank(adata, groups=["c"]))
    monkeypatch.setattr(_sketch, "_LEAST_VALUES", 10**9)
    assert np.nanmax(np.abs(sampled - z_of(adata))) < 0.2


@pytest.mark.parametrize("reference", ["rest", "d"])
@pytest.mark.slow
def test_a_result_depends_on_its_own_input_alone(counts, reference, monkeypatch):
    adata = making.rank(counts.copy(), reference=reference)
    fdrsafe.tl.fdr(adata)
    alone = fdrsafe.tl.fdr(adata, groups="c", n_jobs=1, copy=True)
    making.assert_same_results(alone, adata, group="c")
    shuffled = adata[:, np.random.default_rng(0).permutation(adata.n_vars)].copy()
    fdrsafe.tl.fdr(shuffled)
    np.testing.assert_array_equal(shuffled.var.loc[adata.var_names, "fdr_c"], adata.var["fdr_c"])
    making.watch_reads(monkeypatch, 300_000)
    for layout in ("csr", "csc"):
        shuffled.X = shuffled.X.asformat(layout)
        fdrsafe.tl.fdr(shuffled)
        np.testing.assert_allclose(shuffled.var.loc[adata.var_names, "fdr_c"], adata.var["fdr_c"], atol=1e-3)


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
@pytest.mark.slow
def test_scaled_data_in_chunks_keep_their_detection_counts(counts, test, monkeypatch):
    adata = counts.copy()
    adata.X = adata.X.toarray().astype(float)
    sc.pp.scale(adata)
    making.watch_reads(monkeypatch, 300_000)
    fdrsafe.tl.fdr(making.rank(adata, method=test, groups=["a"]))
    result = fdrsafe.get.result(adata)
    tested = ~np.isnan(result.fdr)
    np.testing.assert_array_equal(result.covariate[tested], counts.X.getnnz(axis=0)[tested])


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_a_changed_matrix_is_noticed_although_few_genes_are_ranked(counts, test):
    adata = making.rank(counts.copy(), method=test, groups=["c"])
    adata.X = sparse.csr_matrix(sparse.diags(np.linspace(0.5, 2, adata.n_obs)) @ adata.X)
    with pytest.warns(fdrsafe.FdrWarning, match="does not reproduce"):
        fdrsafe.tl.fdr(adata)


@pytest.mark.slow
def test_more_groups_than_have_dense_sums(counts):
    adata = counts[:3000].copy()
    adata.obs["guide"] = (np.arange(adata.n_obs) % 70).astype(str)
    making.rank(adata, "guide", reference="0")
    fdrsafe.tl.fdr(adata, n_permutations=20, n_synthetic=0)
    alone = fdrsafe.tl.fdr(adata, groups="7", n_permutations=20, n_synthetic=0, copy=True)
    making.assert_same_results(alone, adata, group="7")
    assert set(fdrsafe.get.summary_df(adata)["calibration"]) == {"20 permutations"}


def test_ranks_are_scipys_for_short_long_and_empty_columns():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40_000, 12)).round(2) * (rng.random((40_000, 12)) < rng.choice([0, 1e-3, 0.4, 1], 12))
    detected = (values != 0).sum(axis=0)
    block = sparse.csr_array(values.astype(np.float32))
    ranks, _ = rank_columns(block, detected, len(values) - detected, np.full(12, 0.5))
    assert {0, 1} <= set(np.rint(detected / len(values)))
    np.testing.assert_allclose(ranks, stats.rankdata(values, axis=0)[values != 0])
