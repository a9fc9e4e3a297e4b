import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.read.tables import Columns, read_table
from fdrsafe.read.tables._columns import holds_results
from making_tables import experiment, layouts, rank_sum_tests, read, true_and_false

Z, TABLES = making.statistics(400), layouts()


@pytest.mark.parametrize("tool", TABLES)
def test_each_layout_is_read(tool):
    source = read_table(TABLES[tool], Columns())
    (comparison,) = source.comparisons
    np.testing.assert_allclose(comparison.statistic, Z, rtol=1e-6)
    assert source.description.startswith(tool.split()[0])
    assert (comparison.names[3], source.grouped, comparison.cautions) == ("g3", False, ())
    assert holds_results(TABLES[tool])


@pytest.mark.parametrize("tool", ["PLINK 1", "PLINK 2 linear", "REGENIE", "GWAS"])
def test_a_table_of_variants_keeps_its_own_null(tool):
    (comparison,) = read_table(TABLES[tool], Columns(), covariate=np.arange(400)).comparisons
    assert comparison.origin == "test"


@pytest.mark.parametrize("tool", ["DESeq2", "edgeR", "limma"])
def test_bulk_tools_have_a_known_null(tool):
    assert read_table(making.table(tool), Columns(), covariate=False).comparisons[0].origin in ("test", "wald")


def test_presto_is_seurats_test():
    presto = rank_sum_tests()
    seurat = pd.DataFrame({"p_val": presto["pval"], "avg_log2FC": presto["logFC"]})
    seurat[["pct.1", "pct.2"]] = presto[["pct_in", "pct_out"]] / 100
    result = fdrsafe.estimate(presto)
    np.testing.assert_array_equal(result.fdr, fdrsafe.estimate(seurat).fdr)
    assert read(presto).detection.size == pytest.approx(30, rel=0.3)
    true, false = true_and_false(result, presto["changed"])
    assert true >= 60
    assert false <= 0.1 * true


def test_pegasuss_comparisons_side_by_side():
    presto = rank_sum_tests()
    names = dict(logFC="log2FC", pval="mwu_pval", pct_in="percentage", pct_out="percentage_other")
    own = presto[list(names)].rename(columns=names)
    own["mwu_pval"] = own["mwu_pval"].replace(1, 1.0006)
    table = own.iloc[::-1].reset_index(drop=True).add_prefix("1:").join(own.add_prefix("T cell:stim:"))
    assert holds_results(table.to_records(index=False))
    first, second = read_table(table, Columns()).comparisons
    chosen, expected = read(table, pvalue="T cell:stim:mwu_pval"), read(presto)
    assert (first.group, second.group, chosen.fold_change_name) == ("1", "T cell:stim", "T cell:stim:log2FC")
    np.testing.assert_array_equal(first.statistic[::-1], expected.statistic)
    np.testing.assert_array_equal(second.statistic, expected.statistic)
    np.testing.assert_array_equal(chosen.statistic, expected.statistic)
    np.testing.assert_array_equal(chosen.detection.rate, expected.detection.rate)


def test_pegasuss_t_test_is_welchs():
    limma = making.table("limma").reset_index(drop=True)
    table = TABLES["pegasus"].assign(**{"a:t_tstat": limma["t"], "a:t_pval": limma["P.Value"]})
    assert read(table).origin == "cells"
    np.testing.assert_array_equal(read(table, pvalue="a:t_pval").welch_t, limma["t"])


@pytest.mark.parametrize(
    ("tool", "others"), [("cuffdiff", dict(status="NOTEST", p_value=1.0)), ("PLINK 2 logistic", dict(TEST="AGE"))]
)
def test_rows_that_are_no_tests_have_no_statistic(tool, others):
    table = pd.concat([TABLES[tool].assign(**others), TABLES[tool]], ignore_index=True)
    np.testing.assert_allclose(read(table).statistic, np.append(Z * np.nan, Z), rtol=1e-6)
    with pytest.raises(ValueError, match="rename that column"):
        read(TABLES[tool].assign(**others))


def test_masts_long_table_gives_the_hurdle_test():
    parts = [TABLES["MAST"].assign(component=name, contrast="stim") for name in ("C", "D", "H")]
    parts[2]["coef"] = np.nan
    comparison = read(pd.concat(parts, ignore_index=True))
    np.testing.assert_allclose(comparison.statistic, np.append(np.full(800, np.nan), np.abs(Z)), rtol=1e-6)
    assert not comparison.signed


@pytest.mark.parametrize(("name", "sign"), [("LOG10P", -1), ("-log10(p)", -1), ("log10.pvalue", 1)])
def test_logarithms_of_pvalues(name, sign):
    table = experiment(400)
    logged = table.drop(columns="pvalue").assign(**{name: sign * np.log10(table["pvalue"])})
    np.testing.assert_allclose(read(logged).statistic, read(table).statistic, rtol=1e-6)
    with pytest.raises(ValueError, match="put 'log10' in its name"):
        read(logged.rename(columns={name: "evidence"}), pvalue="evidence")


def test_a_logarithm_beyond_underflow_is_still_a_discovery():
    table = TABLES["REGENIE"].copy()
    table.loc[399, "LOG10P"] = 900
    assert fdrsafe.estimate(table).fdr[399] < 1e-6


def test_a_frame_without_a_header():
    table = making.table("DESeq2")
    bare = table.reset_index().set_axis(range(7), axis=1)
    for frame in (bare, bare.set_index(0)):
        np.testing.assert_array_equal(fdrsafe.estimate(frame).fdr, fdrsafe.estimate(table).fdr)
    other = making.table("limma").set_axis(range(6), axis=1)
    with pytest.raises(ValueError, match="no header"):
        read(other)
    np.testing.assert_allclose(read(other, pvalue=3, sign=0).statistic, Z, rtol=1e-6)
    with pytest.raises(ValueError, match=r"no header.*header=None"):
        read(bare[1:].set_axis(bare.iloc[0].astype(str), axis=1))


def test_pegasuss_record_array_in_varm():
    own = TABLES["pegasus"].set_index("names").rename_axis(None)
    table = own.join(own.rename(columns=lambda name: name.replace("a:", "b:")))
    adata = ad.AnnData(var=table[[]], varm={"de_res": table.to_records(index=False)})
    fdrsafe.tl.fdr(adata, "de_res")
    assert adata.var.columns.tolist() == ["fdr_a", "Fdr_tail_a", "fdr_b", "Fdr_tail_b"]
    fdrsafe.tl.fdr(adata, "de_res", pvalue_col="b:mwu_pval")
    np.testing.assert_array_equal(adata.var["fdr"], fdrsafe.estimate(own).fdr)
