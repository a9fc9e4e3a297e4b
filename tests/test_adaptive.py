import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe
import making
from fdrsafe import studies

LIMITS = {
    "symmetric": 0.06,
    "asymmetric": 0.06,
    "wide": 0.05,
    "narrow": 0.05,
    "overlap": 0.1,
    "dense": 0.035,
    "rare": 0.03,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LIMITS)
def test_accuracy(name):
    runs = [studies.scenario(name, rng=seed) for seed in range(15)]
    assert np.median([studies.fdr_rmse(fdrsafe.estimate(run.statistics).fdr, run.fdr) for run in runs]) <= LIMITS[name]


@pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
def test_pure_noise_is_nothing():
    results = [fdrsafe.estimate(making.statistics(share=0, seed=seed)) for seed in range(30)]
    assert np.median([result.pi0 for result in results]) >= 0.98
    assert sum(result.n_discoveries > 0 for result in results) <= 1


def test_one_strong_signal_in_noise_is_found():
    result = fdrsafe.estimate(np.append(7, making.statistics(20_000, share=0)))
    assert np.flatnonzero(result.qvalue <= 0.05).tolist() == [0]


def test_weak_tests_among_good_ones_make_no_narrow_null():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=8000) * rng.choice([0.1, 0.25, 0.55, 0.9], 8000)
    assert fdrsafe.estimate(scores).n_discoveries == 0
    scores[:100] += 5
    assert (fdrsafe.estimate(scores).qvalue[100:] <= 0.05).sum() <= 10


def test_a_peaked_null_is_not_taken_for_a_narrow_one():
    rng = np.random.default_rng(0)
    z = np.append(rng.normal(size=800) * rng.choice([0.25, 1], 800), rng.normal(3, 1, 200))
    assert fdrsafe.estimate(z).diagnostics["null_scale"] >= 1


def test_members_are_distinct_and_weighted_by_their_scores():
    members = fdrsafe.estimate(making.statistics()).models
    assert not members[["pi0", "loss"]].duplicated().any()
    assert members["weight"].is_monotonic_decreasing
    assert members["weight"].sum() == pytest.approx(1)
    assert members["weight"].iloc[0] > 1.5 * members["weight"].iloc[-1]


def test_the_choice_of_null():
    wide = making.statistics(4000, share=0) * 1.6
    with pytest.warns(fdrsafe.FdrWarning, match="much wider"):
        assert fdrsafe.estimate(wide).n_discoveries == 0
    assert fdrsafe.estimate(wide, null="theoretical").n_discoveries > 100
    for unit in (0.01, 1.6, 50):
        empirical = fdrsafe.estimate(making.statistics(4000) * unit, null="empirical")
        assert empirical.pi0 == pytest.approx(0.85, abs=0.03)


def test_a_covariate_gives_each_kind_of_gene_its_own_null_and_pi0():
    rng = np.random.default_rng(0)
    covariate = rng.uniform(size=8000)
    changed = rng.uniform(size=8000) < 0.4 * (covariate < 0.3)
    z = rng.normal(size=8000) * (1 + covariate**3) + 3.5 * changed
    result = fdrsafe.estimate(z, covariate=covariate)
    assert studies.brier_score(result.fdr, changed) < 0.5 * studies.brier_score(fdrsafe.estimate(z).fdr, changed)
    assert np.mean(~changed[result.qvalue <= 0.05]) < 0.08


@pytest.mark.parametrize("levels", [2, 7, 400])
def test_like_genes_are_ordered_and_neighbours_are_close(levels):
    z, covariate = making.statistics(6000), np.arange(6000) * levels // 6000
    z[::15] = 2.8
    fdr = fdrsafe.estimate(z, covariate=covariate).fdr
    for level in range(levels):
        for side in (-1, 1):
            like = (covariate == level) & (z * side >= 0)
            assert np.all(np.diff(fdr[like][np.argsort(np.abs(z[like]))]) <= 1e-12)
    if levels == 400:
        assert np.abs(np.diff(fdr[::15])).max() < 0.05


def test_p_values_alone():
    z = making.statistics(2000)
    p = 2 * stats.norm.sf(np.abs(z))
    result = fdrsafe.estimate(pd.DataFrame({"pvalue": p}))
    assert np.all(np.diff(result.fdr[np.argsort(p)]) >= -1e-12)
    assert studies.fdr_rmse(result.fdr, fdrsafe.estimate(pd.DataFrame({"z": z, "pvalue": p})).fdr) < 0.03


def test_a_generator_that_fits_badly_is_reported():
    lopsided = np.random.default_rng(0).exponential(2, 5000) - 0.3
    with pytest.warns(fdrsafe.FdrWarning, match="fits the statistics badly"):
        result = fdrsafe.estimate(np.where(np.arange(5000) % 2, lopsided, 1.5), null="theoretical")
    assert result.diagnostics["generator_misfit"] > 0.05


def test_members_that_disagree_are_reported():
    grid = [lambda z, power=power: (np.exp(-np.abs(z) / power), 0.8) for power in (0.3, 10)]
    with pytest.warns(fdrsafe.FdrWarning, match="disagree"):
        fdrsafe.estimate(making.statistics(), grid=grid, n_synthetic=0)


