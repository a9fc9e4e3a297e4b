"""Several contrasts in storage, `get` and `pl`."""

from dataclasses import replace
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe import get, pl
from making_studies import N_SHARED, N_SPECIFIC, ours_alone, several_contrasts, study, summed
from test_pl import assert_legible, legend

NAMES = ["stage", "early", "late"]
LABELS = [f"{kind}_{name}" for kind in "BT" for name in NAMES]
DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def run():
    return several_contrasts()


@pytest.fixture
def adata(run):
    return run.copy()


@pytest.fixture(scope="module")
def bulk():
    """Each level against one; and under "mixed" a slope, two conditions and an interaction."""
    sums = summed(study(n_genes=100))
    samples = ad.AnnData(sums.layers["sum"], sums.obs[["type", "condition"]].assign(age=np.arange(20.0) % 7), sums.var)
    samples.obs["arm"] = samples.obs["condition"].astype(str).where(samples.obs["type"] == "B", "other")
    fdrsafe.tl.compare(samples, "arm", reference="well", n_jobs=1)
    pair = ({"type": "B", "condition": "ill"}, {"type": "B", "condition": "well"})
    contrasts = {"age": "age", "in B": pair, "differs": "type:condition"}
    fdrsafe.tl.compare(samples, contrasts, design="~ type * condition + age", key_added="mixed", n_jobs=1)
    return samples


def words(labels):
    return [label.get_text() for label in labels]


def pairs(table):
    return list(table[["group", "contrast"]].drop_duplicates().itertuples(index=False, name=None))


def test_tables_have_the_type_as_group_and_the_new_columns_last(adata):
    table = get.fdr_df(adata, "B", details=True)
    assert pairs(table) == [("B", name) for name in NAMES]
    assert (*table.columns[7:10], *table.columns[-5:-3]) == ("log2FoldChange", "pvalue", "padj", "contrast", "ambient")
    for name, rows in table.groupby("contrast", observed=True):
        np.testing.assert_array_equal(rows["fdr"], adata.var[f"fdr_B_{name}"][rows["names"]])
        assert rows["fdr"].dropna().is_monotonic_increasing
        assert rows["effect"].isna().all() == (name == "stage")
    pd.testing.assert_frame_equal(get.fdr_df(adata, "T_late"), get.fdr_df(adata, "T", contrast="late"))
    assert pairs(get.models_df(adata, contrast=["late", "stage"])) == [(k, n) for k in "BT" for n in ("late", "stage")]
    summary = get.summary_df(adata, contrast="early")[["cell_type", "contrast"]]
    assert list(summary.itertuples(name=None)) == [("B_early", "B", "early"), ("T_early", "T", "early")]
    in_memory = fdrsafe.GroupedResult([get.result(adata, label) for label in LABELS])
    pd.testing.assert_frame_equal(get.fdr_df(in_memory, contrast="late"), get.fdr_df(adata, contrast="late"))


def test_lists_and_combined_runs_take_a_contrast(adata):
    found = get.genes(adata, "B", contrast="early", direction="up", cutoff=0.01)
    assert set() < set(found) <= set(adata.var_names[: N_SHARED + N_SPECIFIC : 2])
    assert get.gene_lists(adata, contrast="early", direction="up", cutoff=0.01)["B"] == found
    assert list(get.gene_lists(adata)) == LABELS
    combined = get.combine({"first": adata, "again": adata}, "T", contrast="late")
    assert pairs(get.fdr_df(combined)) == [("first", "late"), ("again", "late")]
    np.testing.assert_array_equal(combined["again"].fdr, adata.var["fdr_T_late"])
    assert pairs(get.fdr_df(replace(get.result(adata, "B_late"), group="mine"))) == [("mine", "late")]


def test_without_groupby_the_group_is_the_label(bulk, estimated):
    assert pairs(get.fdr_df(bulk)) == [("ill", "ill"), ("other", "other")]
    summary = repr(get.result(bulk, contrast="ill"))
    assert ("contrast     arm: ill vs well" in summary, "donor" in summary) == (True, False)
    assert "contrast" not in {*get.fdr_df(estimated), *get.summary_df(estimated), *get.models_df(estimated)}


