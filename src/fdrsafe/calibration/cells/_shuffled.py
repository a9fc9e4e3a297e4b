"""Choosing the matrix to permute, sharing out the groups, and taking their scores to z."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._settings import Settings
from ..._types import Ints
from ...engine import Engine, Local
from ...sources import Comparison, Expression, Source
from .._blocks import count_values, in_memory
from .._calibrated import Calibrated, CellMoments, choose_covariate, within_limits
from .._prior import CELLS
from ._permute import Permuted, permute, reproduces

#: Groups that share one pass over the matrix. A pass over a file costs more, so more groups share it.
_BATCH = 8
_LAZY_BATCH = 32
#: Processes need a copy of the matrix on disk. That pays for many groups, unless each group's share of it is large.
_MANY_GROUPS = 8
_MIN_VALUES = 500_000
_MAX_VALUES_A_GROUP = 2_000_000
_NOT_REPRODUCED = "the expression matrix does not reproduce the stored scores (have cells, genes or values changed?)"


def from_cells(source: Source, settings: Settings, engine: Engine) -> list[Calibrated | str]:
    """Each comparison calibrated by permutation, or in words why it could not be."""
    located = [comparison for comparison in source.comparisons if comparison.split is not None]
    expression, why = _choose_expression(source, located, settings)
    calibrated: dict[str, Calibrated | str] = {}
    if expression is not None:
        lazy = not in_memory(expression.matrix)
        batches = _batches(located, _LAZY_BATCH if lazy else _BATCH, 1 if lazy else engine.workers)
        task = partial(_calibrate_batch, columns=expression.columns, test=source.test, settings=settings)
        local: Local = "here" if lazy else _local_scheduler(expression.matrix, len(located))
        for done in engine.map(task, expression.matrix, batches, label="permuting", local=local):
            calibrated |= done
    return [calibrated.get(each.group, why) for each in source.comparisons]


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
) -> dict[str, Calibrated | str]:
    unmatched = "no matrix reproduces its scores" if test == "wilcoxon_binned" else _NOT_REPRODUCED
    return {
        comparison.group: unmatched if permuted is None else _from_permutations(comparison, permuted)
        for comparison, permuted in zip(comparisons, permute(matrix, columns, test, comparisons, settings), strict=True)
    }


def _from_permutations(comparison: Comparison, permuted: Permuted) -> Calibrated:
    """Map each statistic to z through the permutation null of genes with a like detection count."""
    tested = comparison.tested
    detected = permuted.detected[tested]
    covariate, name = choose_covariate(comparison, detected.astype(float), "detection count")
    z = permuted.table.sharpen(permuted.table.z(permuted.stored[tested], detected), permuted.needed[tested], detected)
    spread = permuted.table.spread_z(permuted.recomputed[tested], detected, z if covariate is None else covariate)
    # A skewed null can put its median beyond a small statistic. No gene is evidence for the other direction.
    same_side = np.where(z * comparison.statistic[tested] > 0, z, 0)
    drift, wider = permuted.table.between_shuffles(detected)
    (counts, sums, squares), sizes = permuted.sums[:, :, tested], np.array(permuted.sizes)[:, None]
    return Calibrated(
        within_limits(same_side),
        within_limits(np.where(np.isnan(spread), z, spread)),
        f"{permuted.n_permutations} permutations",
        replace(CELLS, drift=drift, wider=np.hypot(CELLS.wider, wider)),
        covariate,
        name,
        moments=CellMoments(permuted.sizes, sums / sizes, (squares - sums**2 / sizes) / (sizes - 1), counts),
    )
