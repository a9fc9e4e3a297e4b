"""Many small arms against one control: how their cells are read, and what is said of the whole screen."""

from dataclasses import replace

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, special

import fdrsafe
from fdrsafe import get, pl
from fdrsafe.de.cells import _moments
from fdrsafe.result import with_overall

N_ARMS, N_GENES, ACTIVE = 70, 300, ["arm0", "arm1", "arm2", "arm3"]


@pytest.fixture(scope="module")
def cells():
    """The active arms change the first 12 genes."""
    rng = np.random.default_rng(0)
    arm = rng.permutation(np.minimum(np.arange(40 * N_ARMS + 600) // 40, N_ARMS))
    means = rng.lognormal(0, 1, N_GENES) * rng.lognormal(0, 0.3, (len(arm), 1))
    means[np.ix_(arm < len(ACTIVE), np.arange(12))] *= 3
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(means), dtype=np.float32))
    adata.obs["arm"] = pd.Categorical.from_codes(arm, [*(f"arm{index}" for index in range(N_ARMS)), "control"])
    adata.obs["lane"] = pd.Categorical(rng.choice(list("abc"), len(arm)))
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "arm", method="wilcoxon", key_added="rest")
    sc.tl.rank_genes_groups(adata, "arm", reference="control", method="wilcoxon", tie_correct=True)
    return adata


@pytest.fixture(scope="module")
def screen(cells):
    return fdrsafe.tl.fdr(cells, n_jobs=1, copy=True)


@pytest.mark.parametrize("options", [{}, {"key": "rest", "adjust_for": "lane"}], ids=["control", "rest"])
@pytest.mark.parametrize(
    "stored",
    [sparse.csr_matrix, sparse.csc_matrix, lambda x: da.from_array(x.toarray(), (500, -1))],
    ids=["csr", "csc", "dask"],
)
def test_kept_cells_give_what_their_sums_give_in_any_number_of_parts(cells, stored, options, monkeypatch):
    monkeypatch.setattr("fdrsafe.engine._chunks._ENTRIES", 100_000)
    adata = cells.copy()
    adata.X = stored(adata.X)
    adata.obs.loc[adata.obs["arm"] == "arm5", "lane"] = "b"
    groups = ["arm0", "arm5", "arm9", *["control"] * bool(options)]

    def table():
        fdrsafe.tl.fdr(adata, groups=groups, n_jobs=1, **options)
        assert get.summary_df(adata)["calibration"].str.startswith("cells").all()
        return get.fdr_df(adata, details=True).sort_values(["group", "names"], ignore_index=True)

    kept = table()
    for name in ("_PART_IN_MEMORY", "_PART_ON_DISK"):
        monkeypatch.setattr(_moments, name, 1)
    pd.testing.assert_frame_equal(table(), kept, check_exact=True)
    monkeypatch.setattr(_moments, "_SMALL_CELLS", 0)
    pd.testing.assert_frame_equal(table(), kept, atol=1e-4)


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits(cells, screen):
    from distributed import Client

    adata = cells.copy()
    adata.X = da.from_array(adata.X, (700, -1), asarray=False)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        fdrsafe.tl.fdr(adata, client=client)
    pd.testing.assert_frame_equal(get.fdr_df(adata), get.fdr_df(screen), check_exact=True)


def test_the_active_arms_are_named_and_the_overall_list_keeps_to_them(screen):
    assert list(get.summary_df(screen).query("group_fdr <= 0.05").index) == ACTIVE
    table = get.fdr_df(screen)
    hits = table.query("qvalue_overall <= 0.05")
    assert list(table)[-1] == "qvalue_overall"
    assert set(hits["group"]) == set(ACTIVE)
    assert (hits["names"].astype(int) < 12).sum() >= max(40, 0.9 * len(hits))
    assert hits["fdr"].mean() <= 0.05
    assert not (table["qvalue_overall"] < table["qvalue"] - 1e-12).any()


