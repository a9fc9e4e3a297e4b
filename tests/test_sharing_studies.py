"""Sharing in studies that are not cell types of separate cells: arms of one control, time points, and many types."""

import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import stats

import fdrsafe
import making

SIDES = ["side", "b", "a"]


@pytest.mark.parametrize("sample_key", ["lane", False])
def test_arms_of_one_small_control_share_no_noise_as_signal(sample_key):
    rng = np.random.default_rng(0)
    arm = np.repeat(["control", *"ABCDEF"], [120, 600, 600, 300, 300, 120, 120])
    obs = pd.DataFrame({"arm": pd.Categorical(arm), "lane": rng.choice(list("pqrstuvw"), len(arm))}).rename(index=str)
    means = np.tile(rng.lognormal(0, 0.5, 300), (len(arm), 1))
    means[arm != "control", :15] *= 2
    adata = ad.AnnData(rng.poisson(means).astype(np.float32), obs)
    sc.pp.log1p(adata)
    fdrsafe.tl.fdr(making.rank(adata, "arm", reference="control"), sample_key=sample_key, share=True, n_jobs=1)
    listed = fdrsafe.get.fdr_df(adata).query("qvalue <= 0.05")["names"].astype(int)
    assert np.sum(listed < 15) >= 85
    assert np.mean(listed >= 15) <= 0.08


def table(loadings, factors, n_changed=100):
    rng, loadings = np.random.default_rng(0), np.array(loadings)
    z = loadings * rng.normal(size=(1500, 2))[:, factors] + np.sqrt(1 - loadings**2) * rng.normal(size=(1500, 6))
    z[:n_changed] += rng.normal(0, 4, (n_changed, 1))
    index = pd.MultiIndex.from_product([[f"g{i}" for i in range(1500)], list("ABCDEF")], names=["gene", "cluster_id"])
    return pd.DataFrame({"logFC": z.ravel() / 3, "p_val": 2 * stats.norm.sf(np.abs(z.ravel()))}, index).reset_index()


def test_a_table_shows_its_unequal_loadings_and_is_refused_with_two_controls():
    options = {"share": True, "group_col": "cluster_id", "names_col": "gene", "n_jobs": 1}
    listed = (fdrsafe.estimate(table([0.85] * 3 + [0.2] * 3, [0] * 6), **options).qvalue <= 0.05).reshape(-1, 6)
    assert listed[:100].mean() > 0.55
    assert listed[100:].sum() <= 0.06 * listed.sum()
    with pytest.raises(ValueError, match="noise in common that other groups lack"):
        fdrsafe.estimate(table([0.7] * 6, [0, 0, 0, 1, 1, 1]), **options)


def pseudobulks(logs, types, n_donors):
    """From log means of types × donors × genes."""
    obs = pd.MultiIndex.from_product([types, range(n_donors)], names=["type", "donor"]).to_frame(index=False)
    obs = obs.assign(side=np.where(obs["donor"] % 2, "b", "a"), n_cells=500).rename(index=str)
    return ad.AnnData(np.random.default_rng(1).poisson(np.exp(logs)).reshape(len(obs), -1), obs)


@pytest.fixture(scope="module")
def many_types():
    """Genes 0 to 39 change everywhere; 40 to 69 in A and B; and 70 to 99 in A, which alone expresses them."""
    rng, types = np.random.default_rng(0), list("ABCDEFGHIJ")
    logs = rng.normal(4, 0.6, 500) + rng.normal(0, 0.15, (10, 10, 500))
    logs[:, 1::2, :40] += np.tile([0.7, -0.7], 20)
    logs[:2, 1::2, 40:70] += np.tile([1, -1], 15)
    logs[0, 1::2, 70:100] += np.tile([1, -1], 15)
    logs[1:, :, 70:100] = -6
    logs[4:] -= 3.5
    adata = pseudobulks(logs, types, 10)
    fdrsafe.tl.compare(adata, SIDES, sample_key="donor", groupby="type", ambient=False, n_jobs=1)
    return adata


def numbers(genes):
    return {int(name) for name in genes}


