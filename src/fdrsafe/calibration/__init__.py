"""Step 0: bring the statistics to a scale on which like genes share one null."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._settings import Settings
from .._types import Ints
from ..engine import Engine, Local
from ..sources import Comparison, Expression, Source
from ._blocks import count_values, in_memory
from ._calibrated import Calibrated, as_published, from_permutations, without_permutations
from ._permute import permute, reproduces
from ._strata import Strata, stratify

__all__ = ["Calibrated", "Strata", "calibrate", "stratify"]

#: Groups that share one pass over the matrix. A pass over a file costs more, so more groups share it.
_BATCH = 8
_LAZY_BATCH = 32
#: Processes need a copy of the matrix on disk. That pays for many groups, unless each group's share of it is large.
_MANY_GROUPS = 8
_MIN_VALUES = 500_000
_MAX_VALUES_A_GROUP = 2_000_000
_NOT_REPRODUCED = "the expression matrix does not reproduce the stored scores (have cells, genes or values changed?)"


def calibrate(source: Source, settings: Settings, engine: Engine) -> list[Calibrated]:
    """Calibrate every comparison of a source, by permutation wherever that is sound."""
    comparisons = source.comparisons
    if not settings.adaptive:
        return [as_published(comparison, settings) for comparison in comparisons]
    if not source.test:
        return [without_permutations(comparison, settings) for comparison in comparisons]

    located = [comparison for comparison in comparisons if comparison.split is not None]
    expression, why = _choose_expression(source, located, settings)
    calibrated: dict[str, Calibrated] = {}
    if expression is not None:
        lazy = not in_memory(expression.matrix)
        batches = _batches(located, _LAZY_BATCH if lazy else _BATCH, 1 if lazy else engine.workers)
        task = partial(_calibrate_batch, columns=expression.columns, test=source.test, settings=settings)
        local: Local = "here" if lazy else _local_scheduler(expression.matrix, len(located))
        for done in engine.map(task, expression.matrix, batches, label="permuting", local=local):
            calibrated |= done
    return [calibrated.get(each.group) or without_permutations(each, settings, why=why) for each in comparisons]


def _local_scheduler(matrix: Any, n_groups: int) -> Local:
    pays = n_groups >= _MANY_GROUPS and _MIN_VALUES <= count_values(matrix) <= _MAX_VALUES_A_GROUP * n_groups
    return "processes" if pays else "threads"


def _choose_expression(
    source: Source, located: Sequence[Comparison], settings: Settings
) -> tuple[Expression | None, str]:
    """The matrix to permute, and what to tell the user about a group for which there is none."""
    if settings.n_permutations == 0:
        return None, "n_permutations is 0"
    if not source.expressions:
        return None, "the AnnData has no expression matrix with all the tested genes"
    unlabelled = "the group's cells are no longer labelled in adata.obs"
    if not located:
        return None, unlabelled
    # The recorded matrix is checked in full while it is permuted; a probe only matters where there is a choice.
    if len(source.expressions) == 1:
        return source.expressions[0], unlabelled
    for expression in source.expressions:
        if any(reproduces(expression.matrix, expression.columns, source.test, each) for each in located[:3]):
            return expression, unlabelled
    return source.expressions[0], unlabelled


def _batches(comparisons: Sequence[Comparison], size: int, workers: int) -> list[list[Comparison]]:
    """As few batches as keep the workers busy, with the large groups dealt out evenly."""
    rounds = int(np.ceil(len(comparisons) / (size * workers)))
    count = min(rounds * workers, len(comparisons))
    by_size = sorted(comparisons, key=lambda comparison: -len(comparison.split.group) if comparison.split else 0)
    return [by_size[start::count] for start in range(count)]


def _calibrate_batch(
    matrix: Any, comparisons: Sequence[Comparison], *, columns: Ints, test: str, settings: Settings
) -> dict[str, Calibrated]:
    return {
        comparison.group: without_permutations(comparison, settings, why=_NOT_REPRODUCED)
        if permuted is None
        else from_permutations(comparison, permuted, settings)
        for comparison, permuted in zip(comparisons, permute(matrix, columns, test, comparisons, settings), strict=True)
    }