def expression_table(z, error=0.2):
    columns = {"baseMean": np.arange(len(z)), "log2FoldChange": z * error, "stat": z}
    return pd.DataFrame(columns | {"pvalue": 2 * stats.norm.sf(np.abs(z))})


def bh_list(z):
    return stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) < 0.05


@pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
def test_many_small_changes_are_signal_and_the_summary_gives_the_range():
    rng = np.random.default_rng(0)
    changed = rng.random(15_000) < 0.5
    z = rng.normal(size=15_000) + changed * rng.laplace(0, 2, 15_000)
    result = fdrsafe.estimate(expression_table(z))
    found = changed[result.qvalue <= 0.05]
    assert found.sum() >= changed[bh_list(z)].sum()
    assert np.mean(~found) <= 0.05
    as_signal, as_batch = result.diagnostics["n_if_signal"], result.diagnostics["n_if_batch"]
    assert as_batch < 0.8 * result.n_discoveries
    assert as_signal == pytest.approx(fdrsafe.estimate(expression_table(z), null="theoretical").n_discoveries, rel=0.05)
    assert any(f"{as_signal:,}" in line and f"{as_batch:,}" in line for line in repr(result).splitlines())


@pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
@pytest.mark.parametrize("widened", [slice(None), slice(-1000, None)], ids=["all", "one stratum"])
def test_a_wide_table_gains_little_on_its_own_list_unless_the_user_says_so(widened):
    z = np.random.default_rng(0).normal(size=8000)
    z[widened] *= 1.3
    table = pd.DataFrame({"AveExpr": np.arange(len(z)), "t": z, "P.Value": 2 * stats.norm.sf(np.abs(z))})
    result = fdrsafe.estimate(table)
    assert result.n_discoveries <= max(2 * bh_list(z).sum(), 5)
    assert result.n_discoveries <= fdrsafe.estimate(table, null="theoretical").n_discoveries * 2 / 3
    assert result.diagnostics["n_if_batch"] == fdrsafe.estimate(table, null="empirical").n_discoveries == 0


@pytest.mark.parametrize("as_table", [False, True])
def test_strong_effects_under_few_degrees_of_freedom(as_table):
    shares = []
    for seed in range(5):
        rng, changed = np.random.default_rng(seed), np.arange(5000) < 400
        t = rng.normal(changed * rng.choice([-12, 12], 5000)) / np.sqrt(rng.chisquare(4, 5000) / 4)
        table = pd.DataFrame({"logFC": t / 10, "t": t, "pvalue": 2 * stats.t.sf(np.abs(t), 4)})
        found = changed[(fdrsafe.estimate(table) if as_table else fdrsafe.estimate(t, 4)).qvalue <= 0.05]
        assert found.sum() >= 390
        shares.append(np.mean(~found))
    assert np.mean(shares) <= 0.06


@pytest.mark.slow
def test_a_narrow_null_with_alternatives_two_widths_away():
    errors = {"adaptive": [], "paper": []}
    for seed in range(10):
        data = studies.scenario("close", rng=seed)
        for method, found in errors.items():
            found.append(studies.fdr_rmse(fdrsafe.estimate(data.statistics, method=method).fdr, data.fdr))
    assert np.median(errors["adaptive"]) <= np.median(errors["paper"]) + 0.015


@pytest.mark.parametrize(("shift", "moved"), [(0, False), (-0.6, True)])
def test_a_shift_is_earned_and_reported_and_promotes_no_gene(shift, moved):
    z = making.statistics(10_000, share=0.08) + shift
    result = fdrsafe.estimate(z, covariate=np.arange(len(z)))
    assert ("to count as down" in repr(result)) == moved
    assert result.diagnostics["null_mean"] == pytest.approx(shift, abs=0.08)
    centred = fdrsafe.estimate(z - shift, covariate=np.arange(len(z)))
    lowest_up = [each.statistic[(each.fdr <= 0.2) & (each.statistic > 0)].min() for each in (result, centred)]
    assert lowest_up[0] > lowest_up[1] - 0.4


def test_the_tails_of_a_wald_test_are_eased():
    z = making.statistics(2000)
    result = fdrsafe.estimate(expression_table(z))
    np.testing.assert_allclose(result.z[np.abs(z) < 2.7], z[np.abs(z) < 2.7])
    assert np.all((result.z / z)[np.abs(z) > 4] < 0.95)
    assert np.all(np.diff(result.z[np.argsort(z)]) > 0)
    np.testing.assert_array_equal(result.statistic, z)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.15])
def test_the_seed_hardly_matters_and_the_grid_is_wider_than_the_ensemble(share):
    table = expression_table(making.statistics(6000, share=share) * 0.9)
    results = [fdrsafe.estimate(table, rng=seed) for seed in range(8)]
    counts = [result.n_discoveries for result in results]
    assert np.ptp(counts) <= max(0.05 * min(counts), 3)
    assert len(results[0].grid) > len(results[0].models)


def test_two_close_humps_bring_a_warning_about_the_null():
    rng = np.random.default_rng(57)
    with pytest.warns(fdrsafe.FdrWarning, match="null"):
        fdrsafe.estimate(np.append(rng.normal(1, 0.8, 500), rng.normal(-1, 0.8, 500)))
