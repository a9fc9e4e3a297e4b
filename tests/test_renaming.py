"""Labels that change after the run."""

import pickle

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from fdrsafe._cli import main
from making_studies import ours_alone

pytestmark = pytest.mark.filterwarnings("error:.*obs.'kind'.:fdrsafe.FdrWarning")


@pytest.fixture
def adata(estimated):
    # A copy shares the field names of scanpy's arrays, which rename_categories changes in place.
    return pickle.loads(pickle.dumps(estimated))


def by_anndata(adata, labels):
    adata.rename_categories("kind", labels)


def by_pandas(adata, labels):
    adata.obs["kind"] = adata.obs["kind"].cat.rename_categories(labels)


def assert_follows(adata, before, labels):
    """Groups a, b and c of `before` are `labels` in `adata`, which says so once."""
    with pytest.warns(fdrsafe.FdrWarning, match="were renamed"):
        assert fdrsafe.get.summary_df(adata).index.tolist() == labels
    assert adata.var.columns.tolist() == ["changed", *(f"{name}_{g}" for g in labels for name in ("fdr", "Fdr_tail"))]
    np.testing.assert_array_equal(adata.var.iloc[:, 1:], before.var.iloc[:, 1:])
    assert adata.uns["fdrsafe"]["pi0"]["fdr_column"].to_dict() == {label: f"fdr_{label}" for label in labels}
    for old, new in zip("abc", labels, strict=True):
        for table in (fdrsafe.get.fdr_df, fdrsafe.get.models_df):
            found = table(adata, new)
            assert set(found.pop("group")) == {new}
            assert found.astype(str).equals(table(before, old).drop(columns="group").astype(str))
        assert fdrsafe.get.result(adata, new).curves.equals(fdrsafe.get.result(before, old).curves)


@pytest.mark.parametrize("labels", [["T", "B", "NK"], ["b", "a", "c"], ["b", "c", "d"]], ids=str)
@pytest.mark.parametrize("rename", [by_anndata, by_pandas])
def test_results_and_columns_follow(adata, estimated, rename, labels):
    rename(adata, labels)
    assert_follows(adata, estimated, labels)
    assert adata.uns["fdrsafe"]["groups"]["tested_as"].tolist() == ["a", "b", "c"]
    rename(adata, ["a", "b", "c"])
    assert_follows(adata, estimated, ["a", "b", "c"])


@pytest.mark.parametrize("kind", ["h5ad", pytest.param("zarr", marks=pytest.mark.slow)])
def test_saving_before_and_after_the_renaming(adata, estimated, kind, tmp_path):
    adata = making.round_trip(ours_alone(adata), tmp_path, "h5ad")
    by_anndata(adata, ["c", "a", "b"])
    adata = making.round_trip(adata, tmp_path, kind)
    assert_follows(adata, estimated, ["c", "a", "b"])
    making.assert_same_results(making.round_trip(adata, tmp_path, kind), adata, group="c")


@pytest.mark.parametrize(
    "change",
    [
        lambda adata: adata[::7].copy(),
        lambda adata: adata[::-1].copy(),
        lambda adata: ad.AnnData(obs=adata.obs.rename(index="sample_{}".format), var=adata.var, uns=adata.uns),
        lambda adata: ad.AnnData(obs=adata.obs.astype(str), var=adata.var, uns=adata.uns),
    ],
    ids=["subset", "reordered", "cells renamed", "labels as text"],
)
def test_groups_are_recognised_after_other_changes(adata, estimated, change):
    making.assert_same_results(change(adata), estimated)
    by_pandas(adata, ["b", "c", "a"])
    assert_follows(change(adata), estimated, ["b", "c", "a"])


def test_the_order_of_the_categories_is_no_renaming(adata, estimated):
    adata.obs["kind"] = adata.obs["kind"].cat.reorder_categories(["c", "a", "b"])
    making.assert_same_results(adata, estimated)


def test_plots_follow_and_a_free_old_label_still_answers(adata, estimated):
    by_anndata(adata, ["b", "x", "y"])
    with pytest.warns(fdrsafe.FdrWarning, match="a → b") as said:
        ax = fdrsafe.pl.pi0(adata)
    assert [each.filename for each in said if each.category is fdrsafe.FdrWarning] == [__file__]
    assert {label.get_text() for label in ax.get_yticklabels()} == {"b", "x", "y"}
    drawn = [fdrsafe.pl.fdr_curve(*each).lines[0].get_xydata() for each in ((adata, "b"), (estimated, "a"))]
    np.testing.assert_array_equal(*drawn)
    assert [fdrsafe.get.result(adata, label).group for label in "abc"] == ["b", "b", "y"]


