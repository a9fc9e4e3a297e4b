from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from making import refused

COLUMNS = ["group", "names", "statistic", "fdr", "Fdr_tail", "qvalue", "fdr_sd"]


def test_the_layout(estimated):
    record = estimated.uns["fdrsafe"]
    assert estimated.var.columns.tolist() == [
        "changed",
        *(f"{name}_{g}" for g in "abc" for name in ("fdr", "Fdr_tail")),
    ]
    assert record["pi0"].loc["a", "pi0"] == pytest.approx(0.95, abs=0.03)
    assert (record["format"], record["params"]["method"], record["params"]["key"]) == (
        1,
        "adaptive",
        "rank_genes_groups",
    )
    assert record["versions"]["fdrsafe"] == fdrsafe.__version__
    np.testing.assert_allclose(record["models"].groupby("group", observed=True)["weight"].sum(), 1)

    table = fdrsafe.get.fdr_df(estimated, "a")
    assert table.columns.tolist() == [*COLUMNS, "logfoldchanges", "pvals", "pvals_adj"]
    assert table["fdr"].dropna().is_monotonic_increasing
    np.testing.assert_array_equal(table["fdr"], estimated.var["fdr_a"][table["names"]])
    assert len(fdrsafe.get.fdr_df(estimated)) == 3 * estimated.n_vars


@pytest.mark.parametrize(("kind", "method"), [("h5ad", "adaptive"), ("h5ad", "paper"), ("zarr", "adaptive")])
def test_awkward_labels_survive_saving(kind, method, tmp_path):
    labels = ["CD4+/CD25", "CD4+_CD25", "T cell", "t cell", "Т-клетки 细胞", "7"]
    adata = making.cells([40] * 6, 300)
    adata.obs["kind"] = adata.obs["kind"].cat.rename_categories(labels)
    fdrsafe.tl.fdr(making.rank(adata), method=method, n_synthetic=2, n_permutations=0)
    summary = adata.uns["fdrsafe"]["pi0"]
    assert summary["fdr_column"].tolist() == [
        f"fdr_{name}" for name in ("CD4+_CD25_2", "CD4+_CD25", "T cell", "t cell_2", "Т-клетки 细胞", "7")
    ]
    saved = making.round_trip(adata, tmp_path, kind)
    pd.testing.assert_frame_equal(fdrsafe.get.fdr_df(saved), fdrsafe.get.fdr_df(adata), check_categorical=False)
    for label in labels:
        table = fdrsafe.get.fdr_df(saved, label)
        np.testing.assert_array_equal(saved.var[summary.loc[label, "fdr_column"]][table["names"]], table["fdr"])
        assert repr(fdrsafe.get.result(saved, label)) == repr(fdrsafe.get.result(adata, label))
    assert len(fdrsafe.get.fdr_df(saved, 7)) == 300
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


def test_a_file_in_format_1_opens_whole():
    adata = ad.read_h5ad(Path(__file__).parent / "data" / "format_1.h5ad")
    table = fdrsafe.get.fdr_df(adata, "a")
    assert table.columns[:7].tolist() == COLUMNS
    np.testing.assert_array_equal(table["fdr"], adata.var["fdr_a"][table["names"]])
    assert adata.var["changed"][fdrsafe.get.genes(adata, "a", cutoff=0.01)].all()
    assert fdrsafe.get.models_df(adata)["weight"].sum() == pytest.approx(1)
    assert len(fdrsafe.pl.overview(adata, "a").axes) >= 5
