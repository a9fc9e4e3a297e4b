from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe.read import read_anndata
from fdrsafe.read.tables import Columns
from fdrsafe.storage import FORMAT, Target, find_groups
from making import refused
from making_studies import N_SHARED, N_SPECIFIC, ours_alone

FORMAT_2 = Path(__file__).parent / "data" / "format_2.h5ad"
COLUMNS = ["group", "names", "statistic", "fdr", "Fdr_tail", "qvalue", "fdr_sd"]
EFFECTS = ["lfsr", "effect", "effect_sd"]


NEWEST = ("mean_group", "mean_reference", "qvalue_overall")


def test_the_layout(estimated):
    record = estimated.uns["fdrsafe"]
    assert estimated.var.columns.tolist() == [
        "changed",
        *(f"{name}_{g}" for g in "abc" for name in ("fdr", "Fdr_tail")),
    ]
    assert record["pi0"].loc["a", "pi0"] == pytest.approx(0.95, abs=0.03)
    assert (record["format"], record["params"]["method"], record["params"]["key"]) == (
        4,
        "adaptive",
        "rank_genes_groups",
    )
    assert record["versions"]["fdrsafe"] == fdrsafe.__version__
    np.testing.assert_allclose(record["models"].groupby("group", observed=True)["weight"].sum(), 1)

    table = fdrsafe.get.fdr_df(estimated, "a")
    assert table.columns.tolist() == [*COLUMNS, "logfoldchanges", "pvals", "pvals_adj", *EFFECTS, *NEWEST]
    assert table["fdr"].dropna().is_monotonic_increasing
    np.testing.assert_array_equal(table["fdr"], estimated.var["fdr_a"][table["names"]])
    assert len(fdrsafe.get.fdr_df(estimated)) == 3 * estimated.n_vars


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_awkward_labels_survive_saving(kind, method, tmp_path):
    labels = ["CD4+/CD25", "CD4+_CD25", "T cell", "t cell", "Т-клетки 细胞", "7"]
    adata = making.cells([40] * 6, 300)
    adata.obs["kind"] = adata.obs["kind"].cat.rename_categories(labels)
    fdrsafe.tl.fdr(making.rank(adata), method=method, n_synthetic=2)
    summary = adata.uns["fdrsafe"]["pi0"]
    assert summary["fdr_column"].tolist() == [
        f"fdr_{name}" for name in ("CD4+_CD25_2", "CD4+_CD25", "T cell", "t cell_2", "Т-клетки 细胞", "7")
    ]
    saved = making.round_trip(ours_alone(adata), tmp_path, kind)
    pd.testing.assert_frame_equal(fdrsafe.get.fdr_df(saved), fdrsafe.get.fdr_df(adata), check_categorical=False)
    for label in labels:
        table = fdrsafe.get.fdr_df(saved, label)
        np.testing.assert_array_equal(saved.var[summary.loc[label, "fdr_column"]][table["names"]], table["fdr"])
        assert repr(fdrsafe.get.result(saved, label)) == repr(fdrsafe.get.result(adata, label))
    assert len(fdrsafe.get.fdr_df(saved, 7)) == 300
    saved.uns["rank_genes_groups"] = adata.uns["rank_genes_groups"]
    fdrsafe.tl.fdr(saved, groups=[7], n_synthetic=0)
    assert saved.var.columns.tolist() == ["changed", "fdr_7", "Fdr_tail_7"]


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_result_without_models_survives_saving(kind, tmp_path):
    adata = ad.AnnData(var=pd.DataFrame({"z": making.statistics(300)}, index=[f"g{i}" for i in range(300)]))
    fdrsafe.tl.fdr(adata, "var", grid=[lambda z: 1 / 0], loss=lambda fdr, truth: 0, rng=2**70)
    result = fdrsafe.get.result(making.round_trip(adata, tmp_path, kind))
    assert (result.pi0, len(result.models), len(result.dropped)) == (1, 0, 1)


def test_a_second_run_replaces_the_first(estimated):
    fdrsafe.tl.fdr(estimated, groups=["b"])
    assert estimated.var.columns.tolist() == ["changed", "fdr_b", "Fdr_tail_b"]
    fdrsafe.tl.fdr(estimated, "t-test", groups=["a"], key_added="welch")
    fdrsafe.tl.fdr(estimated, var_columns=False)
    assert estimated.var.columns.tolist() == ["changed", "welch_fdr_a", "welch_Fdr_tail_a"]
    assert fdrsafe.get.summary_df(estimated).index.tolist() == ["a", "b", "c"]
    assert fdrsafe.get.summary_df(estimated, key="welch").index.tolist() == ["a"]