def test_the_summary_of_an_f_test(adata):
    summary = repr(get.result(adata, "B_stage"))
    assert all(each in summary for each in ("F test of stage", "none, as an F test has no direction"))
    assert get.summary_df(adata).loc["B_stage", "effect"] == "none, as an F test has no direction"
    with making.refused(adata, "gets an F test"):
        fdrsafe.tl.compare(adata, "stage", sample_key="donor", min_effect=1, n_jobs=1)


@pytest.mark.parametrize(
    ("function", "options", "match"),
    [
        (get.result, {"group": "B"}, "^Name one contrast with `contrast`: 'stage', 'early', 'late'"),
        (get.genes, {"contrast": "late"}, r"^Name one group with `group`: 'B', 'T'\.$"),
        (get.fdr_df, {"contrast": "lat"}, "'lat'. The contrasts are 'stage', 'early', 'late'"),
        (get.fdr_df, {"group": "B_early", "contrast": "late"}, "The contrasts are 'early'"),
        (get.fdr_df, {"group": "late"}, "The groups are 'B', 'T'"),
        (get.genes, {"group": "B_stage", "direction": "up"}, "an F test has no direction"),
        (get.genes, {"group": "B_stage", "specificity": 0.8}, "an F test has no direction"),
        (pl.histogram, {}, "one group with .*; and one contrast with"),
        (pl.volcano, {"group": "B", "contrast": "stage"}, "is an F test"),
        (pl.sharing, {}, "one contrast at a time"),
        (pl.sharing, {"group": "B"}, "the cell types in one contrast"),
        (pl.sharing, {"contrast": "stage"}, "an F test has no direction"),
    ],
)
def test_refusals(run, function, options, match):
    with pytest.raises((ValueError, KeyError), match=match):
        function(run, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_renamed_types_are_followed_after_a_round_trip(run, tmp_path, kind):
    adata = ours_alone(run.copy())
    adata.rename_categories("type", ["T", "NK"])
    get.summary_df(adata)
    adata = making.round_trip(adata, tmp_path, kind)
    expected = get.fdr_df(run)
    expected["group"] = expected["group"].cat.rename_categories(["T", "NK"])
    pd.testing.assert_frame_equal(get.fdr_df(adata), expected)
    assert list(adata.var.filter(like="fdr_")) == [f"fdr_{kind}_{name}" for kind in ("T", "NK") for name in NAMES]
    np.testing.assert_array_equal(adata.var.to_numpy(), run.var.to_numpy())
    assert pairs(get.fdr_df(adata, "B")) == [("T", name) for name in NAMES], "a first name answers while it is free"
    assert get.result(adata, "T_late").diagnostics["compared"] == "stage: b vs w"
    np.testing.assert_array_equal(get.result(adata, "T_late").fdr, run.var["fdr_B_late"])


def test_a_name_that_is_both_a_type_and_a_label_is_refused(adata, run):
    adata.rename_categories("type", ["B", "B_late"])
    with pytest.raises(ValueError, match="both a cell type and"):
        get.result(adata, "B_late")
    for kind, before in (("B", "B"), ("B_late", "T")):
        np.testing.assert_array_equal(get.result(adata, kind, contrast="late").fdr, run.var[f"fdr_{before}_late"])


def test_a_removed_type_gives_way_and_merged_ones_warn(adata, run):
    kept = adata[adata.obs["type"] == "T"].copy()
    kept.rename_categories("type", ["B"])
    assert list(get.summary_df(kept, contrast="late").index) == ["B (former)_late", "B_late"]
    np.testing.assert_array_equal(kept.var["fdr_B_late"], run.var["fdr_T_late"])
    adata.obs["type"] = "B"
    with pytest.warns(fdrsafe.FdrWarning, match="the cells labelled 'B' are not"):
        get.result(adata, "B_late")


def test_a_check_follows_with_the_same_labels(adata):
    record = adata.uns["fdrsafe"]
    table = pd.DataFrame({"group": LABELS})
    kept = {name: record[name] for name in ("format", "params", "groups", "cells")}
    adata.uns["fdrsafe_check"] = kept | {"check": table, "curves": table}
    adata.rename_categories("type", ["T", "B"])
    labels, check = list(get.summary_df(adata).index), adata.uns["fdrsafe_check"]
    assert list(check["check"]["group"]) == list(check["groups"].index) == labels == LABELS[3:] + LABELS[:3]
    assert "".join(check["groups"]["cell_type"]) == "TTTBBB"


def test_a_file_in_format_4_has_its_contrasts_and_its_formula_is_not_run():
    adata = ad.read_h5ad(DATA / "format_4.h5ad")
    adata.uns["fdrsafe"]["params"]["design"] = "~ I(1 / 0)"
    assert pairs(get.fdr_df(adata)) == [(kind, name) for kind in "BT" for name in NAMES]
    assert [get.result(adata, "B", contrast=name).diagnostics["signed"] for name in NAMES] == [False, True, True]
    assert pl.histogram(adata, "B", contrast="stage").get_title("left").startswith("B, stage")


def test_genes_by_types_within_contrasts(run):
    ax = pl.dotplot(run, ["g0", "g1"])
    assert (words(ax.get_xticklabels()), words(ax.texts)) == (["B", "T"] * 3, NAMES)
    effects = [get.result(run, kind, contrast=name).effect[:2] for name in NAMES for kind in "BT"]
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), np.ravel(effects, order="F"))
    assert "no direction" in legend(ax)
    assert_legible(ax.figure)


