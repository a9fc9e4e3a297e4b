"""Ordinary runs raise no warning, and what is wrong still does."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import stats

import fdrsafe
import making
from quiet import no_warning


@pytest.fixture(scope="module")
def kang(shared):
    adata = ad.read_h5ad(shared / "data" / "kang_ifnb_2800_raw.h5ad")
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return adata


@pytest.mark.slow
@pytest.mark.parametrize("test", ["t-test", "wilcoxon"])
def test_kangs_cell_types_by_cell_and_by_donor(kang, test):
    adata = making.rank(kang.copy(), "cell_type", test)
    for sample_key, calibration in ((None, "cells, from"), ("donor", "donors")):
        with no_warning():
            fdrsafe.tl.fdr(adata, sample_key=sample_key, n_jobs=1)
            summary = fdrsafe.get.summary_df(adata)
        assert summary["calibration"].str.contains(calibration).sum() == 13
        assert not summary["warnings"].any()


@pytest.mark.parametrize("cell_type", ["B", "NK"])
def test_kangs_conditions_by_donor(kang, cell_type):
    cells = making.rank(kang[kang.obs["cell_type"] == cell_type].copy(), "condition", groups=["STIM"])
    with no_warning():
        fdrsafe.tl.fdr(cells, sample_key="donor")
    assert cells.var.loc["ISG15", "fdr_STIM"] < 0.01


def test_genes_of_a_count_or_two_do_not_tell_against_the_fit():
    rng = np.random.default_rng(0)
    donor = np.repeat(np.arange(10), 20)
    obs = pd.DataFrame({"donor": donor.astype(str), "kind": np.where(donor < 5, "a", "b")}, dtype="category")
    means = np.append(np.full(4000, 0.002), rng.lognormal(-3, 1.5, 2000))
    adata = ad.AnnData(np.log1p(rng.poisson(means, (200, len(means)))), obs.rename(index=str))
    with no_warning():
        fdrsafe.tl.fdr(making.rank(adata, groups=["a"]), sample_key="donor")
    result = fdrsafe.get.result(adata)
    assert stats.kstest(result.z, "norm", nan_policy="omit").statistic > 0.2, "taken together, they are far from normal"
    assert result.n_discoveries == 0


def test_a_dip_among_the_other_genes_is_still_reported():
    z = np.random.default_rng(0).permutation(making.statistics(4000))
    z = np.append(np.resize([-0.7, 0.7], 2000), z[np.abs(z) > 0.4])
    with pytest.warns(fdrsafe.FdrWarning, match="dip at zero.*Pass every tested gene.*tl.check"):
        fdrsafe.estimate(z, covariate=np.arange(len(z)))
