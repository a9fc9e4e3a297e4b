"""What a table's values give away, and the ways past each guess."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe
import making
from making_tables import exact_tests, experiment, rank_sum_tests, read, true_and_false

bh = stats.false_discovery_control
ADJUSTMENTS = {
    "Benjamini-Hochberg": bh,
    "Benjamini-Yekutieli": lambda p: bh(p, method="by"),
    "Storey": lambda p: 0.7 * bh(p),
    "Bonferroni": lambda p: np.minimum(p * len(p), 1),
}


@pytest.mark.parametrize("adjustment", ADJUSTMENTS)
@pytest.mark.parametrize("share", [0.1, 0.4])
@pytest.mark.parametrize("named", [{}, {"pvalue": "pvalue"}])
def test_adjusted_pvalues_are_refused_whatever_their_name(adjustment, share, named):
    table = experiment(share=share)
    with pytest.raises(ValueError, match="look like adjusted"):
        read(table.assign(pvalue=ADJUSTMENTS[adjustment](table["pvalue"])), **named)


def test_few_adjusted_values_are_told_by_the_raw_ones():
    with pytest.raises(ValueError, match="look like adjusted"):
        read(making.table("DESeq2", 30), pvalue="padj")


def tied_tables(seed):
    rng, table = np.random.default_rng(seed), experiment(1500, 0.3, seed)
    first, second = rng.normal(table["changed"].to_numpy() * 2, size=(6, 1500)), rng.normal(size=(6, 1500))
    yield table.iloc[rng.integers(0, 1500, 1500)].reset_index(drop=True)
    yield table.assign(pvalue=[float(f"{p:.2g}") for p in table["pvalue"]])
    yield table.assign(pvalue=(rng.binomial(2000, table["pvalue"]) + 1) / 2001)
    yield table.assign(logFC=(first - second).mean(axis=0), pvalue=stats.mannwhitneyu(first, second).pvalue)
    yield exact_tests(1500, seed)
    yield rank_sum_tests(600, (15, 150), seed)[["logFC", "pval"]]


@pytest.mark.parametrize("seed", range(4))
def test_ties_alone_are_no_sign_of_an_adjustment(seed):
    for table in tied_tables(seed):
        assert not [caution for caution in read(table, trust=True).cautions if "at most" not in caution]


@pytest.mark.parametrize("name", ["tumor_vs_adjacent_pvalue", "BHLHE40_KO_pvalue", "uncorrected"])
def test_a_named_column_is_judged_by_its_values(name):
    table = experiment(400)
    comparison = read(table.rename(columns={"pvalue": name}), pvalue=name)
    np.testing.assert_array_equal(comparison.statistic, read(table).statistic)
    assert comparison.cautions == ()


def test_raw_values_under_the_name_of_adjusted_ones_get_a_word():
    (caution,) = read(experiment(400).rename(columns={"pvalue": "FDR"}), pvalue="FDR").cautions
    assert "taken as raw" in caution


DESEQ, PLAIN = making.table("DESeq2", 2000), experiment(2000)
CHANGE, ERROR = DESEQ["log2FoldChange"].abs(), DESEQ["lfcSE"]
WITHOUT_STAT = DESEQ.drop(columns=["stat", "padj"])
CLIPPED = WITHOUT_STAT.assign(pvalue=np.minimum(2 * stats.norm.sf((CHANGE - 0.5) / ERROR), 1))
SMOOTH = WITHOUT_STAT.assign(pvalue=stats.norm.sf((CHANGE - 0.5) / ERROR) + stats.norm.sf((CHANGE + 0.5) / ERROR))
ONE_SIDED = PLAIN.assign(pvalue=stats.norm.sf(making.statistics(2000, share=0.08)))
GUESSES = {
    "adjusted": (PLAIN.assign(pvalue=bh(PLAIN["pvalue"])), "adjusted"),
    "greater": (ONE_SIDED, "look one-sided"),
    "less": (ONE_SIDED.assign(pvalue=1 - ONE_SIDED["pvalue"]), "look one-sided"),
    "clipped threshold": (CLIPPED, "threshold"),
    "clipped threshold without errors": (CLIPPED.drop(columns="lfcSE"), "threshold"),
    "smooth threshold": (SMOOTH, "threshold"),
    "smooth threshold without errors": (SMOOTH.drop(columns="lfcSE"), "threshold"),
    "filtered": (PLAIN[PLAIN["logFC"].abs() > 0.1], "filtered"),
    "cut": (DESEQ[DESEQ["pvalue"] < 0.5], "cut"),
    "logreg": (making.table("scanpy")[["names", "scores"]], "logreg"),
}


@pytest.mark.parametrize("guess", GUESSES)
def test_a_guess_refuses_and_can_be_overruled(guess):
    table, words = GUESSES[guess]
    with pytest.raises(ValueError, match=f"{words}.*`trust=True`"):
        read(table)
    comparison = read(table, trust=True)
    assert words in comparison.cautions[0]
    assert len(comparison.tested) == len(table)


def test_one_sided_pvalues_alone_find_their_own_direction():
    up = ONE_SIDED["changed"] & (ONE_SIDED["logFC"] > 0)
    true, false = true_and_false(fdrsafe.estimate(ONE_SIDED, sign_col=False), up)
    assert true > 0.7 * up.sum()
    assert false < 0.12 * true


def test_an_objection_to_a_tool_yields_to_a_named_column():
    table = pd.DataFrame({"neg|p-value": ONE_SIDED["pvalue"], "pos|p-value": 1 - ONE_SIDED["pvalue"]})
    with pytest.raises(ValueError, match=r"MAGeCK.*one-sided.*`pvalue_col`"):
        read(table)
    comparison = read(table, pvalue="neg|p-value")
    assert not comparison.signed
    assert "one-sided" in comparison.cautions[0]


@pytest.mark.parametrize(("n", "permutations"), [(110, 100), (110, 250), (300, 250), (1000, 1001)])
def test_permutation_pvalues_with_a_fitted_tail_are_raw(n, permutations):
    for seed in range(10):
        table = experiment(n, 0.4, seed)
        counted = np.ceil(table["pvalue"] * permutations) / permutations
        assert read(table.assign(pvalue=counted.where(table["pvalue"] > 0.02, table["pvalue"]))).cautions == ()


def test_adjusted_pvalues_of_three_digits_are_still_refused():
    table = experiment(share=0.4)
    with pytest.raises(ValueError, match="look like adjusted"):
        read(table.assign(pvalue=[float(f"{p:.3g}") for p in bh(table["pvalue"])]))
