"""The sets' results as a table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._stats import benjamini_hochberg, support_line
from ..de.samples import SetTest
from ..storage import DEFAULT_KEY, find_sets

if TYPE_CHECKING:
    from anndata import AnnData
    from pydeseq2.ds import DeseqStats

_MOST_DRIVERS = 10


def sets_df(
    adata: AnnData | DeseqStats,
    group: str | Iterable[str] | None = None,
    *,
    contrast: str | Iterable[str] | None = None,
    key: str = DEFAULT_KEY,
) -> pd.DataFrame:
    """The results of :func:`fdrsafe.tl.gene_sets`, the surest set first within each group and contrast.

    Parameters
    ----------
    adata
        An AnnData or a ``DeseqStats`` that it has run on.
    group, contrast
        As in :func:`fdr_df`.
    key
        The `key_added` of :func:`fdrsafe.tl.gene_sets`, or of the run whose sets it tested.

    Returns
    -------
    A row for each `group`, `set` and, where there is one, `contrast`. `n_genes` counts the set's tested genes, and
    `correlation` is the mean of theirs between samples. `direction` is ``"up"`` or ``"down"``, and `effect` their mean
    log2 fold change beyond that of like genes; an F test has ``"none"`` and NaN. Then come `z`, `pvalue`, `fdr` and
    `qvalue`: ``qvalue <= 0.05`` is a group's list with an FDR of 5%. `genes` names up to ten that drive the set, the
    strongest first.
    """
    table, groups, _ = find_sets(adata, key, group, contrast)
    table = table.astype({"set": str, "direction": str, "genes": str}).set_axis(list(table.columns), axis="columns")
    if groups["contrast"].eq("").all():
        return table
    names = {
        "group": groups["cell_type"].where(groups["cell_type"] != "", groups.index),
        "contrast": groups["contrast"],
    }
    codes = table["group"].cat.codes.to_numpy()
    return table.assign(**{name: pd.Categorical(each, each.unique()).take(codes) for name, each in names.items()})


def group_table(found: SetTest, sets: pd.Index, genes: pd.Index, *, signed: bool) -> pd.DataFrame:
    """One group's rows, in their order."""
    table = pd.DataFrame({
        "set": sets[found.sets].astype(object),
        "n_genes": found.n_genes,
        "correlation": found.correlation,
        "direction": np.where(found.z > 0, "up", "down") if signed else "none",
        "effect": found.effect,
        "z": found.z,
        "pvalue": found.pvalue,
        # π0 is 1: sets overlap, so that many move together by chance, and an estimate would take that for signal.
        "fdr": np.minimum(support_line(found.pvalue), 1),
        "qvalue": benjamini_hochberg(found.pvalue),
        "genes": _drivers(found.contributions, genes.to_numpy(object)),
    })  # fmt: skip
    return table.iloc[np.argsort(-np.abs(found.z), kind="stable")]


def _drivers(contributions: sparse.csr_array, genes: np.ndarray) -> list[str]:
    added, starts = contributions.data, contributions.indptr
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    # One sort, by set and then by what a gene adds.
    names = genes[contributions.indices[np.argsort(rows - added / (2 * np.abs(added).max() + 1), kind="stable")]]
    counts = np.minimum(np.bincount(rows, added > 0).astype(int), _MOST_DRIVERS)
    return [", ".join(names[start : start + count]) for start, count in zip(starts[:-1], counts, strict=True)]
