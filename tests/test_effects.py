"""lfsr, effect and effect_sd, against known truth."""

import copy

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats

import fdrsafe
import making
from de import test_donors as donors

EFFECTS = ["lfsr", "effect", "effect_sd"]


def experiment(n=4000, share=0.2, seed=0):
    """A table like DESeq2's, and the true fold changes."""
    rng = np.random.default_rng(seed)
    error, truth = rng.lognormal(-1, 0.5, n), rng.laplace(0, 1, n) * (np.arange(n) < share * n)
    change = rng.normal(truth, error)
    table = pd.DataFrame({"baseMean": error**-2, "log2FoldChange": change, "lfcSE": error, "stat": change / error})
    return table.assign(pvalue=2 * stats.norm.sf(table["stat"].abs())), truth


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_effects_are_closer_to_the_truth_and_know_their_error(method):
    table, truth = experiment()
    result, raw = fdrsafe.estimate(table, method=method, n_synthetic=2), table["log2FoldChange"]
    assert np.sum((result.effect - truth) ** 2) < 0.4 * np.sum((raw - truth) ** 2)
    covered, signed = np.abs(result.effect - truth) <= 2 * result.effect_sd, result.lfsr <= 0.05
    assert covered.mean() > 0.93
    assert covered[truth != 0].mean() > 0.9
    assert 0.9 < covered[signed].mean() < 0.99
    assert signed.sum() > 50
    assert np.mean((raw * truth)[signed] <= 0) < 0.02
    assert np.all((result.fdr <= result.lfsr) & (result.lfsr <= 1) & (result.effect_sd > 0))
    assert (result.effect / raw).between(0, 1 + 1e-12).all()


def test_noise_has_no_effects_and_a_lone_huge_change_keeps_its_own():
    table, _ = experiment(share=0)
    table.loc[0], table.loc[1] = (5, 9, 0.9, 10, 2 * stats.norm.sf(10)), (900, -12, 0.002, -6000, 0)
    result = fdrsafe.estimate(table)
    np.testing.assert_allclose(result.effect[:2], [9, -12], rtol=0.04)
    np.testing.assert_allclose(result.effect_sd[:2], [0.9, 0.002], rtol=0.1)
    assert np.abs(result.effect[2:]).mean() < 0.005
    assert np.median(result.lfsr[2:]) > 0.99


def test_order_and_units_do_not_matter():
    table, _ = experiment(1500)
    table = table.drop(columns="baseMean").rename(columns={"log2FoldChange": "logFC", "lfcSE": "SE"})
    expected = fdrsafe.estimate(table).to_frame()[EFFECTS]
    shuffled = fdrsafe.estimate(table.sample(frac=1, random_state=0)).to_frame()[EFFECTS]
    pd.testing.assert_frame_equal(shuffled.sort_index(), expected, check_exact=True)
    small = fdrsafe.estimate(table.assign(logFC=table["logFC"] / 1000, SE=table["SE"] / 1000)).to_frame()[EFFECTS]
    np.testing.assert_allclose(small * [1, 1000, 1000], expected, atol=1e-6)


