"""Samples as studies have them: unequal, repeated and in batches."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats

import fdrsafe
import making
from fdrsafe.de.samples._covariance import Covariance
from fdrsafe.de.samples._moderation import moderate
from making import refused

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
CONTRAST, N_GENES, N_CHANGED = ["condition", "b", "a"], 1000, 100


def study(donors, conditions, seed=0, *, changed=True, between=0.25, own=0.0, **columns):
    """Counts of samples, which vary with their donor and by their `own`. The first genes change 2.7-fold in "b"."""
    rng = np.random.default_rng(seed)
    obs = pd.DataFrame({"donor": [f"d{each}" for each in donors], "condition": list(conditions), **columns})
    logs = rng.normal(4.5, 1.2, N_GENES) + between * rng.normal(size=(max(donors) + 1, N_GENES))[donors]
    own = np.reshape(own, (-1, 1))
    logs += own * rng.normal(size=logs.shape) - own**2 / 2
    logs[:, :N_CHANGED] += changed * np.outer(obs["condition"] == "b", np.tile([1, -1], N_CHANGED // 2))
    if "batch" in obs:
        logs += rng.normal(0, 0.6, (obs["batch"].nunique(), N_GENES))[pd.factorize(obs["batch"])[0]]
    adata = ad.AnnData(rng.poisson(np.exp(logs)), obs.rename(index="s{}".format))
    adata.var_names = [f"g{i}" for i in range(N_GENES)]
    return adata


def as_cells(samples, n_cells=20):
    """Cells that add up to the samples."""
    shares = np.full(n_cells, 1 / n_cells)
    counts = np.random.default_rng(0).multinomial(samples.X, shares).transpose(0, 2, 1).reshape(-1, samples.n_vars)
    obs = samples.obs.iloc[np.repeat(np.arange(samples.n_obs), n_cells)].reset_index(names="library")
    return ad.AnnData(
        sparse.csr_matrix(counts, dtype=np.float32), obs.rename(index=str).astype("category"), samples.var
    )


def by_cells(samples, sample_key="donor", **options):
    cells = making.rank(as_cells(samples), "condition", groups=["b"], reference="a")
    return fdrsafe.get.result(fdrsafe.tl.fdr(cells, sample_key=sample_key, copy=True, **options))


def by_sums(samples, **options):
    samples.obs["n_cells"] = 1000
    return fdrsafe.get.result(fdrsafe.tl.compare(samples, CONTRAST, sample_key="donor", copy=True, **options))


def by_table(samples, **options):
    """After t-tests that take all samples for independent and alike."""
    logs = np.log2(samples.X + 0.5)
    logs -= np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)
    sides = [logs[samples.obs["condition"] == each] for each in "ba"]
    t, p = stats.ttest_ind(*sides)
    columns = {"logFC": sides[0].mean(axis=0) - sides[1].mean(axis=0), "t": t, "P.Value": p}
    samples.varm["table"] = pd.DataFrame(columns, samples.var_names)
    return fdrsafe.get.result(fdrsafe.tl.fdr(samples, "table", contrast=CONTRAST, copy=True, **options))


def true_and_false(result):
    listed = result.qvalue <= 0.05
    return listed[:N_CHANGED].sum(), listed[N_CHANGED:].sum()


def assert_holds(results, least):
    true, false = np.sum([true_and_false(each) for each in results], axis=0)
    assert true >= least * len(results)
    assert false <= 0.08 * (true + false)


@pytest.mark.slow
@pytest.mark.parametrize("run", [by_cells, by_sums, by_table])
def test_a_small_side_that_varies_more_makes_no_discoveries(run):
    layout = {"donors": range(15), "conditions": "a" * 12 + "b" * 3, "between": 0, "own": [0.2] * 12 + [0.5] * 3}
    results = [run(study(seed=seed, changed=False, **layout)) for seed in range(3)]
    assert sum(each.n_discoveries for each in results) <= 2
    assert results[0].diagnostics["variance_ratio"] == pytest.approx(6.25, rel=0.3)
    assert_holds([run(study(seed=seed, **layout)) for seed in range(3)], 20)


@pytest.mark.slow
@pytest.mark.parametrize(("run", "name"), [(by_sums, "d0"), (by_table, "s0")])
def test_a_poor_sample_counts_for_less_and_is_named(run, name):
    results = [run(study(range(10), "ab" * 5, seed, own=[0.9] + [0] * 9)) for seed in range(3)]
    assert_holds(results, 93)
    assert results[0].diagnostics["poor_samples"].startswith(f"{name} (")
    assert f"{name} (" in repr(results[0])
    assert "poor_samples" not in run(study(range(10), "ab" * 5)).diagnostics


@pytest.mark.slow
@pytest.mark.parametrize("run", [by_sums, lambda samples: by_table(samples, sample_key="donor")], ids=["sums", "table"])
@pytest.mark.parametrize(
    ("donors", "conditions", "words"),
    [
        (np.repeat(range(8), 2), "a" * 8 + "b" * 8, "4 v 4 .*, in 16 samples"),
        (np.repeat(range(10), [1, 1, 1, 2, 6] * 2), "a" * 11 + "b" * 11, "5 v 5 .*, in 22 samples"),
        (np.repeat(range(9), 2), "aa" * 3 + "bb" * 3 + "ab" * 3, "6 v 6 .*3 of them paired, in 18 samples"),
    ],
    ids=["two each", "one to six", "some on both sides"],
)
def test_repeats_of_a_donor_are_neither_counted_twice_nor_dropped(run, donors, conditions, words):
    nothing = run(study(donors, conditions, changed=False, own=0.1))
    assert nothing.n_discoveries == 0
    assert np.nanstd(nothing.z) == pytest.approx(1, abs=0.08)
    assert re.search(words, nothing.diagnostics["calibration"])
    assert_holds([run(study(donors, conditions, seed, own=0.1)) for seed in range(3)], 85)


@pytest.mark.slow
@pytest.mark.parametrize("run", [by_cells, by_sums])
def test_a_batch_that_varies_within_a_donor_is_adjusted_for(run):
    layout = {"donors": np.repeat(range(10), 2), "conditions": "a" * 10 + "b" * 10, "batch": list("xy" * 5 + "yz" * 5)}
    assert run(study(changed=False, **layout), adjust_for="batch").n_discoveries == 0
    assert_holds([run(study(seed=seed, **layout), adjust_for="batch") for seed in range(2)], 90)
    assert true_and_false(run(study(**layout)))[1] > 100


def test_libraries_as_the_sample_key_bring_a_warning_that_names_the_donors():
    samples = study(np.repeat(range(8), 2), "a" * 8 + "b" * 8)
    with pytest.warns(fdrsafe.FdrWarning, match="sample_key='donor'"):
        by_cells(samples, "library")
    with pytest.warns(fdrsafe.FdrWarning, match="sample_key='donor'"):
        fdrsafe.tl.compare(as_cells(samples), CONTRAST, sample_key="library")


@pytest.mark.parametrize(("column", "own"), [("mouse", 0), ("mouse", 0.2), ("tube", 0)])
def test_bulk_libraries_of_one_animal_bring_a_warning_that_names_it(column, own):
    samples = study(np.repeat(range(6), 2), "a" * 6 + "b" * 6, between=0.2, own=own)
    samples.obs = samples.obs.rename(columns={"donor": column})
    with pytest.warns(fdrsafe.FdrWarning, match=f"sample_key='{column}'"):
        warned = by_table(samples)
    told = by_table(samples, sample_key=column)
    assert true_and_false(told)[1] <= 9 < true_and_false(by_table(samples, sample_key=False))[1]
    if not own:
        np.testing.assert_allclose(warned.fdr, told.fdr)


def test_near_identical_libraries_are_noticed_without_a_column():
    samples = study(np.repeat(range(6), 2), "a" * 6 + "b" * 6)
    del samples.obs["donor"]
    with pytest.warns(fdrsafe.FdrWarning, match="near-identical.*'s0', 's1'"):
        assert true_and_false(by_table(samples))[1] <= 9


@pytest.mark.parametrize("run", [by_cells, by_table])
def test_pairs_batches_and_sex_bring_no_warning(run):
    columns = {"sex": list("ffmm" * 3), "donor_sex": list("ffmm" * 3), "lane": list("111122223333")}
    assert run(study(np.repeat(range(6), 2), "ab" * 6, between=0.1, own=0.2, **columns)).warnings == ()
    assert run(study(range(12), "a" * 6 + "b" * 6, **columns)).warnings == ()


def test_a_deseq_stats_takes_the_units(deseq):
    deseq.dds.obs["mouse"] = list("aabcddef")
    try:
        result = fdrsafe.get.result(fdrsafe.tl.fdr(deseq, sample_key="mouse", copy=True))
        with refused(deseq.dds, "only one level on a side"):
            fdrsafe.tl.fdr(deseq, sample_key="condition")
    finally:
        del deseq.dds.obs["mouse"]
    assert "3 v 3 units, in 8 samples" in result.diagnostics["calibration"]
    assert np.all(result.qvalue[:40] <= 0.05)


@pytest.mark.slow
def test_genes_of_a_few_rare_cells_do_not_mark_a_small_random_cluster():
    n_runs = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        rates = np.tile(rng.lognormal(-1, 1.2, 600), (1600, 1))
        rates[:, :8] = np.where(np.arange(1600) % 60 == 0, 60, 0.02)[:, None]
        obs = pd.DataFrame({"donor": np.arange(1600) // 200, "kind": np.where(rng.permutation(1600) < 80, "a", "b")})
        cells = ad.AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32), obs.rename(index=str).astype(str))
        fdrsafe.tl.fdr(making.rank(cells, groups=["a"]), sample_key="donor")
        n_runs += fdrsafe.get.result(cells).n_discoveries > 0
    assert n_runs == 0


def test_a_sum_of_a_few_deep_cells_counts_for_little():
    rng, n_cells, changed = np.random.default_rng(0), np.tile([2, 3, 5, 60, 100, 150], 2), np.arange(2000) < 200
    logs = rng.normal(2, 1, 2000) + rng.normal(0, 0.15, (12, 2000))
    logs[:6, changed] += rng.choice([-0.5, 0.5], 200)
    counts = rng.poisson(np.exp(logs) * rng.gamma(n_cells[:, None] / 0.7, 0.7, logs.shape))
    obs = pd.DataFrame({"donor": range(12), "side": np.repeat(["a", "b"], 6), "n_cells": n_cells}).rename(index=str)
    sums = fdrsafe.tl.compare(ad.AnnData(counts, obs), ["side", "a", "b"], sample_key="donor", copy=True)
    found = changed[fdrsafe.get.result(sums).qvalue <= 0.05]
    assert found.sum() >= 75
    assert found.mean() >= 0.93


def test_a_genes_own_variance_counts_in_the_few_donors_that_have_most_counts():
    rng, depth, variable = np.random.default_rng(0), np.tile([30, 20] + [0.3] * 6, 2), np.arange(4000) < 600
    spread = np.where(variable, 0.6, 0.15)
    counts = rng.poisson(depth[:, None] * np.exp(rng.normal(2.5, 0.7, 4000) + spread * rng.normal(size=(16, 4000))))
    obs = pd.DataFrame({"donor": range(16), "side": np.repeat(["a", "b"], 8), "n_cells": (200 * depth).astype(int)})
    sums = ad.AnnData(counts, obs.rename(index=str))
    result = fdrsafe.get.result(fdrsafe.tl.compare(sums, ["side", "a", "b"], sample_key="donor", copy=True))
    # With one variance for deep and shallow donors, this is 1.75.
    assert result.statistic[variable].std() < 1.5
    assert 0.8 < result.statistic[~variable].std() < 1.05


def test_an_erratic_gene_keeps_its_variance_while_the_others_share_theirs():
    variances = np.random.default_rng(0).chisquare(6, 2000) / 6
    variances[0] = 25
    variance, prior_df = moderate(variances, 6, np.zeros(2000))
    assert variance[0] > 15
    assert prior_df[0] < 3
    assert np.median(prior_df) > 20
    np.testing.assert_allclose(np.quantile(variance, [0.05, 0.95]), 1, atol=0.3)


def test_the_whitening_is_that_of_the_nested_covariance():
    rng = np.random.default_rng(0)
    members = (np.arange(9), np.array([0, 0, 1, 2, 2, 2, 3, 4, 4]), np.array([0, 0, 0, 1, 1, 1, 2, 3, 3]))
    variances = tuple(rng.uniform(0.1, 2, each.max() + 1) for each in members)
    whole = sum((each == each[:, None]) * own[each] for each, own in zip(members, variances, strict=True))
    matrix = Covariance(members, variances).whitening(variances[0]).matrix.toarray()
    np.testing.assert_allclose(matrix.T @ matrix, linalg.inv(whole), atol=1e-12)
