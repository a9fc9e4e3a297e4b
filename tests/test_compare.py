"""`tl.compare`, as a user calls it."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making
from making import assert_same_results, refused
from making_studies import CONTRAST, N_SHARED, N_SPECIFIC, ours_alone, study, summed

pytestmark = pytest.mark.filterwarnings("error:.*obs.:fdrsafe.FdrWarning")


def compare(adata, contrast=CONTRAST, **options):
    copy = fdrsafe.tl.compare(adata, contrast, **{"sample_key": "donor", "groupby": "type", "n_jobs": 1} | options)
    return adata if copy is None else copy


def numbers(genes):
    return {int(name[1:]) for name in genes}


@pytest.fixture(scope="module")
def _expected():
    return compare(study())


@pytest.fixture
def expected(_expected):
    return _expected.copy()


def test_shared_and_specific_genes_are_found(expected):
    assert expected.var.columns.tolist() == ["fdr_B", "Fdr_tail_B", "fdr_T", "Fdr_tail_T"]
    table = fdrsafe.get.fdr_df(expected, "B").set_index("names").loc[expected.var_names]
    assert table.columns[6:].tolist() == [
        *("log2FoldChange", "pvalue", "padj", "lfsr", "effect", "effect_sd", "qvalue_alone", "specificity"),
        *("borrowed", "contrast", "ambient", "mean_group", "mean_reference", "qvalue_overall"),
    ]
    np.testing.assert_array_equal(table["fdr"], expected.var["fdr_B"])
    assert np.median(table["effect"][:N_SHARED] * (-1) ** np.arange(N_SHARED)) == pytest.approx(2, abs=0.2)
    for group, n_changed in (("B", N_SHARED + N_SPECIFIC), ("T", N_SHARED)):
        assert len(numbers(fdrsafe.get.genes(expected, group)) ^ set(range(n_changed))) <= 3
    specific = fdrsafe.get.gene_lists(expected, specificity=0.8)
    assert list(specific) == ["B"]
    assert len(numbers(specific["B"]) ^ set(range(N_SHARED, N_SHARED + N_SPECIFIC))) <= 2
    assert all(words in repr(fdrsafe.get.result(expected, "T")) for words in ("5 v 5 donors", "with 1 other group"))


@pytest.mark.parametrize("holder", ["dense", "csc", "dask", "backed", "lazy", "logged", "scaled beside raw"])
def test_any_matrix_gives_the_same_in_two_passes(expected, holder, monkeypatch, tmp_path):
    adata = study()
    if holder in ("dense", "csc"):
        adata.X = adata.X.toarray() if holder == "dense" else adata.X.tocsc()
    elif holder == "dask":
        adata.X = da.from_array(adata.X, chunks=(50, -1), asarray=False)
    elif holder == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    elif holder == "lazy":
        adata = making.read_lazily(adata, tmp_path)
    else:
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
        if holder != "logged":
            adata.raw, adata.X = adata.copy(), sc.pp.scale(adata.X.toarray())
    reads = making.watch_reads(monkeypatch, 50 * adata.n_vars)
    assert_same_results(compare(adata), expected, rounding=True)
    assert sum(reads) == 2 * adata.n_obs * adata.n_vars


def test_neither_the_order_of_the_types_nor_the_workers_matter(expected):
    adata = study()
    adata.obs["type"] = adata.obs["type"].cat.set_categories(["T", "absent", "B"])
    assert fdrsafe.get.summary_df(compare(adata, n_jobs=2)).index.tolist() == ["T", "B"]
    assert_same_results(adata, expected, group=["B", "T"])


def test_pseudobulks_agree_with_their_cells(expected):
    scanpys = compare(summed(study(), func=["mean", "sum"]))
    # decoupler counts the cells, and gives a row of zeros without labels to a donor that lacks a type.
    obs = scanpys.obs[["type", "donor", "condition"]].assign(psbulk_cells=8.0)
    obs = obs.reindex([*obs.index, "empty"]).fillna({"type": "B", "condition": "ill", "psbulk_cells": 0})
    decouplers = compare(ad.AnnData(np.vstack([scanpys.layers["sum"], np.zeros(250)]), obs, scanpys.var[[]]))
    for sums in (scanpys, decouplers):
        assert sums.uns["fdrsafe"]["groups"][["n_group", "n_reference"]].to_numpy().tolist() == [[5, 5], [5, 5]]
        for group in "BT":
            ours, theirs = (fdrsafe.get.result(each, group) for each in (sums, expected))
            assert np.corrcoef(ours.z, theirs.z)[0, 1] > 0.995
            assert np.abs(ours.fdr - theirs.fdr).mean() < 0.01


def test_means_of_cells_are_as_good_as_their_sums():
    sums = summed(study(types="B"))
    sums = ad.AnnData(sums.layers["sum"], sums.obs[["type", "donor", "condition"]], sums.var)
    sums.X[:, -2:], sums.obs["psbulk_cells"] = [1, 2], np.arange(5, 15)
    means = ad.AnnData(sums.X / sums.obs[["psbulk_cells"]].to_numpy(), sums.obs, sums.var)
    assert_same_results(compare(means), compare(sums), rounding=True)


def test_without_sharing_a_type_stands_alone(expected):
    cells = study()
    alone = fdrsafe.get.result(compare(study(), share=False), "T")
    np.testing.assert_array_equal(alone.qvalue, fdrsafe.get.result(expected, "T").qvalue_alone)
    np.testing.assert_array_equal(alone.qvalue, fdrsafe.get.result(compare(study(), groups="T")).qvalue)
    view = compare(cells[cells.obs["type"] == "T"], groupby=None)
    np.testing.assert_array_equal(view.var["fdr"], alone.fdr)
    assert (list(cells.var), list(cells.uns)) == ([], [])
    with pytest.raises(ValueError, match="needs groups that have shared"):
        fdrsafe.get.genes(view, specificity=0.8)

    both = fdrsafe.get.fdr_df(fdrsafe.get.combine({"joint": expected, "alone": alone}, "T"))
    assert both.groupby("group", observed=True)["specificity"].count().to_dict() == {"joint": 250, "alone": 0}


def test_a_numeric_contrast_gives_effects_for_one_unit():
    result = fdrsafe.get.result(compare(study(types="B"), "dose", groupby=None))
    assert result.group == "dose"
    assert np.median(result.effect[:N_SHARED] * (-1) ** np.arange(N_SHARED)) == pytest.approx(0.2, rel=0.25)


def test_a_type_is_compared_in_the_donors_that_have_it():
    adata = study(types="BTN")
    kind, donor = adata.obs["type"], adata.obs["donor"].cat.codes
    adata.obs["type"] = kind.mask(((kind == "T") & (donor < 3)) | ((kind == "N") & (donor > 2)))
    with pytest.warns(fdrsafe.FdrWarning, match="no estimate.*at least two a side.*'N'"):
        compare(adata)
    assert [fdrsafe.get.result(adata, group).donors for group in "BTN"] == ["5 v 5", "3 v 4", "2 v 1"]
    assert adata.var[["fdr_B", "fdr_T", "fdr_N"]].count().tolist() == [250, 250, 0]
    assert "at least two a side" in fdrsafe.get.summary_df(adata).loc["N", "warnings"]


def test_labels_need_not_be_text_nor_names_unique(expected):
    adata = study()
    adata.obs = adata.obs.assign(
        type=np.where(adata.obs["type"] == "B", 2, 10),
        donor=adata.obs["donor"].cat.codes,
        condition=adata.obs["condition"] == "ill",
    )
    adata.var_names = ["same"] * adata.n_vars
    with pytest.warns(UserWarning, match="not unique"):
        adata = compare(adata, ["condition", True, False], copy=True)
    np.testing.assert_allclose(adata.var, expected.var, atol=0.01)
    assert fdrsafe.get.summary_df(adata).index.tolist() == ["2", "10"]


def test_where_the_results_go(expected):
    assert compare(expected, groups="B", key_added="x", copy=True).var.columns[4:].tolist() == [
        "x_fdr_B",
        "x_Fdr_tail_B",
    ]
    assert "x" not in expected.uns
    expected.var["fdr_B"] = 0.123
    with refused(expected, "overwrite=True"):
        compare(expected)
    assert compare(expected, groups="B", var_columns=False).var.columns.tolist() == ["fdr_B"]
    assert compare(expected, groups="B", overwrite=True).var["fdr_B"].min() < 1e-3


@pytest.mark.parametrize("kind", ["h5ad", pytest.param("zarr", marks=pytest.mark.slow)])
def test_results_survive_a_file_and_follow_new_labels(expected, kind, tmp_path):
    saved = making.round_trip(ours_alone(expected), tmp_path, kind)
    saved.rename_categories("type", ["T", "B"])
    with pytest.warns(fdrsafe.FdrWarning, match="renamed"):
        found = fdrsafe.get.result(saved, "T")
    pd.testing.assert_frame_equal(
        found.to_frame(details=True), fdrsafe.get.result(expected, "B").to_frame(details=True)
    )
    np.testing.assert_array_equal(saved.var["fdr_T"], expected.var["fdr_B"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contrast": ["condition", "ill"]}, "two of its levels"),
        ({"contrast": ["condition", "sick", "well"]}, "which has 'ill', 'well'"),
        ({"contrast": "constant"}, "do not have two values"),
        ({"contrast": "measured"}, "varies between the cells of a donor"),
        ({"sample_key": "gappy"}, "missing for 1 of"),
        ({"sample_key": "condition"}, "what `contrast` compares"),
        ({"adjust_for": "condition"}, "what `contrast` compares"),
        ({"adjust_for": "donor"}, "confounded"),
        ({"groupby": "measured"}, "holds measurements"),
        ({"groupby": None, "groups": "B"}, "needs that too"),
        ({"n_cells_key": "type"}, "must hold the number of cells"),
        ({"counts_layer": "scaled"}, "No counts were found"),
    ],
)
def test_refusals(options, words):
    adata = study(4, 60, n_genes=50)
    adata.layers["scaled"] = sc.pp.scale(adata.X.toarray())
    gappy = adata.obs["donor"].where(adata.obs_names != "c0")
    adata.obs = adata.obs.assign(constant=1, measured=np.linspace(0, 1, adata.n_obs), gappy=gappy)
    with refused(adata, words):
        compare(adata, **options)


def test_sums_that_are_not_of_counts_are_refused():
    for sums in (summed(study(), func="mean"), summed(sc.pp.log1p(study(), copy=True))):
        with refused(sums, "must be sums of counts"):
            compare(sums)


def test_the_joint_lfsr_heeds_min_effect():
    table = fdrsafe.get.fdr_df(compare(study(), min_effect=1.8))
    assert (table["fdr"] > 0.1).sum() > 450
    assert (table["lfsr"] >= table["fdr"]).all()
