import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fdrsafe
import making


@pytest.fixture(params=["adaptive", "paper"])
def estimate(request):
    return lambda *arguments, **options: fdrsafe.estimate(*arguments, method=request.param, **options)


@given(st.integers(0, 10_000), st.sampled_from(["adaptive", "paper"]), st.sampled_from([0, 1, 9]), st.floats(0, 0.7))
def test_invariants(seed, method, decimals, share):
    z = np.round(making.statistics(300, seed, share), decimals)
    result = fdrsafe.estimate(z, method=method, n_synthetic=2)
    assert np.all((result.fdr >= 0) & (result.fdr <= 1))
    assert 0 <= result.pi0 <= 1
    np.testing.assert_allclose(result.Fdr, [result.fdr[np.abs(z) >= abs(value)].mean() for value in z])
    np.testing.assert_allclose(result.qvalue, [result.fdr[result.fdr <= value].mean() for value in result.fdr])
    order = np.random.default_rng(seed).permutation(len(z))
    shuffled = fdrsafe.estimate(z[order], method=method, n_synthetic=2)
    np.testing.assert_array_equal(shuffled.to_frame(), result.to_frame().iloc[order])


def test_containers_and_types(estimate):
    z = np.round(making.statistics() * 4).astype(int)
    expected = estimate(z.astype(float)).fdr
    named = pd.Series(z, [f"g{i}" for i in range(len(z))], dtype="Int64")
    for values in (z.tolist(), z.copy(), z.astype(np.float32), named):
        np.testing.assert_array_equal(estimate(values).fdr, expected)
        np.testing.assert_array_equal(values, z)
    assert estimate(named).to_frame().index.equals(named.index)


def test_missing_and_infinite(estimate):
    z = making.statistics()
    result = estimate([np.nan, np.inf, -np.inf, *z])
    assert np.isnan(result.to_frame().iloc[0]).all()
    assert result.fdr[1:3].max() < 1e-6
    assert np.abs(result.fdr[3:] - estimate(z).fdr).mean() < 0.01


@pytest.mark.parametrize("share", [0, 0.15])
@pytest.mark.parametrize("outliers", [[30, -45, 60], [30, -200, 1e3, 1e4, -1e6]])
def test_outliers_and_jitter_barely_move_the_core(estimate, share, outliers):
    z = making.statistics(3000, share=share)
    result = estimate(np.append(z, outliers))
    assert result.fdr[len(z) :].max() < 0.01
    assert np.abs(result.fdr[: len(z)] - estimate(z).fdr).mean() < 0.03
    jitter = np.random.default_rng(1).normal(0, 1e-3, len(z) + len(outliers))
    assert np.abs(estimate(np.append(z, outliers) + jitter).fdr - result.fdr).mean() < 0.02


def test_mostly_non_null(estimate):
    rng = np.random.default_rng(0)
    z = rng.normal(np.repeat([-5, 5, 0], [800, 800, 400]))
    result = estimate(z)
    assert result.pi0 == pytest.approx(0.2, abs=0.06)
    assert np.mean(result.fdr[:1600] < 0.2) > 0.97


@pytest.mark.parametrize("scale", [0.3, 0.5, 0.7])
def test_a_dip_at_zero(estimate, scale):
    z = np.random.default_rng(0).normal(np.repeat([-1, 1], 1000), scale)
    with pytest.warns(fdrsafe.FdrWarning, match="null"):
        assert np.isfinite(estimate(z).fdr).all()


@pytest.mark.parametrize("shape", [(2, 2), (0.5, 0.5)], ids=["hill", "U"])
def test_odd_pvalue_histograms(estimate, shape):
    result = estimate(pd.DataFrame({"p": np.random.default_rng(0).beta(*shape, 2000)}))
    assert np.isfinite(result.fdr).all()
    assert result.diagnostics["null_scale"] > 0


@pytest.mark.parametrize("ties", [lambda z: np.round(z), lambda z: np.where(np.arange(len(z)) % 3, z, 0)])
def test_heavy_ties_make_no_discoveries_of_noise(ties):
    assert fdrsafe.estimate(ties(making.statistics(3000, share=0))).n_discoveries == 0
    assert fdrsafe.estimate(ties(making.statistics(3000))).n_discoveries > 200


def test_no_pvalue_near_one(estimate):
    z = stats.norm.isf(np.linspace(0.02, 0.9, 50) / 2) * np.tile([1, -1], 25)
    with pytest.warns(fdrsafe.FdrWarning, match="fewer than 200"):
        result = estimate(z)
    assert result.pi0 > 0.7
    assert result.n_discoveries == 0


def test_noise(estimate):
    result = estimate(making.statistics(2000, share=0))
    assert result.pi0 > 0.93
    assert result.n_discoveries == 0


def test_each_test_can_have_its_own_df():
    df = np.tile([3, 30], 500)
    z = making.statistics()
    t = np.sign(z) * stats.t.isf(stats.norm.sf(np.abs(z)), df)
    np.testing.assert_allclose(fdrsafe.estimate(t, df).statistic, z, rtol=1e-6)


Z = making.statistics()


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([], {}, "at least 20"),
        (Z[:19], {}, "at least 20"),
        ([np.nan] * 500, {}, "at least 20"),
        ([1.0] * 500, {}, "All statistics equal"),
        (Z[np.abs(Z) > 2], {}, "hits only"),
        (Z**2, {}, "unsigned"),
        (np.append(Z**2, -0.003), {}, "unsigned"),
        (Z.reshape(2, -1), {}, "one-dimensional"),
        (["a"] * 500, {}, "must be numbers"),
        (Z, {"df": 0}, "positive"),
        (Z, {"df": [3, 4]}, "2 values"),
        (Z, {"df": 3, "pvalue_function": abs}, "only one"),
        (Z, {"pvalue_function": abs}, "between 0 and 1"),
        (Z, {"covariate": Z[:5]}, "5 values"),
        (Z, {"covariate": np.where(Z > 0, Z, np.nan)}, "missing"),
        (Z, {"method": "best"}, "method"),
        (Z, {"method": "paper", "null": "empirical"}, "belong to"),
        (Z, {"ensemble_size": 0}, "at least 1"),
        (Z, {"n_synthetic": 1.5}, "whole number"),
        (Z, {"grid": []}, "no model"),
        (Z, {"n_jobs": 0}, "n_jobs"),
        (Z, {"pvalue_col": "p"}, "DataFrame"),
    ],
)
def test_refusals(values, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fdrsafe.estimate(values, **options)
