"""A second pass that sums cells, or picks some out."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from ..engine import Chunk, Engine, csr
from ..read import Expression
from ._rows import Slots, add_up, labelled_rows
from ._scale import Scale

Matrix: TypeAlias = np.ndarray | sparse.csr_array
#: Each cell's unit, their number, the scale, and whether squares are summed too.
_Job = tuple[Ints, int, Scale | None, bool]
_DENSE_SHARE = 0.25


def sum_cells(
    expression: Expression, scale: Scale, units: Ints, engine: Engine, *, with_squares: bool
) -> np.ndarray | sparse.csr_array:
    """Units × all columns: the counts, and then as further columns their squares. `units` has each cell's, or -1.

    A sum that lacks a count is NaN. Of "values", those that are missing are counted in place of the squares.
    """
    job = (units, int(units.max()) + 1, scale, with_squares)
    return engine.compute(engine.fold(_sum_compactly, job, expression.matrix, _join), label="summing")


def read_rows(expression: Expression, scale: Scale | None, cells: Ints) -> sparse.csr_array:
    """These cells' counts, or without a `scale` their stored values."""
    units, engine = np.full(expression.matrix.shape[0], -1), Engine()
    units[cells] = np.arange(len(cells))
    pending = engine.fold(_sum, (units, len(cells), scale, False), expression.matrix, add_up)
    return sparse.csr_array(engine.compute(pending, label="reading"))


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _sum(job: _Job, chunk: Chunk, *, with_missing: bool = False) -> Floats | sparse.csr_array:
    units, n_units, scale, with_squares = job
    block, own = chunk.values if scale is None else scale.counts(chunk), units[chunk.rows]
    are_values, missing = scale is not None and scale.kind == "values", chunk.missing
    if missing is not None and with_missing:
        block = block - block * missing if are_values else block + missing * np.nan
    rows = labelled_rows(own)
    slots = Slots.by_label(block := sparse.csr_array(block)[rows], own[rows], n_units)
    sums = slots.sums(values := block.data.astype(float))
    if are_values and with_missing:
        gaps = sparse.csr_array(block.shape) if missing is None else missing[rows]
        both = [sums, Slots.by_label(gaps, own[rows], n_units).sums(gaps.data)]
    elif with_squares:
        both = [sums, slots.sums(values**2)]
    else:
        return sums
    return sparse.csr_array(sparse.hstack(both)) if sparse.issparse(sums) else np.hstack(both)


def _sum_compactly(job: _Job, chunk: Chunk) -> Floats | sparse.csr_array:
    """Sums of many units are held in single precision, which is exact for up to 16 million counts."""
    sums = _sum(job, chunk, with_missing=True)
    if isinstance(sums, np.ndarray):
        return sums
    return csr(sums.data.astype(np.float32), sums.indices.astype(np.int32), sums.indptr, sums.shape[1])


def _join(parts: Sequence[Any]) -> np.ndarray | sparse.csr_array:
    """The total, as an array once that takes less room."""
    shape, dtype = parts[0].shape, parts[0].dtype
    if sum(each.size for each in parts) < _DENSE_SHARE * shape[0] * shape[1]:
        return add_up(parts)
    total = np.zeros(shape, dtype)
    for each in parts:
        if isinstance(each, np.ndarray):
            total += each
        else:
            rows = np.flatnonzero(np.diff(each.indptr))
            total[rows] += each[rows].toarray()
    return total
