"""A null that takes in small changes, against known truth."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe._stats import benjamini_hochberg, two_sided_pvalues
from fdrsafe.posterior.shrinkage._shrink import below_threshold
from test_effects import experiment

TABLE, TRUTH = experiment(3000, share=0.6)
#: Of the first genes of `replicates`.
CHANGES = np.tile([0.25, -0.25, 2, -2], 30)


@pytest.fixture(scope="module")
def by_threshold():
    return {size: fdrsafe.estimate(TABLE, min_effect=size, n_jobs=1) for size in (0, 1e-6, 0.25, 0.5, 1, 50)}


@pytest.mark.parametrize("size", [0.25, 0.5, 1])
def test_the_list_holds_its_error_rate_and_beats_the_threshold_test(by_threshold, size):
    result, beyond = by_threshold[size], np.sign(TABLE["stat"]) * TRUTH > size
    assert np.mean(~beyond[result.qvalue <= 0.05]) <= 0.07
    assert np.mean(~beyond[result.lfsr <= 0.05]) <= 0.02
    distance = np.maximum(TABLE["log2FoldChange"].abs() - size, 0) / TABLE["lfcSE"]
    wald = benjamini_hochberg(two_sided_pvalues(distance.to_numpy()))
    assert beyond[result.qvalue <= 0.05].sum() >= 1.25 * beyond[wald <= 0.05].sum()
    assert 0 < result.pi0 - np.mean(np.abs(TRUTH) <= size) < 0.2


def test_the_null_grows_from_the_plain_one_to_every_gene(by_threshold):
    for name in ("fdr", "qvalue", "Fdr", "lfsr", "pi0"):
        plain, tiny, *others = (getattr(each, name) for each in by_threshold.values())
        np.testing.assert_allclose(tiny, plain, atol=0.05 if name == "lfsr" else 1e-4)
        assert np.diff([plain, tiny, *others], axis=0).min() > -1e-5
        np.testing.assert_allclose(others[-1], 1)
    for result in by_threshold.values():
        assert np.all((result.fdr <= result.lfsr) & (result.lfsr <= 1))
        np.testing.assert_array_equal(
            [result.effect, result.effect_sd], [by_threshold[0].effect, by_threshold[0].effect_sd]
        )


def test_the_summary_shows_the_threshold(by_threshold):
    result, words = by_threshold[0.5], "at most 0.5 counts as null"
    assert words in repr(result)
    assert words in repr(fdrsafe.GroupedResult([result, replace(result, group="other")]))
    assert "counts as null" not in repr(by_threshold[0])


def test_order_does_not_matter(by_threshold):
    shuffled = fdrsafe.estimate(TABLE.sample(frac=1, random_state=0), min_effect=0.5, n_jobs=1)
    pd.testing.assert_frame_equal(shuffled.to_frame().sort_index(), by_threshold[0.5].to_frame(), check_exact=True)
    assert shuffled.pi0 == by_threshold[0.5].pi0


def test_a_doubtful_test_and_a_typical_change_count_against_a_gene():
    estimate, error, z = (TABLE[name].to_numpy(copy=True) for name in ("log2FoldChange", "lfcSE", "stat"))
    estimate[:3], error[:3], z[:3] = [1, 1, -1], 0.2, [5, 3, -5]
    sure, doubted, down = below_threshold(estimate, error, z, 0.5, 0)[0][:3]
    assert sure == down < 0.02 < 0.05 < doubted
    up, _, down = below_threshold(estimate, error, z, 0.5, -0.6)[0][:3]
    assert up < 0.02 < 0.5 < down


def replicates(n, dispersion):
    """Counts of 600 genes in two sides of `n` rows each."""
    rng = np.random.default_rng(0)
    rates = np.tile(rng.uniform(3, 6, 600) * 400 / n, (2 * n, 1))
    rates[:n, : len(CHANGES)] *= 2 ** (CHANGES / 2)
    rates[n:, : len(CHANGES)] /= 2 ** (CHANGES / 2)
    obs = pd.DataFrame({"kind": np.repeat(["a", "b"], n), "donor": np.arange(2 * n).astype(str)}, dtype="category")
    return ad.AnnData(
        rng.poisson(rates * rng.gamma(1 / dispersion, dispersion, rates.shape)).astype(float), obs.rename(index=str)
    )


@pytest.mark.parametrize("units", ["cells", "donors"])
def test_sure_but_small_changes_leave_the_list_and_the_intervals_hold(units):
    if units == "cells":
        adata = replicates(400, 0.1)
        adata.X = np.log1p(1e3 * adata.X / adata.X.sum(axis=1, keepdims=True))
        fdrsafe.tl.fdr(making.rank(adata, groups=["a"]), sample_key=False, min_effect=0.5, n_jobs=1)
    else:
        adata = replicates(8, 0.002)
        fdrsafe.tl.compare(adata, ["kind", "a", "b"], sample_key="donor", min_effect=0.5, n_jobs=1)
    result, large = fdrsafe.get.result(adata), np.abs(CHANGES) > 0.5
    assert np.median(np.abs(result.statistic[:120][~large])) > 3
    np.testing.assert_array_equal(np.flatnonzero(result.fdr < 0.2), np.flatnonzero(large))
    assert result.pi0 == pytest.approx(0.9, abs=0.03)
    assert np.mean(np.abs(result.effect[:120] - CHANGES) <= 2 * result.effect_sd[:120]) >= 0.85
    assert np.median(result.effect_sd[:120]) < 0.1
    assert fdrsafe.get.summary_df(adata)["min_effect"].item() == 0.5


def test_a_gene_without_an_error_cannot_show_its_size():
    table = making.table("DESeq2")
    table.loc[best := table["pvalue"].idxmin(), "lfcSE"] = np.nan
    found = fdrsafe.estimate(table, min_effect=0.1, n_jobs=1).to_frame()
    assert found.loc[best, ["fdr", "lfsr"]].tolist() == [1, 1]
    assert np.sum(found["qvalue"] <= 0.05) > 30


@pytest.mark.parametrize(
    "statistics",
    [
        making.statistics(400),
        making.table("DESeq2")[["pvalue"]],
        making.table("DESeq2").assign(lfcSE=np.nan),
        making.table("DESeq2 shrunk"),
        making.table("Seurat"),
    ],
    ids=["statistics", "p-values", "empty errors", "shrunken", "cells"],
)
def test_without_errors_it_is_refused_with_the_way_out(statistics):
    with pytest.raises(ValueError, match=r"`min_effect` needs .* standard error, but .* Use the counts"):
        fdrsafe.estimate(statistics, min_effect=0.5, n_jobs=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_effect": -1}, "0 or more"),
        ({"min_effect": np.nan}, "0 or more"),
        ({"min_effect": True}, "such as 0.5"),
        ({"min_effect": "0.5"}, "such as 0.5"),
        ({"min_effect": 0.5, "method": "paper"}, "adaptive"),
        ({"min_effect": 0.5, "n_permutations": 0}, "Use the counts"),
    ],
    ids=str,
)
def test_refusals_write_nothing(ranked, options, words):
    with making.refused(ranked, words):
        fdrsafe.tl.fdr(ranked, groups="a", n_jobs=1, **options)
