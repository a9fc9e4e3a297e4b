"""Other people's data. These are skipped where it is absent."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import fdrsafe
import making
from fdrsafe._cli import main

MARKERS = {
    "pDC": ["TSPAN13", "IGJ", "GZMB", "SERPINF1", "ITM2C", "LILRA4", "CLEC4C"],
    "Mk": ["PPBP", "PF4", "GNG11", "TUBB1"],
    "B": ["MS4A1", "CD79A"],
    "NK": ["GNLY", "NKG7"],
}


@pytest.fixture(scope="module", params=["t-test", "wilcoxon"])
def kang(shared, request):
    adata = ad.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return making.rank(adata, "cell_type", request.param)


def test_kang_cell_types(kang, tmp_path):
    saved = making.round_trip(fdrsafe.tl.fdr(kang, n_jobs=1, copy=True), tmp_path, "h5ad")
    assert fdrsafe.get.summary_df(saved)["calibration"].str.contains("cells, from").sum() == 13
    for group, genes in MARKERS.items():
        assert saved.var.loc[genes, f"fdr_{group}"].max() < 0.05


def test_kang_cell_types_by_the_papers_method(kang, tmp_path):
    saved = making.round_trip(fdrsafe.tl.fdr(kang, method="paper", n_jobs=1, copy=True), tmp_path, "h5ad")
    groups = fdrsafe.get.summary_df(saved).index
    assert len(groups) == 13
    for group in groups:
        result = fdrsafe.get.result(saved, group)
        tests = result.to_frame().dropna(subset="fdr")
        size = tests["statistic"].abs()
        assert result.pi0 == pytest.approx(result.models["weight"] @ result.models["pi0"])
        assert result.pi0 == pytest.approx(tests["fdr"].mean(), abs=0.1), "π0 is the mean fdr"
        assert tests["fdr"].corr(size, method="spearman") < -0.6
        assert tests["fdr"][size <= size.quantile(0.25)].mean() > 0.8
    # The markers of the small groups are rare genes, which one null for all genes can miss.
    for group in ("B", "NK"):
        assert saved.var.loc[MARKERS[group], f"fdr_{group}"].max() < 0.05
    stored = fdrsafe.get.result(saved, "B")
    np.testing.assert_array_equal(stored.fdr, fdrsafe.estimate(stored.statistic, method="paper").fdr)


def test_platinum(shared):
    truth = pd.read_csv(shared / "data" / "platinum_truth.csv")
    assert 0.59 <= fdrsafe.estimate(truth["welch_t"], 4, method="paper").pi0 <= 0.72
    result = fdrsafe.estimate(truth["welch_t"], 4)
    found = truth["is_de"][result.qvalue <= 0.05]
    assert fdrsafe.studies.brier_score(result.fdr, truth["is_de"]) <= 0.09
    assert found.sum() >= 1300
    assert 1 - found.mean() <= 0.11


@pytest.mark.parametrize(
    ("name", "adjusted"),
    [
        ("deseq2_write_csv.csv.gz", "padj"),
        ("deseq2_zebrafish.xlsx", "padj"),
        ("edger_qlf_toptags.csv.gz", "FDR"),
        ("limma_voom_toptable.csv.gz", "adj.P.Val"),
        ("scanpy_rank_genes_groups_df.csv.gz", "pvals_adj"),
    ],
)
def test_published_tables(shared, name, adjusted, tmp_path):
    source = shared / "data" / "tables" / name
    assert main([str(source), "-o", str(tmp_path / "out.csv")]) == 0
    before, after = (pd.read_excel if name.endswith("xlsx") else pd.read_csv)(source), pd.read_csv(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(after.iloc[:, :-6], before, check_dtype=False)
    assert list(after.columns[-3:]) == ["lfsr", "effect", "effect_sd"]
    assert after.nsmallest(20, adjusted)["qvalue"].max() < 0.05
    assert np.mean(after[adjusted][after["qvalue"] <= 0.05] < 0.25) > 0.95


def test_seurats_markers_are_refused(shared, tmp_path, capsys):
    assert (
        main([str(shared / "data" / "tables" / "seurat_findallmarkers.csv.gz"), "-o", str(tmp_path / "out.csv")]) == 1
    )
    assert "hits" in capsys.readouterr().err


def test_kang_b_cells_by_donor(shared):
    adata = ad.read_h5ad(shared / "data" / "kang_bcells_full.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    fdrsafe.tl.fdr(making.rank(adata, "condition", groups=["stim"], reference="ctrl"), sample_key="donor")
    assert adata.var.loc[["ISG15", "IFI6", "MX1", "IFIT1", "IFIT3"], "fdr_stim"].max() < 0.01
    assert fdrsafe.get.result(adata).donors == "8 v 8"
