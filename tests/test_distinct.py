import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.neighbors import kneighbors_graph

import fdrsafe
import making
from fdrsafe.clusters import _gap, _warning
from fdrsafe.tl import distinct


def cut(points, n_clusters):
    return KMeans(n_clusters, n_init=1, random_state=0).fit_predict(points)


def embedded(points, labels):
    obs = pd.DataFrame({"leiden": pd.Categorical(np.asarray(labels).astype(str))})
    return ad.AnnData(obs=obs.rename(index=str), obsm={"X_pca": points})


def cloud(n_cells, seed=0, width=20):
    return np.random.default_rng(seed).normal(size=(n_cells, width)) * np.geomspace(4, 1, width)


def three_and_one():
    """A cloud in three pieces, and cluster "3" beside it along a direction of little variance."""
    points = cloud(400)
    points[320:, -1] += 8
    return points, np.append(cut(points[:320], 3), [3] * 80)


@pytest.fixture
def adata():
    return embedded(*three_and_one())


def test_pieces_merge_and_a_population_stays(adata, capsys):
    before = adata.obs["leiden"].copy()
    table = distinct(adata, "leiden")
    assert table["distinct"].to_dict() == {"0": False, "1": False, "2": False, "3": True}
    assert table["not_apart_from"].tolist() == ["1, 2", "0, 2", "0, 1", ""]
    assert table.loc["3", ["n_cells", "verdict", "closest"]].tolist() == [80, "apart", "0+1+2"]
    assert (table["score"] > 3.09).all()
    assert adata.obs["leiden_distinct"].tolist() == ["0+1+2"] * 320 + ["3"] * 80
    pd.testing.assert_series_equal(adata.obs["leiden"], before)
    said = capsys.readouterr().out
    assert "1 of 4 clusters stand apart in obsm['X_pca'] (20 dimensions)" in said
    assert "does not show them to be the same" in said


@pytest.mark.parametrize(("n_cells", "width"), [(150, 50), (1000, 50), (1000, 2), (5000, 10), (500, 200)])
def test_one_cloud_is_merged(n_cells, width):
    for seed in range(3):
        points = cloud(n_cells, seed, width)
        assert distinct(embedded(points, cut(points, 4)), "leiden")["merged"].nunique() == 1


def test_a_heavy_tail_is_no_cluster(monkeypatch):
    points = cloud(20_000, width=3) / 40
    points[:, 0] += np.random.default_rng(1).pareto(1.5, len(points))
    adata = embedded(points.clip(max=200), points[:, 0] > 15)
    assert not distinct(adata, "leiden")["distinct"].any()
    monkeypatch.setattr(_gap, "_is_tail", lambda *_: False)
    assert distinct(adata, "leiden")["distinct"].all()


def test_a_bent_path_is_merged_unless_it_has_a_gap(monkeypatch):
    rng = np.random.default_rng(0)
    along = rng.random(3000)
    points = 20 * np.cos(np.pi * np.outer(along, [1, 2, 3])) / [1, 2, 4] + rng.normal(size=(3000, 3))
    adata = embedded(points, along > 0.5)
    assert not distinct(adata, "leiden")["distinct"].any()
    assert distinct(adata[np.abs(along - 0.5) > 0.1].copy(), "leiden")["distinct"].all()
    monkeypatch.setattr(_gap, "_is_bend", lambda *_: False)
    assert distinct(adata, "leiden")["distinct"].all()


def test_doublets_do_not_join_two_types():
    points = cloud(2200)
    points[1000:2000, -1] += 12
    points[2000:, -1] += np.random.default_rng(1).uniform(2, 10, 200)
    merged = distinct(embedded(points, np.repeat([0, 1, 2], [1000, 1000, 200])), "leiden")["merged"]
    assert merged["0"] != merged["1"]


def test_order_names_and_units_do_not_matter(adata):
    table = distinct(adata, "leiden")
    other = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    other.obs["leiden"] = other.obs["leiden"].cat.reorder_categories(list("3120")).cat.rename_categories(list("dbca"))
    other.obsm["X_pca"] = other.obsm["X_pca"][:, ::-1] / 1000 + 5
    again = distinct(other, "leiden").sort_index()
    assert again["merged"].tolist() == ["b + c + a"] * 3 + ["d"]
    np.testing.assert_allclose(again["score"], table["score"])


