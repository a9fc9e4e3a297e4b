import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making

Z = making.statistics(400)
TOOLS = ["DESeq2", "DESeq2 LRT", "DESeq2 shrunk", "limma", "edgeR", "Seurat", "scanpy", "decoupler", "pertpy"]


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("case", [str, str.upper])
def test_each_tool_is_recognised(tool, case):
    table = making.table(tool).rename(columns=case)
    before = table.copy()
    result = fdrsafe.estimate(table)
    np.testing.assert_allclose(result.statistic, Z, rtol=1e-6)
    assert result.diagnostics["source"].startswith(tool.split()[0])
    assert result.names[3] == "g3"
    assert 45 <= result.n_discoveries <= 70
    pd.testing.assert_frame_equal(table, before)


def test_columns_can_be_named():
    table = making.table("edgeR").set_axis(["effect", "level", "test", "chance", "corrected"], axis=1)
    with pytest.raises(ValueError, match="pvalue_col"):
        fdrsafe.estimate(table)
    result = fdrsafe.estimate(table, pvalue_col="chance", sign_col="effect", covariate="level")
    np.testing.assert_array_equal(result.fdr, fdrsafe.estimate(making.table("edgeR")).fdr)
    with pytest.raises(KeyError, match="no column 'nothing'"):
        fdrsafe.estimate(table, pvalue_col="nothing")


def test_t_without_pvalues():
    table = making.table("limma")[["t"]]
    np.testing.assert_allclose(fdrsafe.estimate(table, 9).z, Z, rtol=1e-6)
    with pytest.warns(fdrsafe.FdrWarning, match="taken as z"):
        fdrsafe.estimate(table)


def test_groups_keep_the_tables_row_order(ranked):
    table = sc.get.rank_genes_groups_df(ranked, None, key="t-test").sample(frac=1, random_state=0)
    with pytest.warns(fdrsafe.FdrWarning, match="counts were not used"):
        results = fdrsafe.estimate(table)
    fdrsafe.tl.fdr(ranked, "t-test", n_permutations=0)
    expected = [
        ranked.var.loc[name, f"fdr_{group}"] for group, name in zip(table["group"], table["names"], strict=True)
    ]
    # Only a table's tied p-values are spread, which moves the fit a little.
    np.testing.assert_allclose(results.fdr, expected, atol=1e-4)
    assert sorted(results) == ["a", "b", "c"]
    assert results.to_frame().index.equals(table.index)

    ranked.uns["long"] = table
    fdrsafe.tl.fdr(ranked, "long", key_added="table")
    np.testing.assert_allclose(ranked.var["table_fdr_b"], ranked.var["fdr_b"], atol=1e-4)


def test_a_column_that_describes_genes_is_no_group():
    table = making.table("DESeq2").assign(cluster=np.arange(400) % 2)
    assert isinstance(fdrsafe.estimate(table), fdrsafe.Result)
    assert list(fdrsafe.estimate(table, group_col="cluster")) == ["0", "1"]


def test_stacked_comparisons_are_not_pooled_silently():
    table = pd.concat([making.table("DESeq2").assign(tissue=name) for name in ("gut", "skin")])
    with pytest.raises(ValueError, match="group_col"):
        fdrsafe.estimate(table)
    assert list(fdrsafe.estimate(table, group_col="tissue")) == ["gut", "skin"]


def test_a_source_column_called_fdr_does_not_clash(tmp_path):
    table = making.table("edgeR")
    adata = ad.AnnData(var=table[[]], varm={"edger": table})
    fdrsafe.tl.fdr(adata, "edger")
    stored = fdrsafe.get.fdr_df(making.round_trip(adata, tmp_path, "zarr")).set_index("names")
    np.testing.assert_array_equal(stored["FDR_source"][table.index], table["FDR"])


def test_a_gene_without_a_covariate_is_still_tested():
    table = making.table("DESeq2")
    table.loc["g0", "baseMean"] = np.nan
    with pytest.warns(fdrsafe.FdrWarning, match="given its median"):
        assert np.isfinite(fdrsafe.estimate(table).fdr).all()


