"""What each group brings, and all of it side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._decisions import SUMMARY_LEVEL
from ..._types import Floats, Ints
from ...de import Evidence, Residuals
from ...fdr import Strata
from ...fdr.generator import Generator
from ...read import Comparison, Source
from ...result import Result

#: From about this z on, a gene's own ratio of fold change to z says more of its error than the stated one.
_CLEAR_Z = 2
_GENES_A_LEVEL, _MOST_LEVELS = 1000, 6
#: A group's genes fall into this many classes of like expression.
_LIKE_GENES = 10
#: Under this part of its highest level, a gene is a trace, such as doublets leave.
_TRACE = 0.1


class Alone(NamedTuple):
    """One value for each of a group's tested genes."""

    #: N(0, 1) under the null.
    z: Floats
    #: The log2 fold change that a z of 1 stands for, where there are fold changes.
    error: Floats | None
    residuals: Residuals | None
    #: Where all groups have one reference: the part of the counting noise that is from its cells.
    of_reference: float = 0.0


class Data(NamedTuple):
    """Genes × groups, with 0 where a group has not tested a gene. Rows are in an order that their values decide."""

    z: Floats
    #: The root of the fold change's precision: an effect β moves z by ``β · inverse_error``.
    inverse_error: Floats
    #: Each z's loading on the noise that the groups have in common, from 0 to 1.
    loading: Floats
    #: The part of each z's variance that is common by design, from the cells of one reference.
    by_design: Floats
    #: Each gene's level of expression, from 0 up.
    level: Ints
    #: The chance that a group expresses the gene. One that has not tested it may only be too small to show it.
    expresses: Floats

    def of(self, genes: slice | Ints | tuple[slice, None]) -> "Data":
        return Data._make(each[genes] for each in self)


def check_shareable(source: Source) -> None:
    first = source.comparisons[0]
    if len(source.comparisons) < 2:
        raise ValueError("`share` needs several groups. In a table, name their column with `group_col`.")
    if first.origin in ("cells", "wilcoxon", "welch") and source.compared.get("reference", "rest") == "rest":
        raise ValueError(
            "`share` is not for tests of cells against the rest: a marker of one group is lower in the others by "
            "construction. Leave it out. To compare conditions in each cell type, use fdrsafe.tl.compare."
        )
    if not all(each.signed for each in source.comparisons):
        raise ValueError(
            "`share` needs directions, and these are p-values alone. Name the fold change with `sign_col`."
        )
    for each in source.comparisons:
        if each.names is None or not each.names[each.tested].is_unique:
            raise ValueError("`share` matches genes by name, so each needs one of its own. Name them with `names_col`.")
    if sum(len(each.tested) for each in source.comparisons) == len(
        set().union(*(each.names[each.tested] for each in source.comparisons if each.names is not None))
    ):
        raise ValueError("`share` matches genes by name, but no name is in two groups. Name them with `names_col`.")


def alone(comparison: Comparison, evidence: Evidence, strata: Strata, generators: Sequence[Generator]) -> Alone:
    width = strata.blend(strata.in_pairs([each.null.width for each in generators]))
    z, error = evidence.z / np.maximum(width, 1), None
    if not isinstance(changes := evidence.fold_changes, str):
        # Few degrees of freedom make a z far smaller than its t, and the fold change must not shrink with it.
        found = np.sqrt((changes.estimate**2 + (_CLEAR_Z * changes.error) ** 2) / (z**2 + _CLEAR_Z**2))
        if (known := np.isfinite(found) & (found > 0)).any():
            error = np.where(known, found, found[known].max())
    has_reference = comparison.split is not None and comparison.split.reference is not None
    # Each side's noise is inversely as its cells.
    return Alone(z, error, evidence.residuals, comparison.sizes[0] / sum(comparison.sizes) if has_reference else 0.0)


def side_by_side(results: Sequence[Result], groups: Sequence[Alone]) -> tuple[Data, list[Ints]]:
    """The table, and the row of each group's tested genes in it."""
    tested = [np.flatnonzero(~np.isnan(each.fdr)) for each in results]
    names = [pd.Index(each.names) for each in results]
    same = all(each.equals(names[0]) for each in names)
    keys = tested if same else [each[genes].to_numpy(dtype=object) for each, genes in zip(names, tested, strict=True)]
    codes, genes = pd.factorize(np.concatenate(keys))
    rows = np.split(codes, np.cumsum([len(each) for each in keys])[:-1])

    z, inverse_error, loading, by_design, rank, proportion, listed = np.zeros((7, len(genes), len(groups)))
    has_means = all(each.diagnostics["covariate"] == "mean count" for each in results)
    has_errors = all(each.error is not None for each in groups)
    for column, (result, group, at) in enumerate(zip(results, groups, rows, strict=True)):
        z[at, column] = group.z
        inverse_error[at, column] = 1 / group.error if has_errors and group.error is not None else 1
        if group.residuals is None:
            loading[at, column], by_design[at, column] = np.sqrt(1 - group.of_reference), group.of_reference
        else:
            beyond = group.residuals.beyond_counting
            loading[at, column], by_design[at, column] = np.sqrt(beyond), (1 - beyond) * group.of_reference
        covariate = np.zeros(len(at)) if result.covariate is None else result.covariate[tested[column]]
        rank[at, column] = pd.Series(covariate).rank(pct=True)
        proportion[at, column] = covariate / covariate.sum() if has_means else 1
        listed[at, column] = result.qvalue[tested[column]] <= SUMMARY_LEVEL
    # A change that a group shows by itself counts, however faint the gene is there.
    expression, expresses = rank.mean(axis=1), np.maximum(_expresses(proportion, rank, rows), listed)
    n_levels = int(np.clip(len(genes) // _GENES_A_LEVEL, 1, _MOST_LEVELS))
    level = np.searchsorted(np.quantile(expression, np.arange(1, n_levels) / n_levels), expression)
    order = np.lexsort((z.sum(axis=1), inverse_error.sum(axis=1), expression))
    data = Data(z, inverse_error, loading, by_design, np.unique(level, return_inverse=True)[1], expresses).of(order)
    place = np.argsort(order)
    return data, [place[at] for at in rows]


def _expresses(proportion: Floats, rank: Floats, rows: list[Ints]) -> Floats:
    """A gene that one group alone has tested is absent elsewhere as far as genes of its level are tested elsewhere."""
    is_alone, unknown = np.count_nonzero(proportion, axis=1) == 1, np.zeros(len(proportion))
    for column, at in enumerate(rows):
        like = np.minimum(rank[at, column] * _LIKE_GENES, _LIKE_GENES - 1).astype(int)
        unknown[at] = is_alone[at] * np.bincount(like, is_alone[at])[like] / np.bincount(like)[like]
    return np.where(proportion > 0, proportion >= _TRACE * proportion.max(axis=1, keepdims=True), unknown[:, None])