def test_some_groups_a_reference_other_keys_and_raw(adata):
    making.rank(adata, groups=["a"], reference="c", key_added="pair")
    fdrsafe.tl.fdr(adata, "pair", key_added="x")
    adata.raw, before = adata, adata.var.copy()
    by_anndata(adata, ["c", "b", "a/1"])
    with pytest.warns(fdrsafe.FdrWarning, match="were renamed"):
        fdrsafe.get.genes(adata, "c")
    assert adata.uns["x"]["params"]["reference"] == "a/1"
    for var in (adata.var, adata.raw.var):
        np.testing.assert_array_equal(var[["x_fdr_c", "fdr_c", "fdr_a_1"]], before[["x_fdr_a", "fdr_a", "fdr_c"]])
        assert not {"x_fdr_a", "fdr_a"} & set(var)


def test_the_users_column_outlives_a_renaming(adata):
    adata.var["fdr_T"] = 0.123
    by_anndata(adata, ["T", "b", "c"])
    with pytest.warns(fdrsafe.FdrWarning, match="were renamed"):
        assert fdrsafe.get.genes(adata, "T")
    assert (adata.var["fdr_T"] == 0.123).all()
    assert "fdr_a" not in adata.var
    assert adata.uns["fdrsafe"]["pi0"].loc["T", ["fdr_column", "Fdr_tail_column"]].tolist() == ["", "Fdr_tail_T"]


def test_a_removed_group_gives_way(adata, estimated):
    adata = adata[adata.obs["kind"] != "a"].copy()
    making.assert_same_results(adata, estimated)
    by_pandas(adata, ["a", "b"])
    assert_follows(adata, estimated, ["a (former)", "a", "b"])


@pytest.mark.parametrize(
    "regroup",
    [
        lambda labels: labels.mask(labels == "b", "a"),
        lambda labels: labels.mask((labels == "a") & (np.arange(len(labels)) % 2 == 0), "b"),
    ],
    ids=["merged", "split"],
)
def test_a_label_that_marks_other_cells_is_warned_about(adata, estimated, regroup):
    adata.obs["kind"] = regroup(adata.obs["kind"])
    with pytest.warns(fdrsafe.FdrWarning, match="cells labelled 'a' are not"):
        making.assert_same_results(adata, estimated, group="a")
    making.assert_same_results(adata, estimated, group="c")


def test_a_view_follows_without_being_written_to(adata, estimated):
    by_anndata(adata, ["b", "a", "c"])
    view = adata[:, :50]
    with pytest.warns(fdrsafe.FdrWarning, match="keep the OLD labels"):
        assert fdrsafe.get.genes(view, "b") == fdrsafe.get.genes(estimated, "a")
    assert view.is_view
    assert_follows(adata, estimated, ["b", "a", "c"])


@pytest.mark.parametrize("prepare", [lambda adata: None, making.as_format_1], ids=["present format", "format 1"])
def test_renaming_a_copy_leaves_the_original(adata, estimated, prepare):
    prepare(adata)
    copy, before = adata.copy(), pickle.loads(pickle.dumps(adata))
    by_anndata(copy, ["b", "a", "c"])
    assert_follows(copy, before, ["b", "a", "c"])
    making.assert_same_results(adata, before)
    pd.testing.assert_frame_equal(adata.var, estimated.var)


def test_a_rerun_after_renaming_leaves_no_old_column(adata, estimated):
    by_anndata(adata, ["b", "x", "y"])
    fdrsafe.tl.fdr(adata, groups=["b"])
    assert adata.var.columns.tolist() == ["changed", "fdr_b", "Fdr_tail_b"]
    np.testing.assert_array_equal(adata.var["fdr_b"], estimated.var["fdr_a"])


@pytest.mark.filterwarnings("ignore::fdrsafe.FdrWarning")
def test_the_command_keeps_an_earlier_record_and_its_columns_in_step(adata, estimated, tmp_path):
    adata.raw = adata
    by_anndata(adata, ["b", "a", "c"])
    adata.write_h5ad(tmp_path / "in.h5ad")
    assert main([str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), "--key-added", "again"]) == 0
    written = ad.read_h5ad(tmp_path / "out.h5ad")
    assert written.uns["fdrsafe"]["pi0"].index.tolist() == ["b", "a", "c"]
    for column in (written.var["fdr_b"], written.raw.var["fdr_b"], written.var["again_fdr_b"]):
        np.testing.assert_array_equal(column, estimated.var["fdr_a"])
