"""Sums and selections of sparse rows, at a nanosecond or two a value."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Ints, Mask
from ..engine import Chunk, Engine, csr

#: Sums of more labels than this are kept sparse.
_FEW_LABELS = 64


class Rows(NamedTuple):
    """Some of the values in a run of a matrix's rows."""

    start: int
    values: sparse.csr_array


def join_rows(parts: Sequence[Rows]) -> Rows:
    """Put together neighbouring chunks, which lie either beside or below one another."""
    values = [part.values for part in parts]
    beside = parts[0].start == parts[-1].start
    return Rows(parts[0].start, add_up(values) if beside else sparse.vstack(values, format="csr"))


def read_columns(matrix: Any, columns: Ints) -> sparse.csr_array:
    """Every row's values of these `columns`, in one pass."""
    engine = Engine()
    return engine.compute(engine.fold(_cut, columns, matrix, join_rows), label="reading").values


def _cut(columns: Ints, chunk: Chunk) -> Rows:
    return Rows(chunk.rows.start, chunk.values[:, columns])


def with_data(block: sparse.csr_array, data: np.ndarray) -> sparse.csr_array:
    """Other values in the same places."""
    return csr(data, block.indices, block.indptr, block.shape[1])


def only(block: sparse.csr_array, kept: Mask) -> sparse.csr_array:
    """The same shape, with only the stored values that are `kept`."""
    at = np.flatnonzero(kept)
    return csr(block.data.take(at), block.indices.take(at), np.searchsorted(at, block.indptr), block.shape[1])


def sum_runs(block: sparse.csr_array, data: np.ndarray, edges: Ints) -> np.ndarray:
    """Runs × columns: `data`, in the places of `block`, summed over the rows from each edge to the next."""
    # A run is read as one long row, whose repeated columns scipy adds up.
    return csr(data, block.indices, block.indptr[edges], block.shape[1]).toarray()


class ByLabel:
    """The rows of a chunk in the order of their labels, without those labelled -1."""

    def __init__(self, block: sparse.csr_array, labels: Ints, n_labels: int) -> None:
        order = np.argsort(labels, kind="stable")
        edges = np.searchsorted(labels[order], np.arange(n_labels + 1))
        self.rows: Ints = order[edges[0] :]
        self.values: sparse.csr_array = block[self.rows]
        self._edges = edges - edges[0]

    def sums(self, data: np.ndarray) -> Any:
        """Labels × columns, dense or sparse: the sums of `data`, which lies in the places of `values`."""
        n_labels, n_rows = len(self._edges) - 1, self.values.shape[0]
        if n_labels <= _FEW_LABELS:
            return sum_runs(self.values, data, self._edges)
        members = sparse.csr_array((np.ones(n_rows), np.arange(n_rows), self._edges), (n_labels, n_rows))
        return members @ with_data(self.values, data)


def add_up(summaries: Iterable[Any]) -> Any:
    """The sum of dense or sparse arrays, in their order."""
    first, *others = summaries
    return sum(others, first)
