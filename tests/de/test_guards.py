"""Tables of single-cell tests, whose p-values are wrong for rare genes in a small group."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import stats

import fdrsafe
import making

SIZES = (25, 475)


@cache
def cells():
    return making.cells(SIZES, n_genes=4000, n_changed=60)


def table(kind):
    """The test that each tool runs, under its column names, with the raw p-values' BH list in `listed`."""
    adata = cells()[:, cells().X.getnnz(axis=0) > 0].copy()
    values, in_group = adata.X.toarray().astype(float), (adata.obs["kind"] == "a").to_numpy()
    group, rest = values[in_group], values[~in_group]
    change = group.mean(axis=0) - rest.mean(axis=0)
    test = stats.ttest_ind(group, rest, equal_var=False) if kind == "pertpy t" else stats.mannwhitneyu(group, rest)
    adjusted = stats.false_discovery_control(test.pvalue)
    if kind == "scanpy":
        ranked = making.rank(adata, method="wilcoxon", tie_correct=True, pts=True)
        columns = dict(sc.get.rank_genes_groups_df(ranked, "a").set_index("names").loc[adata.var_names])
    elif kind == "Seurat":
        shares = {f"pct.{i}": (each > 0).mean(axis=0).round(3) for i, each in ((1, group), (2, rest))}
        columns = {"p_val": test.pvalue, "avg_log2FC": change, **shares, "p_val_adj": adjusted}
    else:
        columns = dict(
            variable=adata.var_names, log_fc=change, p_value=test.pvalue, statistic=test.statistic, adj_p_value=adjusted
        )
    return pd.DataFrame(columns | {"listed": adjusted < 0.05, "changed": adata.var["changed"]}, index=adata.var_names)


@pytest.mark.parametrize("kind", ["Seurat", "scanpy", "pertpy U", "pertpy t"])
def test_rare_genes_in_a_small_group_are_no_discoveries(kind):
    tested = table(kind)
    with pytest.warns(fdrsafe.FdrWarning, match="counts were not used"):
        result = fdrsafe.estimate(tested)
    assert np.mean(~tested["changed"][tested["listed"]]) > 0.1
    found = tested["changed"][result.qvalue <= 0.05]
    assert found.sum() >= 20
    assert np.mean(~found) <= 0.05
    if kind != "pertpy t":
        assert f"about {SIZES[0]} cells" in result.diagnostics["calibration"]


def test_the_order_of_the_rows_does_not_matter():
    tested = table("Seurat")
    np.testing.assert_array_equal(fdrsafe.estimate(tested[::-1]).fdr[::-1], fdrsafe.estimate(tested).fdr)


def test_a_test_that_the_shares_do_not_explain_is_left_alone_with_a_warning():
    tested = table("Seurat")
    tested["p_val"] = np.random.default_rng(0).uniform(size=len(tested))
    with pytest.warns(fdrsafe.FdrWarning, match="can be false hits"):
        assert fdrsafe.estimate(tested).diagnostics["calibration"] == "none"


def test_scores_without_tie_correction_are_not_corrected():
    ranked = making.rank(cells().copy(), method="wilcoxon", pts=True)
    assert fdrsafe.estimate(sc.get.rank_genes_groups_df(ranked, "a")).diagnostics["calibration"] == "none"


@pytest.mark.parametrize("sizes", [(200, 200), (60, 340)], ids=str)
def test_a_table_of_welchs_t_with_many_ties_keeps_its_markers(sizes):
    """Every gene that is seen in one cell has a t of ±1."""
    adata = making.cells(sizes, 3000, 100)
    rare = np.flatnonzero(~adata.var["changed"])[::3]
    values = adata.X.toarray()
    values[:, rare] = np.random.default_rng(0).poisson(1.5 / adata.n_obs, (adata.n_obs, len(rare)))
    adata.X = values
    making.rank(adata, groups=["a"])
    table = sc.get.rank_genes_groups_df(adata, "a")
    assert table["pvals"].duplicated().sum() > 50
    result = fdrsafe.estimate(table)
    found = adata.var["changed"][result.names[result.qvalue <= 0.05]]
    assert found.sum() >= 80
    assert (~found).sum() <= 8
