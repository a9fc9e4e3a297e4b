"""Genes that a whole side or batch lacks."""

import numpy as np
import pytest
import scanpy as sc

import fdrsafe
from making_bulk import bulk, compared, factorial
from making_studies import study

CONTRAST = ["side", "a", "b"]


def joined(column="side", n_absent=60, n_faint=0):
    adata = bulk(factorial(3, side="ab", batch="ab"), n_genes=300)
    adata.X = adata.X + 20
    rows = (adata.obs[column] == "a").to_numpy()
    adata.X[rows, :n_absent], adata.X[rows, n_absent : n_absent + n_faint] = 0, 1
    return adata


@pytest.mark.parametrize("column", ["side", "batch"])
def test_they_are_named(column):
    adata = joined(column)
    with pytest.warns(fdrsafe.FdrWarning, match=f"60 genes are exactly zero in every sample whose '{column}' is 'a'"):
        result = compared(adata, CONTRAST, adjust_for="batch")
    highest = adata.var_names[np.argmax(adata.X[:, :60].sum(axis=0))]
    assert any(repr(highest) in each for each in result.warnings)


@pytest.mark.parametrize("genes", [{"n_absent": 25}, {"n_absent": 45, "n_faint": 60}], ids=["sex", "switched on"])
def test_biology_does_not_bring_the_warning(genes):
    assert not any("exactly zero" in each for each in compared(joined(**genes), CONTRAST).warnings)


def test_they_are_named_beside_a_table():
    adata = joined()
    adata.varm["table"] = compared(adata.copy(), CONTRAST).to_frame()[["log2FoldChange", "pvalue"]]
    with pytest.warns(fdrsafe.FdrWarning, match="60 genes are exactly zero"):
        fdrsafe.tl.fdr(adata, "table", contrast=CONTRAST, n_jobs=1)


def test_they_are_named_beside_scanpys_test():
    adata = study(types="B")
    adata.X = adata.X.toarray()
    adata.X[(adata.obs["condition"] == "ill").to_numpy(), -50:] = 0
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "condition", groups=["ill"], reference="well")
    with pytest.warns(fdrsafe.FdrWarning, match="exactly zero in every sample whose group is 'ill'"):
        fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