def test_a_wide_null_widens_the_errors():
    table, _ = experiment(share=0.05)
    wide = table.assign(lfcSE=table["lfcSE"] / 2, stat=2 * table["stat"]).drop(columns=["pvalue", "baseMean"])
    result = fdrsafe.estimate(wide, null="empirical")
    sure = result.fdr < 1e-4
    assert np.median(result.effect_sd[sure] / table["lfcSE"][sure]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("tool", ["DESeq2 LRT", "limma", "edgeR", "sleuth", "odds ratios"])
def test_each_tool_gives_the_same_log2_effects(tool):
    wald = making.table("DESeq2")
    natural, error = (wald[name] * np.log(2) for name in ("log2FoldChange", "lfcSE"))
    others = {
        "sleuth": {"target_id": wald.index, "pval": wald["pvalue"], "qval": wald["padj"], "b": natural, "se_b": error},
        "odds ratios": {"SNP": wald.index, "P": wald["pvalue"], "OR": np.exp(natural), "SE": error},
    }
    result = fdrsafe.estimate(pd.DataFrame(others[tool]) if tool in others else making.table(tool))
    expected = fdrsafe.estimate(wald)
    sure = np.maximum(expected.fdr, result.fdr) < 0.01
    assert np.isfinite(result.effect).all()
    assert np.median(result.effect[sure] / expected.effect[sure]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("tool", ["DESeq2 shrunk", "Seurat", "scanpy", "decoupler", "pertpy", "statistics"])
def test_without_an_error_there_is_only_an_lfsr(tool):
    found = fdrsafe.estimate(making.statistics(400) if tool == "statistics" else making.table(tool))
    result = fdrsafe.get.result(found)
    assert np.isnan([result.effect, result.effect_sd]).all()
    assert result.diagnostics["effect"].startswith("none")
    assert np.all(result.lfsr >= result.fdr)
    assert np.sum(result.lfsr[:60] <= 0.05) > 30


def test_pvalues_alone_have_no_direction():
    result = fdrsafe.estimate(making.table("DESeq2")[["pvalue"]])
    assert result.to_frame()[EFFECTS].isna().all(axis=None)


def test_a_gene_without_an_error_and_an_untested_one():
    table, _ = experiment(600)
    table.loc[0, "lfcSE"], table.loc[1, ["stat", "pvalue"]] = np.nan, np.nan
    found = fdrsafe.estimate(table).to_frame()[EFFECTS].notna()
    assert found[:2].to_numpy().tolist() == [[True, False, False], [False, False, False]]
    assert found[2:].all(axis=None)


def test_groups_follow_the_rows_of_their_table():
    parts = {name: experiment(400, seed=seed)[0] for seed, name in enumerate("ab")}
    table = pd.concat(parts, names=["contrast", "gene"]).reset_index().sample(frac=1, random_state=0)
    results = fdrsafe.estimate(table, group_col="contrast")
    for name in EFFECTS:
        np.testing.assert_array_equal(getattr(results, name)[table["contrast"] == "b"], getattr(results["b"], name))
        np.testing.assert_array_equal(results.to_frame()[name], getattr(results, name))


def test_after_lfc_shrink_the_counts_give_the_effects(deseq):
    fdrsafe.tl.fdr(deseq)
    before, shrunken = fdrsafe.get.result(deseq), copy.deepcopy(deseq)
    shrunken.lfc_shrink("condition[T.B]")
    shrunken.dds.varm["shrunken"] = shrunken.results_df
    fdrsafe.tl.fdr(shrunken.dds, "shrunken", contrast=["condition", "B", "A"])
    after = fdrsafe.get.result(shrunken.dds)
    assert "samples' means" in after.diagnostics["effect"]
    np.testing.assert_allclose(before.effect[:40], np.tile([2, -2], 20), atol=0.6)
    np.testing.assert_allclose(after.effect[:40], before.effect[:40], atol=0.1)


def ratios_of_shares(adata):
    """Of the changed genes: 2, less what they add to their cells' totals."""
    values, in_group = np.expm1(sparse.csr_array(adata.X).toarray()), (adata.obs["kind"] == "a").to_numpy()
    shares = (values / values.sum(axis=1, keepdims=True))[:, adata.var["changed"]]
    return np.log2(shares[in_group].mean(axis=0) / shares[~in_group].mean(axis=0))


@pytest.mark.parametrize("test", ["wilcoxon", "t-test"])
def test_cells_keep_markers_and_lose_the_wall_of_absent_genes(test):
    adata = making.cells((30, 400))
    values, in_group = adata.X.toarray(), (adata.obs["kind"] == "a").to_numpy()
    values[:, -1], values[:, -2] = 2.0 * in_group, 2.0 * ~in_group
    adata.X = values
    fdrsafe.tl.fdr(making.rank(adata, method=test, groups=["a"]))
    table = fdrsafe.get.result(adata).to_frame()
    assert table["effect"].iloc[-1] > 6
    assert table["effect"].iloc[-2] < -4
    by_chance = table[:-2].query("logfoldchanges < -15")
    assert len(by_chance) > 50
    assert by_chance["effect"].abs().max() < 0.5
    changed = table[adata.var["changed"]]
    assert changed["effect"].median() == pytest.approx(np.median(ratios_of_shares(adata)), abs=0.2)
    assert np.median(changed["effect_sd"]) == pytest.approx(changed["logfoldchanges"].std(), rel=0.35)


def test_the_base_of_the_logarithm_does_not_matter():
    natural = making.cells((60, 200), 500)
    binary = natural.copy()
    binary.X, binary.uns["log1p"] = natural.X / np.float32(np.log(2)), {"base": 2}
    first, second = (
        fdrsafe.get.result(fdrsafe.tl.fdr(making.rank(each, groups=["a"]), copy=True)) for each in (natural, binary)
    )
    np.testing.assert_allclose([first.effect, first.effect_sd], [second.effect, second.effect_sd], atol=0.02)


def test_values_that_are_not_logarithms():
    adata = making.cells((60, 200), 500)
    linear = adata.copy()
    linear.X = 30 * adata.X.expm1()
    fdrsafe.tl.fdr(making.rank(linear, groups=["a"]))
    # The cells were scaled by their unchanged genes, and those factors stand.
    assert np.median(fdrsafe.get.result(linear).effect[adata.var["changed"]]) == pytest.approx(2, abs=0.2)
    adata.X = adata.X.toarray()
    sc.pp.scale(adata)
    fdrsafe.tl.fdr(making.rank(adata, groups=["a"]))
    result = fdrsafe.get.result(adata)
    assert np.isnan(result.effect).all()
    assert np.median(result.lfsr[adata.var["changed"]]) < 0.01


@pytest.mark.parametrize("samples", [donors.layout(a=5, b=5), donors.layout(6), donors.layout(3, 3, 4)])
def test_donors_give_the_ratio_of_their_counts(samples):
    adata = donors.counts(samples, 0.1)
    values, in_group = adata.X.toarray(), (adata.obs["kind"] == "a").to_numpy()
    values[:, -1] = np.random.default_rng(0).poisson(2 * in_group)
    adata.X = values
    result = donors.run(donors.ranked(adata))
    error = np.abs(result.effect[:120]) - 1.1 / np.log(2)
    assert -0.25 < error.mean() < 0
    assert np.mean(np.abs(error) < 2 * result.effect_sd[:120]) > 0.88
    assert np.nanmean(np.abs(result.effect[120:-1])) < 0.03
    assert result.effect[-1] > 5


def test_donors_without_counts_give_the_ratio_of_their_shares():
    adata = donors.ranked(donors.counts(donors.layout(6), 0.1))
    adata.X.data *= np.random.default_rng(0).uniform(0.9, 1.1, adata.X.nnz).astype(np.float32)
    result = donors.run(making.rank(adata, groups=["a"]))
    assert "shares of X" in result.diagnostics["calibration"]
    assert np.median(np.abs(result.effect[:120])) == pytest.approx(1.1 / np.log(2), abs=0.2)


@pytest.mark.parametrize("old", [False, True], ids=["format 2", "format 1"])
def test_a_source_column_called_effect_is_kept(old, ranked):
    table = experiment(ranked.n_vars)[0].rename(columns={"log2FoldChange": "effect"})
    ranked.varm["table"] = table.set_axis(ranked.var_names)
    fdrsafe.tl.fdr(ranked, "table", sign_col="effect")
    if old:
        making.as_format_1(ranked)
        record = ranked.uns["fdrsafe"]
        record["results"] = record["results"].rename(columns={"effect_source": "effect"})
        record["diagnostics"]["fold_change"] = "effect"
    result = fdrsafe.get.result(ranked)
    np.testing.assert_array_equal(result.reported[result.diagnostics["fold_change"]], table["effect"])
    assert np.isnan(result.effect).all() == old
    assert {"effect", "effect_source"} <= set(fdrsafe.get.fdr_df(ranked))
