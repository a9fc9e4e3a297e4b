"""Coarse p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe
import making
from making_tables import exact_tests, experiment, read, true_and_false


def permuted(pvalues, count):
    return np.random.default_rng(2).binomial(count, pvalues)


COARSE = {
    "four decimals": lambda p: p.round(4),
    "two decimals": lambda p: p.round(2),
    "floor": lambda p: p.clip(lower=1e-3),
    "written as a bound": lambda p: p.round(3).astype(str).mask(p < 1e-3, "<0.001"),
    "permutations": lambda p: (permuted(p, 1000) + 1) / 1001,
    "permutations that can give 0": lambda p: permuted(p, 500) / 500,
}


def coarse(kind, **options):
    table = experiment(**options)
    return table.assign(pvalue=COARSE[kind](table["pvalue"]))


@pytest.mark.parametrize("kind", COARSE)
def test_coarse_pvalues_give_about_what_exact_ones_give(kind):
    table = coarse(kind, same_error=True)
    exact, _ = true_and_false(fdrsafe.estimate(experiment(same_error=True)), table["changed"])
    true, false = true_and_false(fdrsafe.estimate(table), table["changed"])
    assert true == pytest.approx(exact, rel=0.12)
    assert false <= 0.08 * (true + false)


@pytest.mark.parametrize("kind", COARSE)
def test_null_pvalues_are_spread_to_a_normal_sample(kind):
    table = coarse(kind, n=20_000, share=0)
    spread = read(table).spread
    assert stats.kstest(spread, "norm").statistic < 0.01
    assert np.mean(np.abs(spread) > 3) == pytest.approx(0.0027, abs=0.0012)


def test_zero_of_a_hundred_permutations_is_not_a_rounded_zero():
    table = experiment(20_000, share=0)
    spread = read(table.assign(pvalue=permuted(table["pvalue"], 100) / 100)).spread
    assert np.mean(np.abs(spread) > stats.norm.isf(0.0025)) == pytest.approx(0.005, abs=0.0015)


def test_a_floor_means_at_most():
    table = experiment(6400, share=0)
    table.iloc[:24, :2] = np.column_stack([np.linspace(1.5, 3, 24), np.full(24, 5e-5)])
    with pytest.warns(fdrsafe.FdrWarning, match="at most 5e-05"):
        result = fdrsafe.estimate(table.assign(pvalue=table["pvalue"].clip(lower=5e-5)))
    true, false = true_and_false(result, np.arange(6400) < 24)
    assert (true, false <= 4) == (24, True)


def test_genes_that_nothing_tells_apart_share_the_fdr_of_their_interval():
    table = coarse("two decimals")
    zero = (table["pvalue"] == 0).to_numpy()
    with pytest.warns(fdrsafe.FdrWarning, match="at most 0.005"):
        result = fdrsafe.estimate(table)
    assert np.ptp(np.abs(result.statistic[zero])) == 0
    assert result.fdr[zero].mean() == pytest.approx(1 - table["changed"][zero].mean(), abs=0.04)


def test_a_statistic_tells_rounded_zeros_apart():
    table = making.table("limma", 3000).round({"P.Value": 3})
    zero = (table["P.Value"] == 0).to_numpy()
    z = read(table).statistic[zero]
    assert stats.spearmanr(z, table["t"][zero]).statistic > 0.999
    assert np.median(np.abs(z - making.statistics(3000)[zero])) < 0.5


def test_exact_tests_of_rare_genes():
    table = exact_tests()
    true, false = true_and_false(fdrsafe.estimate(table), table["changed"])
    assert true >= np.sum((stats.false_discovery_control(table["PValue"]) <= 0.05) & table["changed"]) * 0.9
    assert false <= 0.05 * (true + false)


@pytest.mark.parametrize("table", [coarse("two decimals"), exact_tests()], ids=["rounded", "discrete"])
def test_the_order_of_rows_does_not_matter(table):
    table = table.assign(logFC=table["logFC"].round(1), baseMean=np.arange(len(table)) % 700)
    order = np.random.default_rng(0).permutation(len(table))
    np.testing.assert_array_equal(fdrsafe.estimate(table.iloc[order]).fdr, fdrsafe.estimate(table).fdr[order])


def test_the_spread_is_even_among_like_genes():
    table = coarse("two decimals", share=0).assign(baseMean=np.arange(5000))
    moved = 2 * stats.norm.sf(np.abs(read(table).spread)) - table["pvalue"].to_numpy()
    assert np.abs(moved.reshape(5, -1).mean(axis=1)).max() < 0.0005


def test_a_fold_change_rounded_to_zero_favours_no_side():
    table = experiment(share=0)
    assert np.mean(read(table.assign(logFC=table["logFC"].round(0) + 0.0)).spread > 0) == pytest.approx(0.5, abs=0.02)


def test_exact_pvalues_are_left_alone():
    table = experiment()
    table.iloc[-1, 1] = 0
    comparison = read(table)
    assert comparison.spread is None
    assert abs(comparison.statistic[-1]) > 38


def test_ones_that_stand_in_for_untested_genes_are_not_spread():
    pvalues = np.append(experiment()["pvalue"].clip(lower=1e-4), np.ones(4000))
    assert not read(pd.DataFrame({"p": pvalues})).spread[5000:].any()
