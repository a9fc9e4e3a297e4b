"""The first pass over a matrix: what it takes to tell what every cell holds."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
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
    filled = np.flatnonzero(n_values)
    starts = block.indptr[filled]

    smallest, totals = np.full((2, len(n_values)), np.inf, np.float32), np.zeros((len(LOG_BASES), len(n_values)))
    smallest[0, filled] = np.minimum.reduceat(values, starts)
    larger = values.copy()
    larger[np.flatnonzero(values == np.repeat(smallest[0], n_values))] = np.inf
    smallest[1, filled] = np.minimum.reduceat(larger, starts)
    for total, base in zip(totals, LOG_BASES, strict=True):
        total[filled] = np.add.reduceat(undo_log(values, base), starts, dtype=float)

    columns = block.indices.astype(np.intp)
    detected, sums = np.bincount(columns, None, block.shape[1]), np.bincount(columns, values, block.shape[1])
    return Survey(
        Rows(chunk.rows.start, block[:, probed]),
        n_values,
        smallest,
        totals,
        detected,
        sums.astype(float),
        _lowest(block, chunk.columns, detected == len(n_values)),
        float(values.max(initial=0)),
        np.array_equal(values, np.rint(values)),
        chunk.missing is not None,
    )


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