def test_specificity_survives_many_small_types(many_types):
    assert len(numbers(fdrsafe.get.genes(many_types, "A", specificity=0.8)) ^ set(range(70, 100))) <= 3


def test_a_change_in_a_type_that_expresses_little_counts_against_specificity():
    logs = np.random.default_rng(0).normal(5, 0.1, (3, 10, 400)) + np.linspace(-1, 1, 400)
    logs[0, :, :40] += 3
    logs[0, 1::2, :40] += 1.5
    logs[1, 1::2, :20] += 1.5
    adata = pseudobulks(logs, list("ABC"), 10)
    fdrsafe.tl.compare(adata, SIDES, sample_key="donor", groupby="type", ambient=False, n_jobs=1)
    specific = numbers(fdrsafe.get.genes(adata, "A", specificity=0.8))
    assert specific <= set(range(20, 40))
    assert len(specific) >= 18


def test_a_set_of_types_has_its_own_genes_also_from_a_file(many_types, tmp_path):
    adata = making.round_trip(many_types, tmp_path, "h5ad")
    assert numbers(fdrsafe.get.genes(adata, ["A", "B"])) >= set(range(100))
    both = fdrsafe.get.genes(adata, ["A", "B"], specificity=0.8)
    assert len(numbers(both) ^ set(range(40, 100))) <= 6
    assert numbers(fdrsafe.get.genes(adata, ["A", "B"], specificity=0.8, direction="up")) <= set(range(40, 100, 2))
    assert fdrsafe.get.genes(adata, ["C", "D"], specificity=0.8) == []
    adata.rename_categories("type", list("BACDEFGHIJ"))
    with pytest.warns(fdrsafe.FdrWarning, match="renamed"):
        assert fdrsafe.get.genes(adata, ["B", "A"], specificity=0.8) == both
    del adata.uns["fdrsafe"]["draws"]
    with pytest.raises(ValueError, match="needs results that have shared"):
        fdrsafe.get.genes(adata, ["A", "B"], specificity=0.8)


def test_discoveries_that_rest_on_other_types_are_marked(many_types):
    found = fdrsafe.get.fdr_df(many_types).query("qvalue <= 0.05")
    borrowed = found[found["borrowed"]]
    assert len(borrowed) >= 30
    assert ((borrowed["pvalue"] > 0.049) | (borrowed["qvalue_alone"] > 0.5)).all()
    assert found.loc[~found["borrowed"], "qvalue_alone"].max() <= 0.5
    assert found.loc[~found["borrowed"], "pvalue"].quantile(0.99) < 0.051
    ax = fdrsafe.pl.dotplot(many_types, ["0", "1", "2"])
    dotted = sum(dashes is not None for _, dashes in ax.collections[0].get_linestyle())
    assert dotted == borrowed["names"].isin(["0", "1", "2"]).sum() > 0
    assert "from other groups" in [each.get_text() for each in ax.get_legend().get_texts()]


@pytest.mark.slow
def test_sharing_keeps_the_fall_of_hla_dr_in_covids_monocytes(shared):
    adata, monocytes = ad.read_h5ad(shared / "data" / "covid_pbmc_pseudobulk.h5ad"), "HLA-DRlo S100Ahi Monocytes"
    contrast = ["condition", "severe", "mild"]
    fdrsafe.tl.compare(adata, contrast, sample_key="donor", groupby="cell_type", adjust_for="sex", n_jobs=1)
    assert {"HLA-DRA", "CD74", "S100A8"} <= set(fdrsafe.get.genes(adata, monocytes, rule="global"))
    assert fdrsafe.get.fdr_df(adata).groupby("group", observed=True)["fdr"].min().max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4, 6, 10, 39, 133])
def test_a_slice_of_the_random_studies(shared, seed, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[1] / "benchmarks"), *sys.path])
    import sweep

    ((null,), (planted,)) = (sweep.study_run(shared / "data", seed, each) for each in (True, False))
    assert null["false"] == 0
    assert planted["true"] >= max(0.9 * planted["true alone"], 1)
    assert planted["false"] <= 0.08 * planted["true"] + 2
    assert planted["kept"] >= 0.7