def test_text_for_numbers():
    table = making.table("limma")
    written = table.astype(object)
    written.loc[table["P.Value"] < 2e-9, "P.Value"] = "<2e-9"
    written.iloc[-1] = "#N/A"
    result = fdrsafe.estimate(written)
    assert np.isnan(result.fdr[-1])
    np.testing.assert_allclose(result.fdr[:-1], fdrsafe.estimate(table[:-1]).fdr, atol=0.02)


def test_a_pvalue_rounded_to_zero_is_not_certainty():
    p = np.random.default_rng(0).uniform(size=2000).round(3)
    assert (p == 0).any()
    assert fdrsafe.estimate(pd.DataFrame({"pvalue": p})).n_discoveries == 0


DESEQ, EDGER = making.table("DESeq2"), making.table("edgeR")


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (DESEQ[["baseMean", "log2FoldChange", "padj"]], {}, "'padj' holds adjusted"),
        (DESEQ, {"pvalue_col": "padj"}, "look like adjusted"),
        (EDGER, {"pvalue_col": "FDR"}, "look like adjusted"),
        (DESEQ[["log2FoldChange", "padj"]].rename(columns={"padj": "pvalue"}), {}, "look like adjusted"),
        (DESEQ.drop(columns="pvalue").rename(columns={"padj": "pvalue"}), {}, "look like adjusted"),
        (DESEQ.rename(columns={"padj": "pvalue", "pvalue": "padj"}), {}, "look like adjusted"),
        (DESEQ[DESEQ["padj"] < 0.05], {}, "hits"),
        (EDGER[EDGER["PValue"] < 0.5], {}, "hits"),
        (EDGER[EDGER["logFC"].abs() > 0.25], {}, "hits"),
        (EDGER[EDGER["logFC"] > 0], {}, "one direction"),
        (EDGER, {"statistic_col": "F"}, "unsigned"),
        (EDGER.assign(**{"unshrunk.logFC": EDGER["logFC"]}), {}, "glmTreat"),
        (making.table("limma").assign(t=np.sign(Z) * np.maximum(np.abs(Z) - 1, 0)), {}, "treat"),
        (making.table("DESeq2 LRT").drop(columns="pvalue"), {}, "unsigned"),
        (DESEQ.assign(pvalue=DESEQ["pvalue"] * 100, padj=100), {}, "between 0 and 1"),
        (DESEQ.astype(object).assign(stat=["high", *Z[1:]]), {}, "'high' in row g0"),
        (DESEQ.assign(PValue=DESEQ["pvalue"]), {}, "could each be"),
        (DESEQ[:0], {}, "empty"),
    ],
)
def test_refusals(table, options, words):
    with pytest.raises(ValueError, match=words):
        fdrsafe.estimate(table, **options)


def test_missing_fold_changes():
    table = making.table("edgeR")
    table.iloc[3, 0] = np.nan
    with pytest.warns(fdrsafe.FdrWarning, match="missing for 1 of"):
        assert np.flatnonzero(np.isnan(fdrsafe.estimate(table).fdr)).tolist() == [3]
    table.iloc[::2, 0] = np.nan
    with pytest.raises(ValueError, match="sign_col=False"):
        fdrsafe.estimate(table)


def test_detection_shares_that_cannot_be_read_are_passed_over():
    table = making.table("Seurat")
    np.testing.assert_array_equal(fdrsafe.estimate(table.assign(**{"pct.1": "5%"})).fdr, fdrsafe.estimate(table).fdr)


def test_an_lrt_that_is_a_little_below_zero_is_still_unsigned():
    table = making.table("DESeq2 LRT")
    table.loc[table["stat"].idxmin(), "stat"] = -0.003
    np.testing.assert_allclose(fdrsafe.estimate(table).statistic, Z, rtol=1e-6)
