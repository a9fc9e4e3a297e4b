"""Ordinary runs on other people's data raise no warning. These are skipped where it is absent."""

import anndata as ad
import pytest
import scanpy as sc

import fdrsafe
import making
from quiet import no_warning


@pytest.mark.slow
@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_kangs_cell_types_by_cell_and_by_donor(shared, test):
    adata = ad.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    making.rank(adata, "cell_type", test)
    for sample_key, calibration in ((None, "permutations"), ("donor", "donors")):
        with no_warning():
            fdrsafe.tl.fdr(adata, sample_key=sample_key, n_jobs=1)
            summary = fdrsafe.get.summary_df(adata)
        assert summary["calibration"].str.contains(calibration).sum() == 13
        assert not summary["warnings"].any()
