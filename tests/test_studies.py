import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import average_precision_score, roc_auc_score

from fdrsafe import studies


@pytest.mark.parametrize("name", studies.SCENARIOS)
def test_the_true_fdr_is_calibrated(name):
    run = studies.scenario(name, 50_000, rng=0)
    table = studies.local_calibration(run.fdr, run.non_null).query("n_tests > 500")
    np.testing.assert_allclose(table["observed"], table["estimated"], atol=0.05)
    overall = studies.global_calibration(run.fdr, run.non_null)
    assert (overall["observed"] - overall["estimated"]).abs().max() < 0.02


def test_the_correlated_study():
    rng = np.random.default_rng(0)
    independent = rng.normal(size=(3000, 3000))
    run = studies.correlated(independent, rng=0)
    assert stats.kstest(run.statistics[~run.non_null], stats.t(run.df).cdf).pvalue > 0.01
    assert (run.non_null.mean(), np.mean(run.statistics[run.non_null] > 0)) == pytest.approx((0.2, 0.8), abs=0.04)
    alike = studies.correlated(np.tile(independent[:, :1], 50), pi0=1, rng=0)
    assert np.ptp(alike.statistics) < 1e-9


def test_metrics_against_their_definitions():
    run = studies.symmetric(300, rng=0)
    fdr, null = run.fdr.round(1), ~run.non_null
    assert studies.roc_auc(fdr, run.non_null) == pytest.approx(roc_auc_score(null, fdr))
    assert studies.pr_auc(fdr, run.non_null) == pytest.approx(average_precision_score(null, fdr))
    assert studies.brier_score([0.2, 1, np.nan], [True, False, True]) == pytest.approx(0.02)
    assert studies.fdr_rmse([0, 1], [0.3, 0.6]) == pytest.approx(np.sqrt(0.125))
    np.testing.assert_allclose(
        studies.empirical_tail_fdr([-3, 2, 1, -1], [True, False, True, False]), [0, 0.5, 0.5, 0.5]
    )
    assert studies.tail_fdr_rmse([0, 0.5], [3, 1], [True, False]) == pytest.approx(np.sqrt(0.25**2 / 2))
    lists = studies.classification([0.01, 0.15, 0.5, 0.9], [True, False, True, False], pi0=0.75)
    assert lists[["true", "false"]].to_numpy().tolist() == [[1, 1], [1, 0], [1, 1], [1, 0]]


def test_compare():
    table = studies.compare(studies.asymmetric(rng=0))
    assert len(table) == 10
    assert table.notna().all().all()
    single_models = ["locfdr", "fdrtool", "selection-only", "oracle"]
    assert table.loc[single_models, "fdr_rmse"].idxmin() == "oracle"
    assert table.loc["paper", "fdr_rmse"] < table.loc["aggregation-all", "fdr_rmse"]
