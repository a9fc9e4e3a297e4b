"""Changes that leak in from a library's other cells."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fdrsafe
from fdrsafe._cli import main
from making_studies import CONTRAST, summed
from quiet import no_warning

N_GENES, N_DONORS, N_CELLS = 500, 10, 8
#: Only "M" expresses the markers, and illness changes them. "T" has an eighth of its level of the faint genes.
MARKERS, FAINT, SHARED = slice(0, 30), slice(30, 60), slice(60, 90)


def cells(rates=(0.04, 0.04), *, lanes=None, trace=0.0):
    """With these `rates` of ambient RNA in the ill and the well. The shared genes change 3-fold in both types."""
    rng = np.random.default_rng(0)
    kind, donor, _ = np.indices((2, N_DONORS, N_CELLS)).reshape(3, -1)
    ill, lane = donor % 2 == 0, donor if lanes is None else donor % lanes
    own = np.exp(rng.normal(3, 0.5, N_GENES) + rng.normal(0, 0.08, (2, N_DONORS, N_GENES))[kind, donor])
    change = 3.0 ** np.outer(ill, np.resize([1, -1], 30))
    own[:, MARKERS] *= 2 * np.where(kind[:, None] == 0, change, trace)
    own[kind == 1, FAINT] /= 8
    own[:, SHARED] *= change
    soup, rate = pd.DataFrame(own).groupby(lane).transform("mean").to_numpy(), np.where(ill, *rates)[:, None]
    obs = pd.DataFrame({"type": np.array(["M", "T"])[kind], "donor": donor.astype(str), "lane": lane.astype(str)})
    obs = obs.assign(condition=np.where(ill, "ill", "well")).astype("category").assign(dose=10.0 * ill + donor % 3)
    counts = sparse.csr_matrix(rng.poisson((1 - rate) * own + rate * soup), dtype=np.float32)
    return ad.AnnData(counts, obs.rename(index="c{}".format), pd.DataFrame(index=[f"g{i}" for i in range(N_GENES)]))


def in_t_cells(adata, contrast=CONTRAST, **options):
    options = {"sample_key": "donor", "groupby": "type", "groups": "T", "n_jobs": 1} | options
    fdrsafe.tl.compare(adata, contrast, **options)
    return fdrsafe.get.result(adata, "T")


def listed(result, genes):
    return np.count_nonzero(result.qvalue[genes] <= 0.05)


@pytest.fixture(scope="module")
def corrected():
    with no_warning():
        in_t_cells(adata := cells(), groups=None)
    return adata


def test_markers_are_listed_in_their_own_type_only(corrected):
    own, other = (fdrsafe.get.result(corrected, each) for each in "MT")
    assert listed(in_t_cells(cells(), ambient=False), MARKERS) >= 20
    assert (listed(own, MARKERS), listed(other, SHARED)) == (30, 30)
    assert np.isnan(other.fdr[MARKERS]).all()
    assert other.ambient[MARKERS].min() > 0.7
    assert max(own.ambient[MARKERS].max(), other.ambient[SHARED].max()) < 0.05


def test_the_tables_give_the_part_and_the_rate(corrected):
    assert list(fdrsafe.get.fdr_df(corrected, details=True).columns[-5:-3]) == ["contrast", "ambient"]
    summary = fdrsafe.get.summary_df(corrected)
    assert set(summary["ambient"]) == {"corrected"}
    # Half of the soup is a type's own.
    assert summary["ambient_rate"].mean() == pytest.approx(0.02, rel=0.2)
    assert "from other cells" in repr(fdrsafe.get.result(corrected, "T"))


@pytest.mark.parametrize(
    ("contrast", "options"),
    [(CONTRAST, {}), ("dose", {}), ("stage", {}), ({"b": ["stage", "a", "w"]}, {"design": "~ stage"})],
    ids=["two levels", "slope", "F test", "two of three"],
)
def test_unequal_rates_make_no_discoveries(contrast, options):
    adata = cells((0.15, 0.02))
    adata.obs["stage"] = adata.obs["donor"].map(lambda name: "awbw"[int(name) % 4]).astype(str)
    result = in_t_cells(adata, contrast, **options)
    assert listed(result, FAINT) <= 1
    assert listed(result, SHARED) >= 28
    if contrast == CONTRAST:
        assert listed(in_t_cells(adata, ambient=False), FAINT) >= 15
        assert abs(np.nanmedian(result.reported["log2FoldChange"][FAINT])) < 0.15


def test_neither_order_nor_sums_nor_groups_matter(corrected):
    rng, expected = np.random.default_rng(1), fdrsafe.get.result(corrected, "T").to_frame()[["statistic", "ambient"]]
    shuffled = cells()[rng.permutation(corrected.n_obs), rng.permutation(N_GENES)].copy()
    shuffled.obs["type"] = shuffled.obs["type"].cat.reorder_categories(["T", "M"])
    found = in_t_cells(shuffled).to_frame().loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    sums = summed(cells())
    np.testing.assert_allclose(in_t_cells(sums).ambient, expected["ambient"], rtol=0.1)
    sums.obs["n_cells"] = N_CELLS
    np.testing.assert_allclose(in_t_cells(sums).ambient, expected["ambient"], rtol=1e-6)


@pytest.mark.parametrize("trace", [0.01, 0.05, 0.1])
def test_a_steady_trace_of_a_changed_marker_is_not_turned_into_a_change(trace):
    result = in_t_cells(cells((0, 0), trace=trace))
    assert listed(result, MARKERS) + listed(result, FAINT) <= 2
    assert listed(result, SHARED) == 30


def test_pooled_donors_need_their_lanes():
    adata = cells(lanes=3)
    assert "pass `library_key`" in in_t_cells(adata).diagnostics["ambient"]
    assert in_t_cells(adata, library_key="lane").ambient[MARKERS].min() > 0.7


def test_a_donor_may_lie_in_several_lanes(corrected):
    adata = cells()
    adata.obs["lane"] = adata.obs["donor"].astype(str) + np.resize(["a", "b"], adata.n_obs)
    found, expected = in_t_cells(adata, library_key="lane"), fdrsafe.get.result(corrected, "T")
    assert found.donors == "5 v 5"
    np.testing.assert_allclose(found.ambient, expected.ambient, rtol=0.1)


def _sorted():
    adata = cells()
    adata.obs["sample"] = adata.obs["donor"].astype(str) + adata.obs["type"].astype(str)
    return adata, {}


def _tissues():
    adata = cells()
    adata.obs["tissue"] = adata.obs["type"]
    return adata, {"groupby": "tissue"}


@pytest.mark.parametrize(
    ("make", "why"),
    [
        (lambda: (cells()[:, 60:].copy(), {}), "too few genes"),
        (lambda: (cells((0, 0)), {}), "next to no counts"),
        (_sorted, "no library holds several"),
        (_tissues, "seem not to be cell types"),
    ],
    ids=["similar", "clean", "sorted", "tissues"],
)
def test_without_an_estimate_nothing_is_corrected(make, why):
    adata, options = make()
    with no_warning():
        result = in_t_cells(adata, **options)
    assert why in fdrsafe.get.summary_df(adata).loc["T", "ambient"]
    assert np.isnan(result.ambient).all()
    np.testing.assert_array_equal(result.fdr, in_t_cells(adata, ambient=False, **options).fdr)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"ambient": 0.1}, TypeError, "True or False"),
        ({"library_key": "well"}, KeyError, "`library_key` names"),
        ({"library_key": "lane", "ambient": False}, ValueError, "needs `groupby`, and `ambient` on"),
        ({"library_key": "gaps"}, ValueError, "missing for 8 of the compared rows"),
    ],
)
def test_bad_options_are_refused(options, error, words):
    adata = cells()
    adata.obs["gaps"] = adata.obs["lane"].where(adata.obs["lane"] != "0")
    with pytest.raises(error, match=words):
        in_t_cells(adata, **options)


def test_the_check_allows_for_it_as_the_run_did():
    in_t_cells(adata := cells((0.15, 0.02)), library_key="lane")
    table = fdrsafe.tl.check(adata, n_repetitions=1, n_jobs=1).query("method == 'fdrsafe'")
    assert "ambient RNA allowed for" in adata.uns["fdrsafe_check"]["groups"].loc["T", "how"]
    assert table["false"].sum() <= 0.1 * table["true"].sum() > 0


@pytest.mark.parametrize(("flags", "stored"), [(["--no-ambient"], None), (["--library-key", "lane"], "lane")])
def test_the_flags_reach_compare(tmp_path, flags, stored):
    cells().write_h5ad(source := tmp_path / "in.h5ad")
    asked = ["--contrast", *CONTRAST, "--sample-key", "donor", "--groupby", "type", "--groups", "T", "-j", "1"]
    assert main([str(source), "-o", str(tmp_path / "out.h5ad"), *asked, *flags]) == 0
    written = ad.read_h5ad(tmp_path / "out.h5ad")
    assert written.uns["fdrsafe"]["params"].get("library_key") == stored
    assert ("ambient" in fdrsafe.get.fdr_df(written)) == bool(stored)


def test_an_earlier_source_column_is_not_taken_for_ours():
    adata = ad.read_h5ad(Path(__file__).parent / "data" / "format_3.h5ad")
    adata.uns["fdrsafe"]["results"]["ambient"] = 7.0
    result = fdrsafe.get.result(adata, adata.uns["fdrsafe"]["pi0"].index[0])
    assert result.ambient is None
    assert set(result.reported["ambient_source"]) == {7.0}


@pytest.mark.slow
def test_the_monocytes_chemokines_are_not_induced_in_lymphocytes(shared):
    adata, lymphocytes = ad.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad"), ["CD4 Naive T", "CD8 T", "B", "NK"]
    options = {"sample_key": "donor", "groupby": "cell_type", "groups": ["CD14 Mono", *lymphocytes], "n_jobs": 1}
    fdrsafe.tl.compare(adata, ["condition", "STIM", "CTRL"], **options)
    lists, chemokines = fdrsafe.get.gene_lists(adata, rule="global"), {"CCL8", "CCL2", "CCL7", "APOBEC3A"}
    assert chemokines <= set(lists["CD14 Mono"])
    assert all(chemokines.isdisjoint(lists[each]) and "ISG15" in lists[each] for each in lymphocytes)
    assert not fdrsafe.get.summary_df(adata)["warnings"].str.contains("exactly zero").any()
