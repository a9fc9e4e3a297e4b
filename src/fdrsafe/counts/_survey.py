"""The first pass over a matrix: what it takes to tell what every cell holds."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled import compiled
from .._types import Columns, Floats, Ints, Singles
from ..engine import Chunk, Engine
from ..read import Expression
from ._rows import Rows, join_rows

#: The bases of logarithms to try; 0 for values that are not logarithms.
LOG_BASES = (0, math.e, 2, 10)
#: No logarithm of expression is this large.
LARGEST_LOGARITHM = 50


class Survey(NamedTuple):
    """A matrix, or some neighbouring chunks of it. Zeros are not values."""

    #: Every cell's values of a few genes.
    probe: Rows
    #: For each cell: how many values it has; its two smallest distinct ones, or inf; and, for each of `LOG_BASES`,
    #: its total once that logarithm is undone.
    n_values: Ints
    smallest: np.ndarray
    totals: Floats
    #: For each column: how many values it has, their sum, and its lowest entry, zeros included.
    detected: Ints
    sums: Floats
    lowest: Floats
    largest: float
    is_whole: bool
    #: Whether any entry is not finite. Those are read as zeros here.
    has_missing: bool


def survey(expression: Expression, probed: Ints, engine: Engine) -> Survey:
    """Read the matrix once, and keep the `probed` genes whole."""
    return engine.compute(engine.fold(_survey, expression.columns[probed], expression.matrix, _join), label="reading")


def undo_log(values: Floats, base: float) -> Floats:
    """The inverse of ``log(1 + x)`` to one of `LOG_BASES`."""
    if not base:
        return values
    natural = values * math.log(base)
    return np.expm1(np.minimum(natural, LARGEST_LOGARITHM, out=natural), out=natural)


def _survey(probed: Ints, chunk: Chunk) -> Survey:
    block = chunk.values
    values, n_values = block.data.astype(np.float32, copy=False), np.diff(block.indptr)
    smallest, totals = np.empty((2, len(n_values)), np.float32), np.empty((len(LOG_BASES), len(n_values)))
    by_gene = np.zeros((block.shape[1], 2))
    _scan(values, block.indices, block.indptr, smallest, by_gene)
    for total, base in zip(totals, LOG_BASES, strict=True):
        _sum_rows(undo_log(values, base), block.indptr, total)
    detected = by_gene[:, 0].astype(np.intp)
    return Survey(
        Rows(chunk.rows.start, block[:, probed]),
        n_values,
        smallest,
        totals,
        detected,
        by_gene[:, 1],
        _lowest(block, chunk.columns, detected == len(n_values)),
        float(values.max(initial=0)),
        np.array_equal(values, np.rint(values)),
        chunk.missing is not None,
    )


@compiled
def _scan(values: Singles, columns: Columns, starts: Ints, smallest: Singles, by_gene: Floats) -> None:
    """Fill in each row's two smallest distinct values, and each column's number of values and their sum."""
    for row in range(len(starts) - 1):
        first = second = np.float32(np.inf)
        for place in range(starts[row], starts[row + 1]):
            first = min(first, values[place])
            by_gene[columns[place], 0] += 1
            by_gene[columns[place], 1] += values[place]
        for place in range(starts[row], starts[row + 1]):
            second = min(second, values[place] if values[place] > first else np.float32(np.inf))
        smallest[0, row], smallest[1, row] = first, second


@compiled
def _sum_rows(values: Singles, starts: Ints, totals: Floats) -> None:
    for row in range(len(totals)):
        total = 0.0
        for value in values[starts[row] : starts[row + 1]]:
            total += value
        totals[row] = total


def _lowest(block: sparse.csr_array, columns: slice, in_every_row: np.ndarray) -> Floats:
    lowest = np.full(block.shape[1], np.inf, block.data.dtype)
    lowest[columns] = np.where(in_every_row[columns], np.inf, 0)
    if block.data.min(initial=0) < 0:
        np.minimum.at(lowest, block.indices, block.data)
    elif (full := np.flatnonzero(in_every_row)).size:
        lowest[full] = block[:, full].toarray().min(axis=0)
    return lowest.astype(float)


def _join(parts: Sequence[Survey]) -> Survey:
    probes, n_values, smallest, totals, detected, sums, lowest, largest, is_whole, gaps = zip(*parts, strict=True)
    if probes[0].start == probes[-1].start:
        candidates = np.vstack(smallest)
        first = candidates.min(axis=0)
        both = np.array([first, np.where(candidates > first, candidates, np.inf).min(axis=0)])
        by_cell: Any = np.sum(n_values, axis=0), both, np.sum(totals, axis=0)
    else:
        by_cell = np.hstack(n_values), np.hstack(smallest), np.hstack(totals)
    by_gene = np.sum(detected, axis=0), np.sum(sums, axis=0), np.min(lowest, axis=0)
    return Survey._make((join_rows(probes), *by_cell, *by_gene, max(largest), all(is_whole), any(gaps)))
