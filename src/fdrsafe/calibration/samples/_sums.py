"""Summing cells, as counts wherever those are stored or can be recovered."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...engine import checkpoint
from ...sources import Expression
from .._blocks import read_rows, row_bands

_PROBE_CELLS = 200
#: Recovered counts are this close to whole numbers, in this share of the cells.
_WHOLE = 0.02
_MOST_CELLS = 0.9
#: A scaled matrix has lost its zeros, but still follows its counts at least this closely.
_LEAST_CORRELATION = 0.6
#: The bases of logarithms to try; 0 for values that were only normalised.
_BASES = (np.e, 2, 10, 0)


class Reading(NamedTuple):
    """A matrix, and how to take it."""

    expression: Expression
    are_counts: bool
    #: The base of the logarithm to undo, where counts are recovered.
    base: float | None = None

    def __str__(self) -> str:
        if not self.are_counts:
            return f"means of {self.expression.name}"
        return f"counts {'in' if self.base is None else 'recovered from'} {self.expression.name}"


def choose_reading(tested: Expression, expressions: Sequence[Expression]) -> Reading:
    """Stored counts that belong to the `tested` matrix; or else recovered ones; or else that matrix as it is."""
    ordered = [
        tested,
        *sorted((each for each in expressions if each is not tested), key=lambda e: "count" not in e.name),
    ]
    probes = [(each, read_rows(each.matrix, slice(0, _PROBE_CELLS))) for each in ordered]
    target = probes[0][1][:, tested.columns]
    related = [(each, block) for each, block in probes if block.min() >= 0 and _belongs(block[:, each.columns], target)]
    for each, block in related:
        if np.array_equal(block.data, np.rint(block.data)):
            return Reading(each, True)
    for each, block in related:
        for base in _BASES:
            if np.mean(_recover(block, base)[1]) >= _MOST_CELLS:
                return Reading(each, True, base)
    return Reading(tested, False)


def sum_cells(reading: Reading, units: Ints, n_units: int) -> sparse.csr_array:
    """Units × the comparisons' genes, in one pass. `units` has each cell's unit, or -1."""
    matrix = reading.expression.matrix
    sums = sparse.csr_array((n_units, matrix.shape[1]))
    for band in row_bands(matrix):
        checkpoint()
        if (cells := np.flatnonzero(units[band] >= 0)).size:
            block = read_rows(matrix, band)
            members = sparse.csr_array((np.ones(len(cells)), (units[band][cells], cells)), (n_units, block.shape[0]))
            sums += members @ (block if reading.base is None else _recover(block, reading.base)[0])
    return sums[:, reading.expression.columns]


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


def _recover(block: sparse.csr_array, base: float) -> tuple[sparse.csr_array, np.ndarray]:
    """Counts, taking each cell's smallest value for one count; and for each cell with values, whether that worked."""
    values = block.data.astype(float)
    values = np.expm1(np.minimum(values * np.log(base), 60)) if base else values
    sizes = np.diff(block.indptr)
    starts, sizes = block.indptr[:-1][sizes > 0], sizes[sizes > 0]
    if starts.size:
        values /= np.repeat(np.minimum.reduceat(values, starts), sizes)
    # Large counts have lost their last digits to single precision.
    whole = np.abs(values - np.rint(values)) <= _WHOLE + 1e-5 * values
    worked = np.logical_and.reduceat(whole, starts) if starts.size else np.zeros(1, dtype=bool)
    counts = np.where(whole, np.rint(values), values)
    return sparse.csr_array((counts, block.indices, block.indptr), block.shape), worked