def test_genes_by_contrasts_or_by_types(run, bulk):
    one_type, f_test = pl.dotplot(run, group="T", n_genes=3), pl.dotplot(run, "g0", contrast="stage")
    assert words(one_type.get_xticklabels()) == words(one_type.texts) == NAMES
    assert {int(name[1:]) for name in words(one_type.get_yticklabels())} <= set(range(N_SHARED))
    assert (words(f_test.get_xticklabels()), f_test.get_title("right")) == (["B", "T"], "F test of stage")
    assert f_test.collections[0].get_array().tolist() == [get.result(run, f"{kind}_stage").z[0] for kind in "BT"]
    assert pl.dotplot(bulk, "g0").get_title("right") == pl.pi0(bulk).get_title("right") == "arm: each vs well"
    assert pl.dotplot(bulk, "g0", key="mixed").child_axes[0].get_xlabel() == "calibrated z", "the units differ"


def test_titles_say_what_was_compared(run, bulk):
    for name, title, unit in (
        ("age", "age", "log2 fold change per unit"),
        ("in B", "in B (type: B, condition: ill vs well)", "log2 fold change"),
        ("differs", "differs (type:condition)", "log2 interaction"),
    ):
        ax = pl.volcano(bulk, contrast=name, key="mixed", n_labels=0)
        assert (ax.get_title("left").startswith(title), ax.get_xlabel()) == (True, f"shrunken {unit}")
    figure = pl.overview(run, "B", contrast="stage")
    assert (figure.get_suptitle().splitlines()[0], len(figure.axes)) == ("B: F test of stage", 5)
    assert sorted(words(pl.pi0(run, contrast="late").get_yticklabels())) == ["B, late (2 v 5)", "T, late (2 v 5)"]


def test_sharing_is_of_one_contrast_or_of_combined_runs(run):
    ax = pl.sharing(run, contrast="early")
    assert (words(ax.get_xticklabels()), ax.child_axes[1].get_title("right")) == (["B", "T"], "early (stage: a vs w)")
    runs = {"x": get.result(run, "B_early"), "y": replace(get.result(run, "T_early"), contrast="another")}
    assert words(pl.sharing(get.combine(runs)).get_xticklabels()) == ["x", "y"]
