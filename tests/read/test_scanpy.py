from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats

import fdrsafe
import making
from making import refused


def by_gene(adata, group="a", **options):
    return fdrsafe.get.fdr_df(adata, group, **options).set_index("names")


def assert_finds_the_markers(adata, column="fdr_a"):
    changed = adata.var["changed"]
    assert (adata.var[column][changed] < 0.2).mean() > 0.9
    assert (adata.var[column][~changed] < 0.2).sum() <= 8


@pytest.mark.filterwarnings("error::fdrsafe.FdrWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "t-test"},
        {"method": "t-test", "corr_method": "bonferroni", "rankby_abs": True},
        {"method": "t-test_overestim_var"},
        {"method": "wilcoxon"},
        {"method": "wilcoxon", "tie_correct": True},
        {"method": "wilcoxon", "groups": ["a"], "reference": "c"},
        {"method": "t-test", "groups": ["a", "b"], "reference": "c"},
    ],
    ids=str,
)
def test_every_test_is_made_on_the_counts_and_finds_the_markers(ranked, options):
    fdrsafe.tl.fdr(making.rank(ranked, **options), groups="a")
    assert "cells, from" in fdrsafe.get.summary_df(ranked).loc["a", "calibration"]
    assert_finds_the_markers(ranked)


def test_illico(ranked):
    pytest.importorskip("illico")
    if tuple(map(int, version("scanpy").split(".")[:2])) < (1, 13):
        pytest.skip("needs scanpy 1.13")
    fdrsafe.tl.fdr(making.rank(ranked, method="wilcoxon_illico"), groups="a")
    assert "cells, from" in fdrsafe.get.summary_df(ranked).loc["a", "calibration"]
    assert_finds_the_markers(ranked)


def test_welch_goes_to_z_through_the_pvalue(ranked):
    fdrsafe.tl.fdr(ranked, "t-test", method="paper")
    ours, theirs = by_gene(ranked).dropna(), sc.get.rank_genes_groups_df(ranked, "a", key="t-test").set_index("names")
    expected = np.sign(theirs["scores"]) * stats.norm.isf(theirs["pvals"] / 2)
    np.testing.assert_allclose(ours["statistic"], expected[ours.index], atol=1e-9)
    np.testing.assert_array_equal(ours["pvals_adj"], theirs["pvals_adj"][ours.index])


def test_the_paper_method_warns_about_wilcoxon(ranked):
    with pytest.warns(fdrsafe.FdrWarning, match="tie correction"):
        fdrsafe.tl.fdr(ranked, method="paper", groups="a")


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_constant_and_separated_genes(ranked, test, method, container):
    values, inside = ranked.X.toarray(), (ranked.obs["kind"] == "a").to_numpy()
    values[:, 0], values[:, 1] = 0.7, inside
    for gene, noise in ((2, 1e-2), (3, 1e-3)):
        values[:, gene] = 2 + 3 * ~inside + np.random.default_rng(gene).normal(0, noise, len(values)) * ~inside
    ranked.X = container(values)
    fdrsafe.tl.fdr(making.rank(ranked, method=test), method=method, groups="a")
    fdr, statistic = ranked.var["fdr_a"].to_numpy(), by_gene(ranked)["statistic"]
    np.testing.assert_array_equal(np.isnan(fdr), np.ptp(values, axis=0) == 0)
    assert fdr[1:4].max() < 0.01
    if (test, method) == ("t-test", "paper"):
        assert -np.inf < statistic["gene3"] < statistic["gene2"] < -30
    if method == "adaptive":
        assert "cells, from" in fdrsafe.get.summary_df(ranked).loc["a", "calibration"]


@pytest.mark.parametrize("options", [{"n_genes": 100}, {"n_genes": 100, "rankby_abs": True}, {"n_genes": 700}], ids=str)
@pytest.mark.parametrize("groups", ["all", ["a"]])
def test_top_genes_only(ranked, options, groups):
    with refused(making.rank(ranked, groups=groups, **options), "Rerun without `n_genes`"):
        fdrsafe.tl.fdr(ranked)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "t-test"},
        {"method": "wilcoxon"},
        {"method": "wilcoxon", "groups": ["a"]},
        {"method": "t-test", "corr_method": "bonferroni", "groups": ["a"]},
        {"method": "t-test", "rankby_abs": True},
        {"method": "wilcoxon", "mask_var": np.arange(900) < 850},
    ],
    ids=["t-test", "wilcoxon", "one group", "bonferroni", "rankby_abs", "mask_var"],
)
def test_all_genes_but_the_last(ranked, options):
    whole = fdrsafe.tl.fdr(making.rank(ranked, **options), groups="a", copy=True).var["fdr_a"]
    with pytest.warns(fdrsafe.FdrWarning, match="n_genes=-1 cuts off one"):
        fdrsafe.tl.fdr(making.rank(ranked, n_genes=-1, **options))
    assert fdrsafe.get.summary_df(ranked)["calibration"].str.contains("cells, from").all()
    listed = ranked.var_names.isin(ranked.uns["rank_genes_groups"]["names"]["a"])
    np.testing.assert_array_equal(ranked.var["fdr_a"].notna(), whole.notna() & listed)
    assert (ranked.var["fdr_a"] - whole).abs().mean() < 0.02


def test_top_genes_are_refused_where_only_they_are_left(ranked):
    top = making.rank(ranked, groups=["a"], n_genes=700).uns["rank_genes_groups"]["names"]["a"]
    subset = ranked[:, top].copy()
    with refused(subset, "Rerun without `n_genes`"):
        fdrsafe.tl.fdr(subset)


