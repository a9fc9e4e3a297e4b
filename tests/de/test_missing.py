"""Missing values are missing."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import fdrsafe
from making_bulk import N_CHANGED, assert_finds, bulk, compared, factorial, signed_effect
from making_studies import CONTRAST, study

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
PAIR = ["arm", "b", "a"]


def intensities(replicates=5, lacking=0.15, change=2):
    obs, rng = factorial(replicates, arm=["a", "b"]), np.random.default_rng(0)
    adata = bulk(obs)
    adata.X = rng.normal(22, 2, 600) + rng.normal(0, 0.3, adata.shape)
    adata.X[replicates:, :N_CHANGED] += change * (-1) ** np.arange(N_CHANGED)
    adata.X[rng.random(adata.shape) < lacking] = np.nan
    return adata


@pytest.mark.parametrize(("replicates", "lacking"), [(5, 0.15), (20, 0.3)], ids=["some complete", "none complete"])
def test_a_gene_is_tested_on_the_samples_that_have_it(replicates, lacking):
    adata = intensities(replicates, lacking)
    adata.X[1:replicates, -1] = adata.X[:, -2] = np.nan
    result = compared(adata, PAIR, counts_layer=False)
    assert_finds(result)
    assert np.isnan(result.fdr[-2:]).all()
    assert result.n_tests > 580
    assert np.nanstd(result.z[N_CHANGED:]) == pytest.approx(1, abs=0.08)
    means = adata.to_df().groupby(adata.obs["arm"], observed=True).mean()
    tested = ~np.isnan(result.fdr)
    np.testing.assert_allclose(result.reported["mean_difference"][tested], means.diff().iloc[1][tested], atol=1e-6)
    assert signed_effect(result) == pytest.approx(2, abs=0.1)


def test_effects_and_thresholds_are_in_the_matrixs_units():
    adata = intensities()
    assert_finds(expected := compared(adata, PAIR, counts_layer=False, min_effect=1), most_false=3)
    assert compared(adata, PAIR, counts_layer=False, min_effect=3).n_discoveries == 0
    adata.X = 100 * adata.X - 2200
    found = compared(adata, PAIR, counts_layer=False, min_effect=100)
    np.testing.assert_allclose([found.fdr, found.effect / 100], [expected.fdr, expected.effect], atol=0.01)
    assert "difference in means" in fdrsafe.pl.volcano(adata).get_xlabel()
    assert "a difference in means of at most 100" in repr(found)


@pytest.mark.parametrize("holder", ["-inf", "csc", "dask", "reversed"])
def test_any_holder_of_missing_values_gives_the_same(holder):
    adata = intensities()
    expected = compared(adata, PAIR, counts_layer=False).to_frame()["fdr"]
    if holder == "reversed":
        adata = adata[::-1, ::-1].copy()
    else:
        make = {"-inf": lambda x: np.nan_to_num(x, nan=-np.inf), "csc": sparse.csc_matrix}
        adata.X = make.get(holder, lambda x: da.from_array(x, chunks=(-1, 250)))(adata.X)
    found = compared(adata, PAIR, counts_layer=False).to_frame()["fdr"]
    np.testing.assert_allclose(found[expected.index], expected, atol=1e-6)


def test_a_donors_mean_is_over_the_cells_that_have_a_value():
    adata = study(n_cells=20)
    adata.X = np.log1p(adata.X.toarray()) - 5
    gone = (np.arange(adata.n_obs) % 2 == 0) & (adata.obs["condition"] == "ill").to_numpy()
    adata.X[np.ix_(gone, np.arange(100, 250))] = np.nan
    adata.X[(adata.obs["donor"] == "d0").to_numpy(), 20:120] = np.nan
    fdrsafe.tl.compare(adata, CONTRAST, sample_key="donor", groupby="type", counts_layer=False, n_jobs=1)
    assert (adata.var["fdr_T"][:30] < 0.05).all()
    assert (adata.var["fdr_T"][40:] < 0.2).sum() <= 2


def test_a_missing_count_is_no_zero():
    adata = bulk(factorial(4, arm=["a", "b"]))
    adata.X[:3, :100] = np.nan
    with pytest.warns(fdrsafe.FdrWarning, match="Some counts are missing"):
        result = compared(adata, PAIR)
    assert np.isnan(result.fdr[:100]).all()
    assert (result.n_tests, result.n_discoveries) == (500, 0)


@pytest.mark.filterwarnings("ignore:The (statistics|generator):fdrsafe.FdrWarning")
@pytest.mark.parametrize(("change", "words"), [(np.exp2, "Take logarithms"), (np.nan_to_num, "Set them to NaN")])
def test_intensities_that_are_not_ready_are_named(change, words):
    adata = intensities()
    adata.X = change(adata.X)
    with pytest.warns(fdrsafe.FdrWarning, match=words):
        compared(adata, PAIR, counts_layer=False)