def test_a_small_arms_chance_zeros_in_a_common_gene_are_no_discovery():
    rng = np.random.default_rng(0)
    arm = np.minimum(np.arange(1800) // 20, 40)
    counts = rng.poisson(3 * rng.lognormal(0, 0.3, (len(arm), 1)), (len(arm), 2000)).astype(np.float32)
    adata = ad.AnnData(counts, pd.DataFrame({"arm": pd.Categorical(arm.astype(str))}).rename(index=str))
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "arm", reference="40", method="t-test")
    z = get.fdr_df(fdrsafe.tl.fdr(adata, n_jobs=1, copy=True))["statistic"]
    # 19 are expected on each side.
    assert 4 <= (z > 3.5).sum() <= 35
    assert 4 <= (z < -3.5).sum() <= 35


def test_idle_arms_cost_the_active_ones_nothing(cells, screen):
    few = fdrsafe.tl.fdr(cells, groups=ACTIVE, n_jobs=1, copy=True)
    np.testing.assert_allclose(*(get.fdr_df(each, ACTIVE)["qvalue_overall"] for each in (few, screen)), atol=1e-6)


def arms_with(pvalues, like):
    return with_overall([
        replace(like, group=f"arm{index}", diagnostics=like.diagnostics | {"group_pvalue": pvalue})
        for index, pvalue in enumerate(pvalues)
    ])  # fmt: skip


def test_the_same_evidence_counts_for_more_where_many_arms_are_active(screen):
    like, idle = get.result(screen, "arm0"), np.linspace(0.01, 1, 99)
    sparse_screen, rich = (arms_with([0.002, *others], like)[0] for others in (idle, idle**8))
    assert sparse_screen.diagnostics["group_fdr"] == pytest.approx(0.2)
    assert np.nanmin(sparse_screen.qvalue_overall) == pytest.approx(0.2)
    assert 0.002 <= rich.diagnostics["group_fdr"] < 0.05


def test_changes_below_min_effect_make_no_arm_active(cells):
    large = fdrsafe.tl.fdr(cells, groups=ACTIVE, min_effect=4, n_jobs=1, copy=True)
    assert get.summary_df(large)["group_fdr"].min() > 0.5


def test_a_single_group_has_its_own_list_and_combined_runs_a_new_one(cells, screen):
    runs = {name: fdrsafe.tl.fdr(cells, groups=name, n_jobs=1, copy=True) for name in ("arm0", "arm9")}
    alone = get.fdr_df(runs["arm0"])
    np.testing.assert_array_equal(alone["qvalue_overall"], alone["qvalue"])
    together = fdrsafe.tl.fdr(cells, groups=list(runs), n_jobs=1, copy=True)
    np.testing.assert_array_equal(*(get.fdr_df(each)["qvalue_overall"] for each in (get.combine(runs), together)))


def test_a_screen_reads_back_with_the_curves_that_are_fitted_on_demand(screen, tmp_path):
    screen.write_h5ad(tmp_path / "screen.h5ad")
    back = ad.read_h5ad(tmp_path / "screen.h5ad")
    pd.testing.assert_frame_equal(get.fdr_df(back, "arm1"), get.fdr_df(screen, "arm1"))
    pd.testing.assert_frame_equal(get.result(back, "arm1").curves, get.result(screen, "arm1").curves)
    z = np.sort(np.random.default_rng(0).normal(np.arange(2000) // 1800 * 3))
    curves = fdrsafe.estimate(z).curves
    for name in ("locfdr", "fdrtool", "qvalue"):
        direct = getattr(fdrsafe.models, name)(2 * special.ndtr(-np.abs(z)) if name == "qvalue" else z).fdr
        np.testing.assert_allclose(curves[name], np.interp(curves["z"], z, direct), atol=1e-3)


def test_the_plot_of_a_thousand_arms_names_the_active_ones(screen):
    active, idle = get.result(screen, "arm0"), get.result(screen, "arm9")
    ax = pl.pi0(get.combine({f"guide{index}": active if index < 7 else idle for index in range(1000)}))
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == [*(f"guide{index}" for index in range(7)), "993 not shown active"]
    few = pl.pi0(screen, ["arm0", "arm9"])
    assert [label.get_style() for label in few.get_yticklabels()] == ["normal", "italic"]
    assert 0.8 < ax.get_xlim()[0] < active.pi0