def test_what_is_the_users_is_never_overwritten(ranked, estimated):
    for adata in (ranked, estimated):
        adata.var["fdr_a"] = 0.123
        with refused(adata, "key_added"):
            fdrsafe.tl.fdr(adata)
    fdrsafe.tl.fdr(estimated, groups="b")
    assert (estimated.var["fdr_a"] == 0.123).all()
    for key_added in ("wilcoxon", "a/b", ""):
        with refused(ranked, "key_added"):
            fdrsafe.tl.fdr(ranked, key_added=key_added)


@pytest.mark.parametrize("uns_merge", [None, "same"])
def test_overwriting_after_concat(estimated, uns_merge):
    first, second = estimated[:200].copy(), estimated[200:].copy()
    fdrsafe.tl.fdr(second, "t-test", var_columns=False)
    second.var = estimated.var
    joined = making.rank(ad.concat([first, second], merge="same", uns_merge=uns_merge))
    joined.var["fdr_notes"] = 1.0
    with refused(joined, "overwrite=True"):
        fdrsafe.tl.fdr(joined)
    fdrsafe.tl.fdr(joined, overwrite=True, covariate=False)
    assert sorted(joined.var) == sorted([*estimated.var, "fdr_notes"])
    table = fdrsafe.get.fdr_df(joined, "a")
    np.testing.assert_array_equal(joined.var["fdr_a"][table["names"]], table["fdr"])
    assert not joined.var["fdr_a"].equals(estimated.var["fdr_a"])


def test_overwriting_spares_what_else_is_in_uns(ranked):
    with refused(ranked, "holds something else"):
        fdrsafe.tl.fdr(ranked, key_added="wilcoxon", overwrite=True)


def test_a_copy_leaves_the_original(ranked):
    assert "fdr_a" in fdrsafe.tl.fdr(ranked, groups="a", copy=True).var
    assert "fdrsafe" not in ranked.uns
    assert "fdr_a" not in ranked.var


