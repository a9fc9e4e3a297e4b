import anndata as ad
import numpy as np
import pytest

import fdrsafe
import making
from making import refused

DeseqStats = pytest.importorskip("pydeseq2.ds").DeseqStats


def new_stats(deseq, levels=("B", "A"), **options):
    return DeseqStats(deseq.dds, contrast=["condition", *levels], quiet=True, n_cpus=1, **options)


def plain(deseq):
    return ad.AnnData(var=deseq.dds.var[[]])


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_stats_are_written_to_the_data_set(deseq, method):
    deseq.results_df.loc["gene100", "padj"] = np.nan
    fdrsafe.tl.fdr(deseq, method=method)
    table, var = deseq.results_df, deseq.dds.var
    assert np.isfinite(table.loc["gene40", "stat"])
    assert np.isnan(var.loc["gene40", "fdr"]), "a Cook's outlier is untested"
    np.testing.assert_array_equal(var["fdr"].isna(), table["pvalue"].isna())
    np.testing.assert_array_equal(var["Fdr_tail"].isna(), table["pvalue"].isna())
    assert var["fdr"][:40].max() < 0.05
    assert (var["fdr"][41:] < 0.05).sum() <= 5
    assert fdrsafe.get.fdr_df(deseq).columns[7:].tolist() == ["log2FoldChange", "pvalue", "padj"]


def test_a_table_in_varm_uns_or_var_gives_the_same(deseq, tmp_path):
    fdrsafe.tl.fdr(deseq)
    adata = plain(deseq)
    adata.varm["in_varm"] = deseq.results_df
    adata.uns["in_uns"] = deseq.results_df.dropna(subset="stat").sort_values("pvalue")
    adata.var = deseq.results_df.copy()
    adata = making.round_trip(adata, tmp_path, "h5ad")
    for key in ("in_varm", "in_uns", "var"):
        fdrsafe.tl.fdr(adata, key)
        np.testing.assert_array_equal(adata.var["fdr"], deseq.dds.var["fdr"])


def test_what_to_call_first(deseq):
    with refused(deseq.dds, r"DeseqStats\(dds"):
        fdrsafe.tl.fdr(deseq.dds)
    with refused(deseq.dds, r"stats\.summary\(\)"):
        fdrsafe.tl.fdr(new_stats(deseq))


def test_shrinking_changes_nothing(deseq):
    before = fdrsafe.tl.fdr(deseq, copy=True).var["fdr"]
    assert "fdr" not in deseq.dds.var
    deseq.lfc_shrink("condition[T.B]")
    fdrsafe.tl.fdr(deseq)
    np.testing.assert_array_equal(deseq.dds.var["fdr"], before)


@pytest.mark.parametrize(
    "options",
    [
        {"alt_hypothesis": "greaterAbs", "lfc_null": 0.5},
        {"alt_hypothesis": "lessAbs", "lfc_null": 0.5},
        {"alt_hypothesis": "greater"},
        {"alt_hypothesis": "less"},
        {"lfc_null": 0.5},
    ],
    ids=str,
)
def test_threshold_tests(deseq, options):
    stats = new_stats(deseq, **options)
    stats.summary()
    with refused(deseq.dds, "alt_hypothesis"):
        fdrsafe.tl.fdr(stats)
    with pytest.raises(ValueError, match="alt_hypothesis"):
        fdrsafe.estimate(stats.results_df)


def test_contrasts_side_by_side(deseq):
    reverse = new_stats(deseq, ("A", "B"))
    reverse.summary()
    fdrsafe.tl.fdr(deseq, key_added="up")
    fdrsafe.tl.fdr(reverse, key_added="down")
    np.testing.assert_allclose(deseq.dds.var["up_fdr"], deseq.dds.var["down_fdr"], atol=0.1)
    assert deseq.dds.uns["down"]["pi0"].index.tolist() == ["condition: A vs B"]


def test_a_table_in_uns_is_matched_by_name_or_refused(deseq):
    adata = plain(deseq)
    adata.uns["repeated"] = deseq.results_df.rename({"gene1": "gene0"})
    adata.uns["unnamed"] = deseq.results_df.reset_index(drop=True)
    for key, words in (("repeated", "var_names_make_unique"), ("unnamed", "names_col")):
        with refused(adata, words):
            fdrsafe.tl.fdr(adata, key)