def test_the_binned_wilcoxon_of_rapids_singlecell(ranked):
    # That package needs a GPU. Its test is the rank-sum test of each value's bin, in scanpy's layout.
    binned = ranked.copy()
    binned.X.data = np.ceil(binned.X.data * 4) / 4
    ranked.uns["binned"] = making.rank(binned, method="wilcoxon").uns["rank_genes_groups"]
    ranked.uns["binned"]["params"]["method"] = "wilcoxon_binned"
    with pytest.warns(fdrsafe.FdrWarning, match="histogram bins"):
        fdrsafe.tl.fdr(ranked, "binned")
    found = ranked.var["changed"][fdrsafe.get.genes(ranked, "a", rule="global")]
    assert found.sum() >= 30
    assert (~found).sum() <= 4


@pytest.mark.parametrize(
    ("params", "words"), [({"return_u_values": True}, "U statistics"), ({"method": "other"}, "the method 'other'")]
)
def test_scores_of_another_kind_are_refused_for_what_they_are(ranked, params, words):
    ranked.uns["wilcoxon"]["params"] |= params
    with refused(ranked, words):
        fdrsafe.tl.fdr(ranked, "wilcoxon")


def test_mask_var(ranked):
    mask = np.arange(ranked.n_vars) % 3 > 0
    fdrsafe.tl.fdr(making.rank(ranked, mask_var=mask))
    np.testing.assert_array_equal(ranked.var["fdr_a"].notna(), mask & (ranked.X.getnnz(axis=0) > 0))


def test_logreg():
    adata = sc.datasets.pbmc68k_reduced()
    with refused(adata, "logreg"):
        fdrsafe.tl.fdr(adata)


def test_filtered_results(ranked):
    del ranked.uns["rank_genes_groups"]
    sc.tl.filter_rank_genes_groups(ranked, key="wilcoxon")
    with refused(ranked, "key='wilcoxon'"):
        fdrsafe.tl.fdr(ranked, "rank_genes_groups_filtered")


def test_missing_and_unfinished_keys(ranked):
    ranked.uns["failed"] = {"params": ranked.uns["t-test"]["params"]}
    for key in ("nothing", "failed", "log1p"):
        with refused(ranked, "Usable keys: .*'t-test'"):
            fdrsafe.tl.fdr(ranked, key)
    with refused(ranked, "The groups are 'a', 'b', 'c'"):
        fdrsafe.tl.fdr(ranked, groups=["z"])


def test_raw_has_more_genes_than_var(ranked, estimated):
    ranked.raw = ranked
    subset = ranked[:, ::-4].copy()
    sc.pp.scale(subset, max_value=3)
    fdrsafe.tl.fdr(making.rank(subset, method="wilcoxon"))
    making.assert_same_results(subset, estimated)
    np.testing.assert_array_equal(subset.var["fdr_a"], estimated.var["fdr_a"][::-4])


@pytest.mark.parametrize("entry", [["a", "b"], {"a": 1}], ids=["lists", "dicts"])
def test_columns_of_obs_that_label_nothing_are_passed_over(ranked, entry):
    ranked.obs["tags"] = ranked.obs["sample"] = [entry] * ranked.n_obs
    fdrsafe.tl.fdr(ranked, groups="a")
    assert_finds_the_markers(ranked)


def test_duplicate_gene_names(ranked):
    ranked.var_names = ["twice", "twice", *ranked.var_names[2:]]
    with refused(making.rank(ranked), "var_names_make_unique"):
        fdrsafe.tl.fdr(ranked)


def test_genes_renamed_since_the_test(ranked):
    for names in (ranked.var_names.str.upper(), ["gene0", *ranked.var_names[:-1]]):
        ranked.var_names = names
        with refused(ranked, "var_columns=False"):
            fdrsafe.tl.fdr(ranked)


@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_missing_labels_and_a_two_cell_group(ranked, test):
    labels = ranked.obs["kind"].astype(object).to_numpy().copy()
    others = np.flatnonzero(labels == "c")
    labels[others[:2]], labels[others[2:30]] = "pair", None
    ranked.obs["kind"] = pd.Categorical(labels)
    fdrsafe.tl.fdr(making.rank(ranked, method=test))
    summary = fdrsafe.get.summary_df(ranked)
    assert summary["calibration"].str.contains("cells, from").all()
    assert summary.loc["pair", "n_discoveries"] == 0
    assert_finds_the_markers(ranked)


def test_a_covariate_of_the_users(ranked):
    ranked.var["length"] = np.random.default_rng(0).uniform(size=ranked.n_vars)
    forms = ("length", ranked.var["length"].to_numpy(), ranked.var["length"][::-1])
    for covariate in forms:
        fdrsafe.tl.fdr(ranked, groups="a", covariate=covariate)
        stored = by_gene(ranked, details=True)["covariate"].dropna()
        np.testing.assert_array_equal(stored, ranked.var["length"][stored.index])
    fdrsafe.tl.fdr(ranked, groups="a", covariate=False)
    assert fdrsafe.get.summary_df(ranked).loc["a", "n_strata"] == 1


def test_a_group_depends_on_nothing_but_its_own_input(ranked, estimated):
    fdrsafe.tl.fdr(ranked, groups=["b"], n_jobs=1)
    np.testing.assert_array_equal(ranked.var["fdr_b"], estimated.var["fdr_b"])
    shuffled = ranked[:, np.random.default_rng(0).permutation(ranked.n_vars)].copy()
    fdrsafe.tl.fdr(making.rank(shuffled, method="wilcoxon"))
    pd.testing.assert_frame_equal(shuffled.var.loc[estimated.var_names], estimated.var, check_exact=True)
    fdrsafe.tl.fdr(ranked, groups=["a"], rng=1)
    assert 0 < (ranked.var["fdr_a"] - estimated.var["fdr_a"]).abs().mean() < 0.02
