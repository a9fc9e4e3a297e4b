"""`tl.to_scanpy`, read by scanpy's own functions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making
import making_studies
from making_bulk import bulk, compared, factorial

KEY = "fdrsafe_ranks"
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::UserWarning")


def ranks(adata, group=None, key=KEY):
    return sc.get.rank_genes_groups_df(adata, group, key=key).set_index("names")


def assert_all_plots_draw(adata):
    shared, first = {"key": KEY, "n_genes": 1, "show": False}, adata.uns[KEY]["names"].dtype.names[:1]
    assert sc.pl.rank_genes_groups(adata, **shared)
    assert sc.pl.rank_genes_groups_violin(adata, first, strip=False, **shared)
    for kind in ("dotplot", "matrixplot", "heatmap", "tracksplot", "stacked_violin"):
        plt.close("all")
        assert getattr(sc.pl, f"rank_genes_groups_{kind}")(adata, dendrogram=False, **shared)


def test_a_gene_too_faint_to_see_does_not_lead(estimated):
    fdrsafe.tl.to_scanpy(estimated)
    first, results = ranks(estimated, "a").index[0], estimated.uns["fdrsafe"]["results"].copy()
    results.loc[results["names"] == first, ["mean_group", "mean_reference"]] = np.float32([10, 0])
    estimated.uns["fdrsafe"] = estimated.uns["fdrsafe"] | {"results": results}
    fdrsafe.tl.to_scanpy(estimated)
    assert ranks(estimated, "a").index.get_loc(first) > 20


def test_discoveries_are_ranked_by_their_effect(estimated):
    fdrsafe.tl.to_scanpy(estimated)
    theirs = ranks(estimated, "a")
    ours = fdrsafe.get.fdr_df(estimated, "a").set_index("names").loc[theirs.index]
    rising = ours.query("qvalue <= 0.05 and effect > 0")
    assert (rising["mean_group"] > 100).mean() > 0.5
    rising = (rising["effect"] * (rising["mean_group"] / 100).clip(upper=1)).sort_values(ascending=False)
    assert len(rising) > 30
    assert list(theirs.index[theirs["scores"] > 0]) == list(rising.index)
    assert theirs["scores"].is_monotonic_decreasing
    assert ours["qvalue"].isna().sum() >= 20
    np.testing.assert_array_equal(theirs["pvals_adj"], ours["qvalue"].fillna(1))
    np.testing.assert_array_equal(theirs["logfoldchanges"], ours["effect"].fillna(0))


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_scanpy_reads_it_from_a_file(estimated, tmp_path, kind):
    fdrsafe.tl.to_scanpy(estimated)
    before, estimated.uns = ranks(estimated), {KEY: estimated.uns[KEY]}
    saved = making.round_trip(estimated, tmp_path, kind)
    pd.testing.assert_frame_equal(ranks(saved), before)
    assert_all_plots_draw(saved)


def test_a_type_without_an_estimate_is_named_and_drawn_as_no_change():
    adata = making_studies.study(types="BTN", n_cells=4, n_genes=120)
    adata = adata[(adata.obs["type"] != "N") | adata.obs["donor"].isin(["d0", "d1"])].copy()
    fdrsafe.tl.compare(adata, making_studies.CONTRAST, sample_key="donor", groupby="type", n_jobs=1)
    with pytest.warns(fdrsafe.FdrWarning, match="no discovery for 'N'"):
        fdrsafe.tl.to_scanpy(adata)
    options = {"var_names": ["g0"], "values_to_plot": "logfoldchanges", "dendrogram": False, "return_fig": True}
    colours = sc.pl.rank_genes_groups_dotplot(adata, key=KEY, **options).dot_color_df["g0"]
    assert colours["N"] == 0
    assert colours["B"] == pytest.approx(fdrsafe.get.result(adata, "B").effect[0])


def test_cell_types_take_one_contrast_at_a_time():
    adata = making_studies.several_contrasts()
    with making.refused(adata, "Name one contrast with `contrast`: 'stage', 'early', 'late'"):
        fdrsafe.tl.to_scanpy(adata)
    fdrsafe.tl.to_scanpy(adata, contrast="early", key_added="early")
    assert adata.uns["early"]["params"]["reference"] == "w"
    fdrsafe.tl.to_scanpy(adata, contrast="stage")
    theirs, ours = ranks(adata, "B"), fdrsafe.get.fdr_df(adata, "B", contrast="stage").set_index("names")
    assert theirs["scores"].min() == 0 < theirs["scores"].max()
    np.testing.assert_allclose(theirs["pvals"], ours["pvalue"][theirs.index], rtol=1e-5)


@pytest.mark.parametrize(
    ("contrast", "options", "groups", "reference"),
    [
        ("drug", {"reference": "b"}, ("a", "c"), "b"),
        ("drug:line", {"design": "~ drug * line"}, ("drug:line",), "rest"),
    ],
)
def test_bulk_samples_are_split_by_what_was_compared(contrast, options, groups, reference):
    obs = factorial(drug="abc", line="xy").astype("category")
    adata = bulk(obs, 2.0 * (obs["drug"] == "a").to_numpy(), n_genes=200)
    fdrsafe.tl.compare(adata, contrast, n_jobs=1, **options)
    fdrsafe.tl.to_scanpy(adata)
    record = adata.uns[KEY]
    assert (record["names"].dtype.names, record["params"]["groupby"]) == (groups, "drug")
    assert record["params"]["reference"] == reference
    assert_all_plots_draw(adata)


def test_a_number_needs_groups_to_be_named():
    adata = bulk(obs := factorial(dose=[0.0, 1, 2], line="xy"), obs["dose"].to_numpy(), n_genes=200)
    compared(adata, "dose")
    with making.refused(adata, "as `groupby`, which 'dose' is not"):
        fdrsafe.tl.to_scanpy(adata)
    fdrsafe.tl.to_scanpy(adata, groupby="line")
    assert ranks(adata)["scores"].iloc[0] == pytest.approx(1, abs=0.3)


def test_a_deseq_stats_is_written_to_its_data_set(deseq):
    fdrsafe.tl.fdr(deseq)
    fdrsafe.tl.to_scanpy(deseq)
    assert set(ranks(deseq.dds, "B").index[:20]) == {f"gene{i}" for i in range(0, 40, 2)}


def test_only_its_own_entry_is_replaced_and_it_is_no_input(estimated):
    with making.refused(estimated, "will not be overwritten"):
        fdrsafe.tl.to_scanpy(estimated, key_added="rank_genes_groups")
    fdrsafe.tl.to_scanpy(estimated)
    fdrsafe.tl.to_scanpy(estimated)
    with making.refused(estimated, "is from the method 'fdrsafe'"):
        fdrsafe.tl.fdr(estimated, KEY)


@pytest.mark.slow
@pytest.mark.parametrize("sample_key", [False, "donor"])
def test_pdc_are_led_by_their_markers(shared, sample_key):
    adata = sc.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    making.rank(adata, "cell_type", groups=["pDC"])
    fdrsafe.tl.fdr(adata, sample_key=sample_key, n_jobs=1)
    fdrsafe.tl.to_scanpy(adata)
    top = set(ranks(adata).index[:12])
    assert {"CLEC4C", "DNASE1L3", "TSPAN13"} <= top
    assert top.isdisjoint({"SEC61B", "PARK7"})
