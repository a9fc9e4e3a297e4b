"""A contrast of conditions that no other test has made, judged by the donors."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._stats import benjamini_hochberg, two_sided_pvalues
from ..._types import Ints
from ...counts import find_counts
from ...engine import Engine
from ...read import Comparison, Conditions, Donors, Source, combinations, plan_samples
from .._evidence import Calibrator, Evidence, Refusal
from ._pseudobulk import Sums, count_sides, from_sums


def from_conditions(source: Source, engine: Engine) -> Calibrator:
    """What calibrates any group, after two passes over the matrix."""
    donors, conditions, counts = source.donors, source.conditions, find_counts(source, engine)
    assert donors is not None
    assert conditions is not None
    group = np.full(len(donors.codes), -1)
    for number, each in enumerate(source.comparisons):
        group[each.split.group if each.split else []] = number
    kept = (donors.codes >= 0) & counts.usable(conditions)
    of_cell, condition = np.full(len(group), -1), np.unique(conditions.value[kept], return_inverse=True)[1]
    apart = np.flatnonzero(kept) * conditions.rows_are_samples
    of_cell[kept] = combinations(group[kept], donors.codes[kept], donors.batches[kept], condition, apart)
    sums = Sums.read(counts.expression, counts.scale, of_cell, engine, are_cells=not conditions.rows_are_samples)
    return partial(_calibrate, donors, conditions, sums, counts.expression.columns, str(counts), counts.cautions)


def _calibrate(
    donors: Donors,
    conditions: Conditions,
    sums: Sums,
    columns: Ints,
    counts: str,
    cautions: tuple[str, ...],
    comparison: Comparison,
) -> Evidence | Refusal:
    assert comparison.split is not None
    cells = comparison.split.group[sums.of_cell[comparison.split.group] >= 0]
    value = conditions.value[cells]
    sample, samples = plan_samples(
        donors, cells, value, two_sided=conditions.two_sided, apart=conditions.rows_are_samples
    )
    if isinstance(samples, str):
        return Refusal(samples, count_sides(donors.codes[cells], value) if conditions.two_sided else {})
    if conditions.rows_are_samples:
        n_cells = None if conditions.n_cells is None else np.bincount(sample, conditions.n_cells[cells])
        samples = replace(samples, n_cells=n_cells)
    found = from_sums(sums, cells, sample, samples, comparison, columns)
    if isinstance(found, Refusal):
        return found
    found = found.of_fitted()
    pvalues, changes = two_sided_pvalues(found.z), found.fold_changes
    reported = {} if isinstance(changes, str) else {"log2FoldChange": changes.estimate}
    reported |= {"pvalue": pvalues, "padj": benjamini_hochberg(pvalues)}
    return replace(found, how=f"{found.how}, from {counts}", cautions=cautions, reported=reported)
