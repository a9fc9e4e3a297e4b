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
    assert studies.fdr_rmse(result.fdr, fdrsafe.estimate(z).fdr) < 0.03


def test_a_generator_that_fits_badly_is_reported():
    lopsided = np.random.default_rng(0).exponential(2, 5000) - 0.3
    with pytest.warns(fdrsafe.FdrWarning, match="fits the statistics badly"):
        result = fdrsafe.estimate(np.where(np.arange(5000) % 2, lopsided, 1.5), null="theoretical")
    assert result.diagnostics["generator_misfit"] > 0.05


def test_members_that_disagree_are_reported():
    grid = [lambda z, power=power: (np.exp(-np.abs(z) / power), 0.8) for power in (0.3, 10)]
    with pytest.warns(fdrsafe.FdrWarning, match="disagree"):
        fdrsafe.estimate(making.statistics(), grid=grid, n_synthetic=0)


def expression_table(z):
    return pd.DataFrame({"baseMean": np.arange(len(z)), "stat": z, "pvalue": 2 * stats.norm.sf(np.abs(z))})


def test_a_narrow_core_is_trusted_only_without_a_heavy_tail():
    rng = np.random.default_rng(0)
    core = rng.normal(0, 0.6, 6000)
    assert fdrsafe.estimate(expression_table(core)).diagnostics["null_scale"] < 0.75
    tailed = core * rng.choice([1, 2.5], 6000, p=[0.75, 0.25])
    assert fdrsafe.estimate(expression_table(tailed)).diagnostics["null_scale"] > 0.9


@pytest.mark.parametrize(("affected", "heavy"), [(1000, False), (12_000, True)])
def test_heavy_tails_count_only_where_they_are_widespread(affected, heavy):
    rng = np.random.default_rng(0)
    z = rng.normal(size=12_000)
    z[:affected] *= rng.choice([1.2, 2.4], affected, p=[0.9, 0.1])
    assert ("heavy" in set(fdrsafe.estimate(expression_table(z)).generator["null"])) == heavy
