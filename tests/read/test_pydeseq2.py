import anndata as ad
import numpy as np
import pytest

import fdrsafe
import making
from making import refused

DeseqStats = pytest.importorskip("pydeseq2.ds").DeseqStats


def new_stats(deseq, contrast=("condition", "B", "A"), **options):
    contrast = contrast if isinstance(contrast, np.ndarray) else list(contrast)
    return DeseqStats(deseq.dds, contrast=contrast, quiet=True, inference=deseq.inference, **options)


def summarised(deseq, contrast):
    stats = new_stats(deseq, contrast)
    stats.summary()
    return stats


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
    assert fdrsafe.get.fdr_df(deseq).columns[7:10].tolist() == ["log2FoldChange", "pvalue", "padj"]


def test_a_table_in_varm_uns_or_var_gives_the_same(deseq, tmp_path):
    fdrsafe.tl.fdr(deseq, n_permutations=0)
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
    ("contrast", "coefficient"), [("BA", "condition[T.B]"), ("AB", "condition[T.B]"), ("AB", "Intercept")]
)
def test_effects_are_as_before_lfc_shrink_whatever_was_shrunk(deseq, contrast, coefficient):
    stats = summarised(deseq, ("condition", *contrast))
    before = fdrsafe.get.fdr_df(fdrsafe.tl.fdr(stats, copy=True)).set_index("names")
    stats.lfc_shrink(coefficient)
    shrunken = stats.results_df.copy()
    stats.results_df = stats.results_df.iloc[::-1]
    fdrsafe.tl.fdr(stats)
    after = fdrsafe.get.fdr_df(stats).set_index("names").loc[before.index]
    for name in ("statistic", "log2FoldChange", "effect", "effect_sd", "lfsr"):
        np.testing.assert_allclose(after[name], before[name], atol=1e-6)
    assert after.loc["gene0", "effect"] == pytest.approx(2 if contrast == "BA" else -2, abs=0.6)
    assert "before lfc_shrink" in fdrsafe.get.result(stats).diagnostics["source"]
    assert stats.results_df.iloc[::-1].equals(shrunken)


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
    reverse = summarised(deseq, ("condition", "A", "B"))
    fdrsafe.tl.fdr(deseq, key_added="up")
    fdrsafe.tl.fdr(reverse, key_added="down")
    np.testing.assert_allclose(deseq.dds.var["up_fdr"], deseq.dds.var["down_fdr"], atol=0.1)
    assert deseq.dds.uns["down"]["pi0"].index.tolist() == ["condition: A vs B"]


def test_the_record_says_what_was_compared(deseq, tmp_path):
    fdrsafe.tl.fdr(deseq)
    fdrsafe.tl.fdr(summarised(deseq, np.array([0, 1])), key_added="numeric")
    records = {key: deseq.dds.uns[key] for key in ("fdrsafe", "numeric")}
    by_level, numeric = map(making.round_trip(ad.AnnData(uns=records), tmp_path, "h5ad").uns.get, records)
    assert list(by_level["params"]["contrast"]) == ["condition", "B", "A"]
    assert list(numeric["params"]["contrast"]) == [0, 1]
    assert by_level["params"]["design"] == numeric["params"]["design"] == "~condition"
    assert by_level["groups"].iloc[0][["n_group", "n_reference"]].tolist() == [4, 4]


@pytest.mark.parametrize("number", [1, 2], ids="format {}".format)
@pytest.mark.parametrize(
    "contrasts",
    [
        (("condition", "B", "A"), ("condition", "A", "B")),
        (np.array([0, 1]), np.array([0, -1])),
        (np.array([0, 1]), np.array([0.01, 1])),
    ],
    ids=["levels", "opposite numbers", "other numbers"],
)
def test_another_contrasts_results_are_never_returned(deseq, contrasts, number):
    first, second = (summarised(deseq, contrast) for contrast in contrasts)
    fdrsafe.tl.fdr(first)
    genes = fdrsafe.get.genes(first, direction="up")
    fdrsafe.tl.fdr(second)
    if number == 1:
        making.as_format_1(deseq.dds)
    assert fdrsafe.get.genes(second)
    for read in (fdrsafe.get.genes, fdrsafe.get.fdr_df, fdrsafe.get.summary_df, fdrsafe.pl.volcano, fdrsafe.pl.pi0):
        with refused(deseq.dds, "key_added"):
            read(first)
    with refused(deseq.dds, "key_added"):
        fdrsafe.get.genes(new_stats(deseq, contrasts[0]))
    fdrsafe.tl.fdr(first, key_added="first")
    with refused(deseq.dds, "Pass key='first'"):
        fdrsafe.get.genes(first)
    assert fdrsafe.get.genes(first, key="first", direction="up") == genes != []


@pytest.mark.parametrize("number", [1, 2], ids="format {}".format)
def test_a_contrast_is_recognised_in_any_form(deseq, number):
    fdrsafe.tl.fdr(deseq)
    genes = fdrsafe.get.genes(deseq)
    if number == 1:
        making.as_format_1(deseq.dds)
    deseq.lfc_shrink("condition[T.B]")
    deseq.results_df = deseq.results_df.nsmallest(50, "padj")
    for stats in (deseq, new_stats(deseq), summarised(deseq, np.array([0, 1]))):
        assert fdrsafe.get.genes(stats) == genes != []


def test_a_table_in_uns_is_matched_by_name_or_refused(deseq):
    adata = plain(deseq)
    adata.uns["repeated"] = deseq.results_df.rename({"gene1": "gene0"})
    adata.uns["unnamed"] = deseq.results_df.reset_index(drop=True)
    for key, words in (("repeated", "var_names_make_unique"), ("unnamed", "names_col")):
        with refused(adata, words):
            fdrsafe.tl.fdr(adata, key)