def test_tiny_clusters_and_unlabelled_cells(adata):
    labels = adata.obs["leiden"].astype(object).to_numpy().copy()
    labels[:4], labels[4:6], adata.obsm["X_pca"][4:6] = "tiny", None, np.nan
    labels[6:11], labels[11] = "inside", "one"
    adata.obsm["X_pca"][:4, 5] += 60
    adata.obs["leiden"] = pd.Categorical(labels, [*"0123", "tiny", "inside", "one", "unused"])
    table = distinct(adata, "leiden")
    assert table.loc["tiny", ["distinct", "verdict", "merged"]].tolist() == [False, "too small to tell", "tiny"]
    assert table.loc["inside", "not_apart_from"] == "0, 1, 2, one"
    assert "unused" not in table.index
    assert np.flatnonzero(adata.obs["leiden_distinct"].isna()).tolist() == [4, 5]


def test_a_merged_label_is_not_one_of_the_users(adata):
    adata.obs["leiden"] = adata.obs["leiden"].cat.rename_categories(["a", "b", "c", "a + b + c"])
    assert distinct(adata, "leiden")["merged"].nunique() == 2


def add_graph(adata, key, use_rep, **params):
    adata.obsp[f"{key}_edges"] = sparse.csr_matrix(kneighbors_graph(adata.obsm[use_rep], 10))
    adata.uns[key] = {"connectivities_key": f"{key}_edges", "params": {"use_rep": use_rep, **params}}


def test_the_embedding_is_the_clustered_one(adata, capsys):
    adata.obsm["X_harmony"], adata.obsm["X_pca"] = adata.obsm["X_pca"], cloud(400, seed=1)
    with pytest.warns(fdrsafe.FdrWarning, match="Nothing records.*X_harmony"):
        assert not distinct(adata, "leiden")["distinct"].any()
    add_graph(adata, "neighbors", "X_pca", n_pcs=5)
    distinct(adata, "leiden")
    assert "obsm['X_pca'] (5 dimensions, as in uns['neighbors'])" in capsys.readouterr().out
    add_graph(adata, "corrected", "X_harmony")
    assert distinct(adata, "leiden").loc["3", "distinct"]
    assert set(adata.uns["fdrsafe_distinct"]["use_rep"]) == {"X_harmony"}
    assert not distinct(adata, "leiden", n_pcs=5)["distinct"].any()
    del adata.obsm["X_harmony"]
    with pytest.raises(KeyError, match=r"no 'X_harmony', from which uns\['corrected'\]"):
        distinct(adata, "leiden")


@pytest.mark.parametrize("form", [sparse.csr_matrix, lambda points: pd.DataFrame(points).rename(index=str)])
def test_other_forms_of_embedding(adata, form):
    adata.obsm["X_umap"] = form(adata.obsm["X_pca"])
    with pytest.warns(fdrsafe.FdrWarning, match="made for pictures"):
        pd.testing.assert_frame_equal(distinct(adata, "leiden", use_rep="X_umap"), distinct(adata, "leiden"))


@pytest.mark.parametrize(
    ("groupby", "options", "message"),
    [
        ("louvain", {}, "no column 'louvain'"),
        ("one", {}, "two clusters"),
        ("depth", {}, "measurements"),
        ("leiden", {"use_rep": "X_scVI"}, "no 'X_scVI'"),
        ("leiden", {"use_rep": "gappy"}, r"obsm\['gappy'\] is NaN or infinite for 1 "),
        ("leiden", {"use_rep": "flat"}, "same for all cells"),
        ("leiden", {"use_rep": "words"}, "does not hold numbers"),
        ("leiden", {"n_pcs": 21}, "has 20 dimensions"),
        ("leiden", {"n_pcs": 0}, "whole number"),
        ("leiden", {"key_added": "leiden"}, "other than `groupby`"),
        ("leiden", {"key_added": "depth"}, "will not be overwritten"),
    ],
)
def test_refusals_write_nothing(adata, groupby, options, message):
    distinct(adata, "leiden", key_added="first")
    adata.obs["one"], adata.obs["depth"] = "a", np.linspace(0, 1, 400)
    adata.obsm.update(gappy=cloud(400), flat=np.ones((400, 5)), words=np.full((400, 2), "a"))
    adata.obsm["gappy"][7, 3] = np.nan
    obs, record = adata.obs.copy(), adata.uns["fdrsafe_distinct"]
    with pytest.raises((KeyError, ValueError), match=message):
        distinct(adata, groupby, **options)
    pd.testing.assert_frame_equal(adata.obs, obs)
    assert adata.uns["fdrsafe_distinct"] is record


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_only_our_own_column_is_replaced(adata, tmp_path, kind):
    table = distinct(adata, "leiden")
    getattr(adata, f"write_{kind}")(tmp_path / f"a.{kind}")
    back = getattr(ad, f"read_{kind}")(tmp_path / f"a.{kind}")
    distinct(back, "leiden", key_added="second")
    pd.testing.assert_frame_equal(distinct(back, "leiden"), table)
    assert back.uns["fdrsafe_distinct"]["key_added"].value_counts().to_dict() == {"second": 4, "leiden_distinct": 4}
    getattr(back, f"write_{kind}")(tmp_path / f"b.{kind}")
    distinct(back[::2].copy(), "leiden")
    back.obs.loc["0", "second"] = "3"
    with pytest.raises(ValueError, match="did not write"):
        distinct(back, "leiden", key_added="second")
    back.obs["leiden_distinct"] = back.obs["leiden_distinct"].cat.rename_categories(["T", "B"])
    with pytest.raises(ValueError, match="did not write"):
        distinct(back, "leiden")


