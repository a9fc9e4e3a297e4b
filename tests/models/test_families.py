import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import making
from fdrsafe import FdrWarning, models
from fdrsafe.models import Statistics
from fdrsafe.models._grenander import Grenander
from fdrsafe.models._model import GridFits

ON_Z = [models.locfdr, models.fdrtool, models.mixture, models.effects]


@given(st.integers(0, 1000), st.sampled_from([1, 8]), st.sampled_from([1, 6]))
def test_the_shared_majorant_is_the_plain_one(seed, spread, decimals):
    rng = np.random.default_rng(seed)
    z = np.sort(np.round(np.append(rng.normal(size=500), rng.normal(2, spread, 100)), decimals))
    grid, truth = models.grid("fdrtool", cutoff_method=["pct0"], pct0=[0.5, 0.7, 0.9]), np.exp(-(z**2) / 8)
    for model, loss in zip(grid, GridFits(grid, [Statistics(z)]).losses([truth])[0], strict=True):
        alone = models.fdrtool(z, **model.params)
        np.testing.assert_allclose(alone.fdr, plain_fdrtool(z, alone), atol=1e-5)
        assert loss == pytest.approx(np.mean((alone.fdr - truth) ** 2), abs=1 / len(z))


@given(st.integers(0, 1000), st.sampled_from([1, 8]), st.sampled_from([1, 6]))
def test_candidates_from_a_narrower_null_give_every_test_the_same_slope(seed, spread, decimals):
    rng = np.random.default_rng(seed)
    sizes = np.sort(np.abs(np.round(np.append(rng.normal(size=500), rng.normal(2, spread, 100)), decimals)))[::-1]
    for scale in (0.9, 1.1, 1.4):
        shared, own = (Grenander(sizes, smallest).majorant(scale, 0.85) for smallest in (0.7, scale))
        np.testing.assert_allclose(*(np.repeat(each.slopes, np.diff(each.bounds)) for each in (shared, own)), rtol=1e-6)


def test_statistics_that_differ_only_in_the_last_digit():
    z = np.repeat(making.statistics(1000), 8)
    nudged = z + np.arange(len(z)) % 8 * np.spacing(z)
    assert np.abs(models.fdrtool(nudged).fdr - models.fdrtool(z).fdr).mean() < 0.02


def plain_fdrtool(z, fit):
    """Grenander's estimator on all tests, straight from its description."""
    if fit.pi0 == 1:
        return np.ones(len(z))
    pvalues = np.maximum(2 - 2 * stats.norm.cdf(np.abs(z) / fit.null_scale), np.finfo(float).eps)
    x, counts = np.unique(pvalues, return_counts=True)
    y = np.maximum(np.minimum(np.cumsum(counts) / len(z), 1 - fit.pi0 + fit.pi0 * x), fit.pi0 * x)
    x, y = np.concatenate([[0], x[x < 1], [1]]), np.concatenate([[0], y[x < 1], [1]])
    y[-2] = 1 - fit.pi0 + fit.pi0 * x[-2]
    slopes = optimize.isotonic_regression(np.diff(y) / np.diff(x), weights=np.diff(x), increasing=False).x
    segment = np.where(pvalues <= np.finfo(float).eps, 0, np.searchsorted(x, pvalues).clip(max=len(slopes) - 1))
    return np.minimum(1, fit.pi0 / slopes[segment])


@pytest.mark.parametrize("outlier", [0, 1e6])
def test_scoring_without_expansion_gives_the_expanded_loss(outlier):
    values = np.sort(np.append(making.statistics(3000), outlier))
    truth = np.exp(-(np.minimum(values, 50) ** 2) / 8)
    fits = GridFits(
        models.paper_grid() + models.adaptive_grid() + models.adaptive_grid(["theoretical", "tame", "wide", "peaked"]),
        [Statistics(values)],
    )
    expanded = fits.losses([truth], lambda fdr, true: np.mean((fdr - true) ** 2))
    np.testing.assert_allclose(fits.losses([truth]), expanded, rtol=0.01)


@pytest.mark.parametrize("model", ON_Z)
def test_missing_and_infinite_values_leave_the_rest_alone(model):
    z = making.statistics()
    fit = model([np.nan, np.inf, *z])
    np.testing.assert_array_equal(fit.fdr, [np.nan, 0, *model(z).fdr])


@pytest.mark.parametrize("model", [*ON_Z, models.qvalue])
@pytest.mark.parametrize("values", [[], [0.1, 0.2], [0.5] * 500])
def test_too_little_to_fit(model, values):
    with pytest.raises(models.ModelError):
        model(values)


def test_a_model_that_fails_says_why():
    humps = np.random.default_rng(0).normal(np.repeat([-3, 3], 500))
    with pytest.raises(models.ModelError, match="not concave"):
        models.locfdr(humps, nulltype=2)
    with pytest.raises(models.ModelError, match="interquartile range is zero"):
        models.fdrtool(np.append(np.zeros(900), np.arange(100)))


def test_locfdr_nulls_recover_the_truth():
    z = np.random.default_rng(0).normal(0.3, 1.2, 50_000)
    for nulltype in (1, 2, 3):
        fit = models.locfdr(z, nulltype=nulltype, bre=200, df=9)
        assert (fit.null_mean, fit.null_scale, fit.pi0) == pytest.approx((0.3, 1.2, 1), abs=0.12)
    theoretical = models.locfdr(making.statistics(20_000), nulltype=0)
    assert (theoretical.null_mean, theoretical.null_scale) == (0, 1)
    assert theoretical.pi0 == pytest.approx(0.85, abs=0.03)


def test_qvalues():
    z = making.statistics()
    p = 2 * stats.norm.sf(np.abs(z))
    storey, strimmer = models.qvalue(p), models.fdrtool(z)
    np.testing.assert_allclose(storey.qvalue, storey.pi0 * stats.false_discovery_control(p))
    assert np.all(np.diff(strimmer.qvalue[np.argsort(-np.abs(z))]) >= -1e-12)
    assert np.all(strimmer.qvalue <= strimmer.fdr + 1e-12)
    assert strimmer.qvalue.max() == pytest.approx(strimmer.pi0, abs=1e-3)


def test_awkward_pvalues():
    p = np.random.default_rng(0).uniform(0, 0.9, 50)
    assert models.qvalue(p).pi0 == 1
    fit = models.qvalue([0, np.nan, 1 + 1e-12, *p])
    assert fit.fdr[0] < 0.01
    assert np.isnan(fit.fdr).tolist() == [False, True] + [False] * 51
    with pytest.raises(ValueError, match="between 0 and 1"):
        models.qvalue([1.5, *p])


def test_fdrtool_warns_of_few_statistics():
    with pytest.warns(FdrWarning, match="fewer than 200"):
        models.fdrtool(making.statistics(100))


@pytest.mark.parametrize(
    ("family", "params"),
    [
        ("locfdr", {"nulltype": 4}),
        ("locfdr", {"bins": 9}),
        ("qvalue", {"adj": 0}),
        ("mixture", {"null": "x"}),
        ("ashr", {}),
    ],
)
def test_unknown_settings(family, params):
    with pytest.raises(ValueError, match=next(iter(params), family)):
        models.Model(family, **params)
