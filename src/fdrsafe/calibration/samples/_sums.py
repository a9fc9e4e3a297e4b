"""Summing cells, as counts wherever those are stored or can be recovered."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...engine import Chunk, Engine
from ...sources import Expression
from .._rows import ByLabel, Rows, add_up, join_rows

_PROBE_CELLS = 200
#: Recovered counts are this close to whole numbers, in this share of the cells.
_WHOLE = 0.02
_MOST_CELLS = 0.9
#: A scaled matrix has lost its zeros, but still follows its counts at least this closely.
_LEAST_CORRELATION = 0.6
#: The bases of logarithms to try; 0 for values that were only normalised.
LOG_BASES = (math.e, 2, 10, 0)


class Reading(NamedTuple):
    """A matrix, and how to take it."""

    expression: Expression
    are_counts: bool
    #: The base of the logarithm to undo, where counts are recovered.
    base: float | None = None
    #: Each cell's smallest value, where no chunk holds a whole cell.
    smallest: Floats | None = None

    def __str__(self) -> str:
        if not self.are_counts:
            return f"means of {self.expression.name}"
        return f"counts {'in' if self.base is None else 'recovered from'} {self.expression.name}"


class Glance(NamedTuple):
    """What it takes to tell what a matrix holds."""

    first_cells: Rows
    #: Every cell's values of the genes that were asked for.
    probe: Rows
    #: See `Reading`.
    smallest: Floats | None


def glance(expression: Expression, probed: Ints | None, engine: Engine) -> Glance:
    """Without `probed` genes, only the first chunks of rows are read."""
    columns = expression.columns[:0] if probed is None else expression.columns[probed]
    n_rows = _PROBE_CELLS if probed is None else None
    return engine.compute(engine.fold(_glance, columns, expression.matrix, _join, n_rows=n_rows), label="reading")


def choose_reading(
    tested: Expression, expressions: Sequence[Expression], engine: Engine | None = None, seen: Glance | None = None
) -> Reading:
    """Stored counts that belong to the `tested` matrix; or else recovered ones; or else that matrix as it is."""
    engine = engine or Engine()
    seen = seen or glance(tested, None, engine)
    target, related = seen.first_cells.values[:, tested.columns], []
    others = sorted((each for each in expressions if each is not tested), key=lambda each: "count" not in each.name)
    for each in [tested, *others]:
        found = seen if each is tested else glance(each, None, engine)
        block = found.first_cells.values
        if block.min() >= 0 and _belongs(block[:, each.columns], target):
            if np.array_equal(block.data, np.rint(block.data)):
                return Reading(each, True)
            related.append((each, block, found.smallest))
    for each, block, smallest in related:
        for base in LOG_BASES:
            if np.mean(_recover(block, base, _smallest(block))[1]) >= _MOST_CELLS:
                return Reading(each, True, base, smallest)
    return Reading(tested, False)


def sum_cells(reading: Reading, units: Ints, n_units: int, engine: Engine | None = None) -> sparse.csr_array:
    """Units × the comparisons' genes, in one pass. `units` has each cell's unit, or -1."""
    engine, job = engine or Engine(), (units, n_units, reading.base, reading.smallest)
    sums = engine.compute(engine.fold(_sum, job, reading.expression.matrix, add_up), label="summing")
    return sparse.csr_array(sums)[:, reading.expression.columns]


def _glance(columns: Ints, chunk: Chunk) -> Glance:
    block, start = chunk.values, chunk.rows.start
    smallest = None if chunk.columns == slice(0, block.shape[1]) else _smallest(block)
    return Glance(Rows(start, block[: max(_PROBE_CELLS - start, 0)]), Rows(start, block[:, columns]), smallest)


def _join(parts: Sequence[Glance]) -> Glance:
    first_cells, probes, smallest = zip(*parts, strict=True)
    return Glance(
        join_rows(first_cells),
        join_rows(probes),
        None if smallest[0] is None else np.array(smallest, float).min(axis=0),
    )


def _sum(job: tuple[Ints, int, float | None, Floats | None], chunk: Chunk) -> Floats | sparse.csr_array:
    units, n_units, base, smallest = job
    ordered = ByLabel(chunk.values, units[chunk.rows], n_units)
    if base is None:
        return ordered.sums(ordered.values.data.astype(float))
    smallest = _smallest(ordered.values) if smallest is None else smallest[ordered.rows]
    return ordered.sums(_recover(ordered.values, base, smallest)[0])


def _belongs(candidate: sparse.csr_array, target: sparse.csr_array) -> bool:
    """Whether a matrix holds the same measurements as the tested one, and not, say, its unspliced part."""
    if target.min() >= 0 and target.nnz < 0.9 * np.prod(target.shape):
        return bool(((candidate > 0) != (target > 0)).nnz <= 0.01 * target.nnz)
    genes = np.argsort(-np.asarray((candidate > 0).sum(axis=0)).ravel(), kind="stable")[:500]
    first, second = (block[:, genes].toarray().astype(float) for block in (candidate, target))
    first = np.log1p(first / np.maximum(first.mean(axis=1, keepdims=True), 1e-9))
    return float(np.mean(_standard(first) * _standard(second))) >= _LEAST_CORRELATION


def _standard(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)


def _smallest(block: sparse.csr_array) -> Floats:
    filled, smallest = np.flatnonzero(np.diff(block.indptr)), np.full(block.shape[0], np.inf)
    smallest[filled] = np.minimum.reduceat(block.data, block.indptr[filled])
    return smallest


def undo_log(values: Floats, base: float) -> Floats:
    """The inverse of ``log(1 + x)`` to one of `LOG_BASES`."""
    return np.expm1(np.minimum(values * np.log(base), 60)) if base else values


def _recover(block: sparse.csr_array, base: float, smallest: Floats) -> tuple[Floats, np.ndarray]:
    """Counts, taking each cell's `smallest` value for one count; and for each cell with values, whether that worked."""
    sizes = np.diff(block.indptr)
    values = undo_log(block.data.astype(float), base) / np.repeat(undo_log(smallest, base), sizes)
    # Large counts have lost their last digits to single precision.
    whole = np.abs(values - np.rint(values)) <= _WHOLE + 1e-5 * values
    worked = np.logical_and.reduceat(whole, block.indptr[:-1][sizes > 0]) if block.nnz else np.zeros(1, dtype=bool)
    return np.where(whole, np.rint(values), values), worked