def test_reading_what_is_not_there(ranked, estimated):
    with pytest.raises(KeyError, match=r"Run fdrsafe\.tl\.fdr"):
        fdrsafe.get.fdr_df(ranked)
    with pytest.raises(KeyError, match="Keys with results: 'fdrsafe'"):
        fdrsafe.get.fdr_df(estimated, key="rank_genes_groups")
    estimated.uns["fdrsafe"]["format"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        fdrsafe.get.fdr_df(estimated)


def test_the_record_says_what_was_compared(ranked, estimated):
    fdrsafe.tl.fdr(making.rank(ranked, groups=["a", "b"], reference="c"))
    for adata, reference, sizes in (
        (estimated, "rest", [[60, 340], [120, 280], [220, 180]]),
        (ranked, "c", [[60, 220], [120, 220]]),
    ):
        record = adata.uns["fdrsafe"]
        assert (record["params"]["groupby"], record["params"]["reference"]) == ("kind", reference)
        assert record["groups"][["n_group", "n_reference"]].to_numpy().tolist() == sizes


def store(adata, results, **compared):
    source = replace(read_anndata(adata, None, Columns(), groups=None, covariate=None), compared=compared)
    target = Target.check(adata, source, key_added=None, var_columns=True, copy=False)
    target.write(results, SimpleNamespace(record=lambda: {"method": "adaptive"}))


def without_estimate(result):
    nothing = dict.fromkeys(("z", "fdr", "Fdr", "qvalue", "fdr_sd"), np.full(len(result.fdr), np.nan))
    tables = dict.fromkeys(("grid", "generator", "curves"), pd.DataFrame())
    facts = {"source": "a test", "n_samples": 1, "paired": False, "reading": "cells"}
    return replace(result, pi0=np.nan, pi0_sd=np.nan, diagnostics=facts, warnings=("One donor.",), **nothing, **tables)


@pytest.mark.parametrize(
    ("lacking", "kind"), [("a", "h5ad"), ("c", "h5ad"), ("abc", "h5ad"), ("a", "zarr"), ("abc", "zarr")]
)
def test_groups_without_an_estimate_and_facts_of_any_kind(ranked, estimated, kind, lacking, tmp_path):
    results = [fdrsafe.get.result(estimated, group) for group in "abc"]
    results = [without_estimate(each) if each.group in lacking else each for each in results]
    store(ranked, results, sample_key="donor", adjust_for=("sex", "age"), blocks=(), unset=None, pooled=False)
    saved = making.round_trip(ours_alone(ranked), tmp_path, kind)

    params = saved.uns["fdrsafe"]["params"]
    assert (params["sample_key"], list(params["adjust_for"]), len(params["blocks"])) == ("donor", ["sex", "age"], 0)
    assert not params["pooled"]
    assert "unset" not in params
    assert fdrsafe.get.summary_df(saved)["pi0"].isna().tolist() == [group in lacking for group in "abc"]
    assert set(fdrsafe.get.models_df(saved)["group"]) == set("abc") - set(lacking)
    for expected in results:
        found = fdrsafe.get.result(saved, expected.group)
        facts = {name: value for name, value in found.diagnostics.items() if pd.notna(value)}
        assert facts == {"fold_change": ""} | expected.diagnostics
        assert all(type(facts[name]) is type(value) for name, value in expected.diagnostics.items())
        assert found.warnings == expected.warnings
        np.testing.assert_array_equal(saved.var[f"fdr_{found.group}"], expected.fdr)
        for table in ("grid", "generator", "curves"):
            ours, theirs = getattr(found, table), getattr(expected, table)
            assert ours.equals(theirs) or ours.empty is theirs.empty is True
    with pytest.warns(fdrsafe.FdrWarning, match="no estimate.*One donor"):
        assert fdrsafe.get.genes(saved, lacking[0]) == []


@pytest.mark.parametrize("number", [1, 2])
def test_a_file_in_each_earlier_format_opens_whole(number):
    adata = ad.read_h5ad(Path(__file__).parent / "data" / f"format_{number}.h5ad")
    stored = adata.uns["fdrsafe"]
    table, result = fdrsafe.get.fdr_df(adata, "a", details=True), fdrsafe.get.result(adata)
    assert table.columns[:7].tolist() == COLUMNS
    assert (len(table), set(table)) == (len(stored["results"]), {*stored["results"], *EFFECTS, "qvalue_overall"})
    for name in EFFECTS:
        np.testing.assert_array_equal(np.isnan(getattr(result, name)), np.isnan(result.fdr) | (number == 1))
    np.testing.assert_array_equal(table["fdr"], adata.var["fdr_a"][table["names"]])
    assert result.diagnostics == stored["diagnostics"].loc["a"].to_dict()
    assert fdrsafe.get.summary_df(adata).loc["a", "pi0"] == result.pi0 == stored["pi0"].loc["a", "pi0"]
    markers = fdrsafe.get.genes(adata, "a", cutoff=0.01)
    assert len(markers) >= 5
    assert adata.var["changed"][markers].all()
    assert fdrsafe.get.models_df(adata)["weight"].sum() == pytest.approx(1)
    assert len(fdrsafe.pl.overview(adata, "a").axes) >= 5
    assert adata.uns["fdrsafe"]["format"] == number, "reading leaves the record as it was"

    adata.var["z"] = making.statistics(adata.n_vars)
    fdrsafe.tl.fdr(adata, "var")
    assert adata.var.columns.tolist() == ["changed", "z", "fdr", "Fdr_tail"]
    assert adata.uns["fdrsafe"]["format"] == FORMAT


def test_a_file_in_format_2_knows_its_cells():
    adata = ad.read_h5ad(FORMAT_2)[::-2].copy()
    markers = fdrsafe.get.genes(adata, "a")
    adata.rename_categories("kind", ["c", "a", "b"])
    assert fdrsafe.get.genes(adata, "c") == markers
    record = adata.uns["fdrsafe"]
    assert (record["params"]["reference"], *record["groups"].loc["c"]) == ("a", "a", 60, 90, "", "")


@pytest.mark.parametrize("number", range(3, FORMAT + 1))
def test_a_file_of_compare_keeps_sharing_and_the_threshold(number):
    adata = ad.read_h5ad(Path(__file__).parent / "data" / f"format_{number}.h5ad")
    if number > 3:
        adata.uns = {"fdrsafe": adata.uns["large"]}
    calls = [find_groups(each, "fdrsafe", None)[0]["params"]["call"] for each in (adata, ad.read_h5ad(FORMAT_2))]
    assert calls == ["compare", "fdr"]
    stored, result = adata.uns["fdrsafe"]["results"], fdrsafe.get.result(adata, "B")
    assert set(fdrsafe.get.fdr_df(adata, details=True)) - {"borrowed"} == {*stored, "contrast"}
    assert (result.cell_type, result.contrast) == ("B", "condition: ill vs well")
    assert list(result.reported) == ["log2FoldChange", "pvalue", "padj"]
    for name in ("qvalue_alone", "specificity"):
        np.testing.assert_array_equal(getattr(result, name), stored[name][stored["group"] == "B"])
    assert all(words in repr(result) for words in ("at most 0.5 counts as null", "with 1 other group"))
    specific = fdrsafe.get.genes(adata, "B", specificity=0.8)
    assert set() < set(specific) <= set(adata.var_names[N_SHARED : N_SHARED + N_SPECIFIC])


@pytest.mark.parametrize("number", [1, 2])
def test_an_earlier_source_column_is_not_taken_for_ours(number):
    adata = ad.read_h5ad(Path(__file__).parent / "data" / f"format_{number}.h5ad")
    record = adata.uns["fdrsafe"]
    record["results"] = record["results"].rename(columns={"logfoldchanges": "specificity"})
    record["diagnostics"]["fold_change"] = "specificity"
    result = fdrsafe.get.result(adata)
    assert (result.specificity, result.diagnostics["fold_change"]) == (None, "specificity_source")
    np.testing.assert_array_equal(result.reported["specificity_source"], record["results"]["specificity"])
