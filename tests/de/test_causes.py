"""A list that is empty or misleading comes with its likeliest cause."""

import warnings

import numpy as np
import pytest

import fdrsafe
from making_bulk import N_CHANGED, assert_finds, bulk, compared, factorial

pytestmark = pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
PAIR = ["arm", "b", "a"]


def two_arms(replicates=6, change=2.0, **options):
    obs = factorial(replicates, arm=["a", "b"]).assign(pair=[f"p{i % replicates}" for i in range(2 * replicates)])
    return bulk(obs, change * (obs["arm"] == "b").to_numpy(), **options)


@pytest.mark.parametrize(
    ("replicates", "wrong", "options"),
    [
        (6, ["s0", "s11"], {}),
        (6, ["s3"], {}),
        (3, ["s0", "s5"], {}),
        (6, ["s0", "s6"], {"sample_key": "pair"}),
        (6, ["s0", "s6"], {"adjust_for": "pair"}),
    ],
)
def test_samples_with_the_wrong_label_are_named(replicates, wrong, options):
    adata = two_arms(replicates, main=["pair"] if options else [])
    assert_finds(compared(adata, PAIR, **options))
    adata.obs.loc[wrong, "arm"] = adata.obs.loc[wrong, "arm"].map({"a": "b", "b": "a"})
    with pytest.warns(fdrsafe.FdrWarning, match=f"apart, {', '.join(map(repr, wrong))} looks? like the other side"):
        compared(adata, PAIR, **options)


def test_a_costly_covariate_is_named_with_its_cost():
    adata, rng = two_arms(change=1.3), np.random.default_rng(0)
    adata.obs = adata.obs.assign(score=10 * (adata.obs["arm"] == "b") + rng.normal(size=12), age=rng.normal(size=12))
    assert_finds(compared(adata, PAIR, adjust_for="age"))
    with pytest.warns(fdrsafe.FdrWarning, match="^'score' is nearly confounded.* [4-9] times as large"):
        assert compared(adata, PAIR, adjust_for=["age", "score"]).n_discoveries < 5


def test_too_few_replicates_are_named_only_for_an_empty_list():
    assert_finds(compared(two_arms(2, 4), PAIR))
    with pytest.warns(fdrsafe.FdrWarning, match="No gene is listed.*too few replicates"):
        compared(two_arms(2, 0.3), PAIR)


@pytest.mark.parametrize("proportion", [0.3, 0.42])
def test_a_block_of_genes_that_moves_together_is_named_and_not_taken_for_the_level(proportion):
    adata = two_arms(change=0)
    block = np.arange(600) < 600 * proportion
    adata.X[:6, block] = np.random.default_rng(0).binomial(adata.X[:6, block].astype(int), 1 / 3)
    with pytest.warns(fdrsafe.FdrWarning, match=r'3\.\d-fold.*"no change" is ambiguous.*adata\[:, genes\]'):
        listed = compared(adata, PAIR).qvalue <= 0.05
    assert listed[block].all()
    assert listed[~block].sum() <= 0.08 * listed.sum()


@pytest.fixture
def fitted():
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    def fit(adata, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            counts, quiet = adata.to_df().astype(int), {"n_cpus": 1, "quiet": True}
            dds = DeseqDataSet(counts=counts, metadata=adata.obs, design="~arm", fit_type="mean", **quiet, **options)
            dds.deseq2()
            stats = DeseqStats(dds, PAIR, **quiet)
            stats.summary()
        return stats

    return fit


@pytest.mark.slow
def test_a_deseq_stats_is_tested_on_the_counts_that_it_refitted(fitted):
    adata = two_arms(8, 1.2, n_genes=220)
    adata.X[np.arange(20) % 8, np.arange(0, 40, 2)] *= 30
    stats = fitted(adata)
    assert stats.dds.var["refitted"].sum() >= 15
    fdrsafe.tl.fdr(stats)
    result = fdrsafe.get.result(stats)
    assert "counts and design" in result.diagnostics["calibration"]
    assert (result.qvalue[:N_CHANGED] <= 0.05).all()


@pytest.mark.slow
def test_size_factors_from_control_genes_stand(fitted):
    adata = two_arms(4, 0, n_genes=220)
    adata.X[:4, 40:] = np.random.default_rng(0).binomial(adata.X[:4, 40:].astype(int), 0.3)
    stats = fitted(adata, control_genes=list(adata.var_names[:40]))
    with warnings.catch_warnings(action="ignore"):
        fdrsafe.tl.fdr(stats, null="theoretical", trust=True)
    result = fdrsafe.get.result(stats)
    assert "counts and design" in result.diagnostics["calibration"]
    assert abs(np.median(result.z[:40])) < 0.5
    assert np.median(result.z[40:]) > 4