@pytest.fixture
def cells(adata):
    made = making.cells(sizes=(400,), n_genes=300, n_changed=0)
    made.obs["leiden"], made.obsm["X_pca"] = adata.obs["leiden"].array, adata.obsm["X_pca"]
    return made


def warned(cells, groupby, **options):
    """The groups whose summary points to tl.distinct, and the warnings that do."""
    making.rank(cells, groupby)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fdrsafe.tl.fdr(cells, n_synthetic=2, **options)
    summary = fdrsafe.get.summary_df(cells)
    named = summary.index[summary["warnings"].str.contains("tl.distinct")].tolist()
    return named, [each for each in caught if "tl.distinct" in str(each.message)]


def test_fdr_names_the_clusters_that_are_not_apart(cells):
    named, (warning,) = warned(cells, "leiden")
    assert named == ["0", "1", "2"]
    assert (warning.category, warning.filename) == (fdrsafe.FdrWarning, __file__)
    assert "'0', '1', '2' are not shown apart" in str(warning.message)
    assert "not shown apart from '0', '2'" in fdrsafe.get.summary_df(cells).loc["1", "warnings"]
    assert "leiden_distinct" not in cells.obs
    assert warned(cells, "leiden", groups="3") == ([], [])


@pytest.mark.parametrize(
    ("name", "labels", "keep", "expected"),
    [
        ("seurat_clusters", "0123", False, True),
        ("RNA_snn_res.0.8", "0123", False, True),
        ("louvain", "TUVB", False, True),
        ("fine", "TUVB", False, True),
        ("cell_type", "TUVB", True, True),
        ("cell_type", "TTVB", True, False),
        ("leiden_types", "TTVB", True, False),
        ("cluster", "TUVB", False, False),
        ("dose", "0123", False, False),
    ],
)
def test_what_counts_as_a_clustering(cells, name, labels, keep, expected):
    cells.uns["fine"] = {"params": {"resolution": 2}}
    cells.obs[name] = pd.Categorical(np.array(list(labels))[cells.obs["leiden"].cat.codes])
    if not keep:
        del cells.obs["leiden"]
    assert bool(warned(cells, name, groups=labels[0])[0]) == expected


def test_merged_clusters_are_not_doubted_again(cells):
    cells.obsm["X_harmony"], cells.obsm["X_pca"] = cells.obsm["X_pca"], cloud(400, seed=1)
    cells.obs["leiden"] = np.where(cells.obs["leiden"] == "3", "1", "0")
    assert warned(cells, "leiden")[0] == ["0", "1"]
    distinct(cells, "leiden", use_rep="X_harmony")
    assert warned(cells, "leiden_distinct") == warned(cells, "leiden") == ([], [])


@pytest.mark.parametrize("fault", ["missing", "nan", "error"])
def test_fdr_does_not_fail_for_the_advice(cells, fault, monkeypatch):
    if fault == "missing":
        del cells.obsm["X_pca"]
    elif fault == "nan":
        cells.obsm["X_pca"][0] = np.nan
    else:
        monkeypatch.setattr(_warning, "merge", lambda *_: 1 / 0)
    assert warned(cells, "leiden", groups="0") == ([], [])
    assert cells.var["fdr_0"].notna().any()


def test_cell_lines_stay_apart(shared):
    import scanpy as sc

    lines = ad.read_h5ad(shared / "data" / "mixology_celseq2_5cl.h5ad")
    sc.pp.normalize_total(lines)
    sc.pp.log1p(lines)
    sc.pp.pca(lines, 30)
    lines.obs["cut"] = cut(lines.obsm["X_pca"], 9)
    table = distinct(lines, "cut")
    assert table["merged"].nunique() < 9
    assert (pd.crosstab(lines.obs["cut_distinct"], lines.obs["cell_line"], normalize="index").max(axis=1) > 0.95).all()
