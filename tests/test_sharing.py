"""The joint model of each gene's effects over the groups."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdrsafe
from fdrsafe.posterior.sharing._data import Data
from fdrsafe.posterior.sharing._likelihood import Sizes, log_likelihoods
from fdrsafe.posterior.sharing._noise import CORRELATIONS, noise_parts

TYPES, N_GENES = list("ABCD"), 1200
SHARED, SPECIFIC, ABSENT = slice(120), slice(120, 160), slice(5)


def sums(seed=0, size=0.5, common=0.15, own=0.2):
    """Six donors a side, whose types vary together. Some genes change in all types, and some by twice as much in A."""
    rng = np.random.default_rng(seed)
    truth = np.zeros((N_GENES, len(TYPES)))
    truth[SHARED], truth[SPECIFIC, 0] = size, 2.5 * size
    truth *= rng.choice([-1, 1], (N_GENES, 1))
    logs = rng.normal(3, 0.8, N_GENES) + rng.normal(0, common, (12, N_GENES)) + rng.normal(0, own, (4, 12, N_GENES))
    counts = rng.poisson(np.exp(logs + truth.T[:, None] * (np.arange(12)[:, None] % 2 - 0.5)))
    counts[-1, :, ABSENT] = 0
    obs = pd.MultiIndex.from_product([TYPES, range(12)], names=["type", "donor"]).to_frame(index=False)
    obs = obs.assign(side=np.where(obs["donor"] % 2, "b", "a"), n_cells=200).rename(index=str)
    return ad.AnnData(counts.reshape(-1, N_GENES), obs), truth / np.log(2)


def columns(adata, **options):
    """Each column of the results, as genes × types."""
    fdrsafe.tl.compare(adata, ["side", "b", "a"], sample_key="donor", groupby="type", **options)
    table = fdrsafe.get.fdr_df(adata).drop(columns="contrast").astype({"group": str})
    table = table.pivot(index="names", columns="group")
    return {name: table[name].reindex(adata.var_names).to_numpy(float) for name in table.columns.levels[0]}


@pytest.fixture(scope="module")
def planted():
    adata, truth = sums()
    return columns(adata), truth


def test_sharing_finds_more_at_the_same_error_rate(planted):
    found, truth = planted
    joint, alone = found["qvalue"] <= 0.05, found["qvalue_alone"] <= 0.05
    assert np.sum(joint[SHARED]) >= 1.5 * np.sum(alone[SHARED])
    assert np.sum(joint[SPECIFIC, 0]) >= 0.97 * np.sum(alone[SPECIFIC, 0])
    assert np.mean(truth[joint] == 0) <= 0.07


def test_joint_effects_are_closer_to_the_truth_and_alone_is_the_result_without_sharing(planted):
    found, truth = planted
    apart = columns(sums()[0], share=False)
    np.testing.assert_array_equal(found["qvalue_alone"], apart["qvalue"])
    assert np.nanmean((found["effect"] - truth) ** 2) < 0.8 * np.nanmean((apart["effect"] - truth) ** 2)
    assert np.all((found["lfsr"] >= found["fdr"]) | np.isnan(found["fdr"]))


def test_specificity_marks_the_genes_of_one_type(planted):
    sure = planted[0]["specificity"] > 0.8
    assert sure[SPECIFIC, 0].sum() >= max(30, 0.9 * sure.sum())
    assert sure[SHARED].sum() <= 1


def test_a_gene_that_a_type_lacks_is_no_discovery_there(planted):
    found = planted[0]["qvalue"][ABSENT]
    assert np.isnan(found[:, -1]).all()
    assert np.any(found[:, :-1] <= 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_the_types_have_in_common_makes_no_discovery(seed):
    found = columns(sums(seed, size=0)[0])
    assert not np.any(found["qvalue"] <= 0.05)
    assert np.abs(found["effect"][found["fdr"] > 0.99]).max() < 0.02


@pytest.mark.slow
def test_a_type_that_some_donors_lack_has_less_noise_in_common():
    adata, truth = sums(common=0.3, own=0)
    adata = adata[(adata.obs["type"] != "A") | (adata.obs["donor"] > 4)].copy()
    listed = columns(adata)["qvalue"][:, 0] <= 0.05
    assert listed[SPECIFIC].sum() >= 30
    assert np.mean(truth[listed, 0] == 0) <= 0.08


def stacked(z, error=0.2):
    """A table of genes × groups."""
    table = pd.DataFrame(z).add_prefix("type").rename(index="g{}".format).stack().rename_axis(["gene", "cluster_id"])
    table = table.reset_index(name="stat").assign(lfcSE=np.broadcast_to(error, z.shape).ravel())
    return table.assign(log2FoldChange=table["stat"] * table["lfcSE"], pvalue=2 * stats.norm.sf(table["stat"].abs()))


@pytest.mark.slow
def test_changes_that_are_larger_in_faint_genes_are_kept():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3000, 3))
    z[:300, 0] += rng.normal(0, 3, 300)
    table = stacked(z, rng.lognormal(-1, 1, (3000, 1)))
    found = fdrsafe.get.fdr_df(fdrsafe.estimate(table, group_col="cluster_id", share=True), "type0")
    assert np.sum(found["qvalue"] <= 0.05) >= 0.95 * np.sum(found["qvalue_alone"] <= 0.05) > 60


@pytest.mark.slow
def test_many_modest_changes_in_one_type_are_not_lost_among_quiet_types():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(4000, 6))
    z[:, 0] = rng.permutation(1.3 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
    table = stacked(z).drop(columns="lfcSE")
    found = fdrsafe.get.fdr_df(fdrsafe.estimate(table, group_col="cluster_id", share=True))
    joint, alone = (found["group"][found[name] <= 0.05] for name in ("qvalue", "qvalue_alone"))
    assert set(joint) == {"type0"}
    assert len(joint) >= 0.5 * len(alone) > 5


def test_contrasts_with_a_sample_on_both_sides_are_refused():
    means = np.random.default_rng(0).normal(size=(500, 3))
    with pytest.raises(ValueError, match="'type0' and 'type1' go opposite ways"):
        fdrsafe.estimate(stacked(np.diff(means) / np.sqrt(2)), group_col="cluster_id", share=True)


def test_the_order_of_types_and_genes_and_the_workers_do_not_matter(planted):
    adata = sums()[0][::-1, ::-1].copy()
    adata.obs["type"] = pd.Categorical(adata.obs["type"], TYPES[::-1])
    found = columns(adata, n_jobs=2)
    for name in ("fdr", "effect", "specificity"):
        np.testing.assert_allclose(found[name][::-1], planted[0][name], atol=1e-4)


def test_the_joint_list_heeds_min_effect():
    adata, truth = sums()
    listed = columns(adata, min_effect=1)["qvalue"] <= 0.05
    assert listed[SPECIFIC, 0].sum() >= 30
    assert np.mean(np.abs(truth[listed]) <= 1) <= 0.1


def test_the_likelihood_is_that_of_the_multivariate_normal():
    rng, members = np.random.default_rng(0), np.array([1.0, 0, 1])
    data = Data(
        rng.normal(size=(1, 3)),
        rng.uniform(1, 3, (1, 3)),
        rng.uniform(0, 0.8, (1, 3)),
        rng.uniform(0, 0.3, (1, 3)),
        np.zeros(1, dtype=int),
        np.ones((1, 3)),
    )
    null, logs = log_likelihoods(data, members[None], Sizes(np.array([0.8]), np.array([0.3]), np.array([False])), 2)
    (common, own), effect = noise_parts(data, CORRELATIONS[2]), members * data.inverse_error[0]
    noise = np.outer(common, common) + np.diag(own[0])
    changed = noise + 0.8**2 * np.outer(effect, effect) + np.diag((0.3 * effect) ** 2)
    expected = [stats.multivariate_normal(cov=each).logpdf(data.z[0]) for each in (changed, noise)]
    assert logs.item() - null.item() == pytest.approx(expected[0] - expected[1])
