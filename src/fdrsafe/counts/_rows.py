"""Sums and selections of sparse rows, at a nanosecond or two a value."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Ints
from ..engine import csr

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


def with_data(block: sparse.csr_array, data: np.ndarray) -> sparse.csr_array:
    """Other values in the same places."""
    return csr(data, block.indices, block.indptr, block.shape[1])


def _sum_runs(block: sparse.csr_array, data: np.ndarray, edges: Ints) -> np.ndarray:
    """Runs × columns: `data`, in the places of `block`, summed over the rows from each edge to the next."""
    # A run is read as one long row, whose repeated columns scipy adds up.
    return csr(data, block.indices, block.indptr[edges], block.shape[1]).toarray()


class _Merger:
    """Adds up values that share a place in a sparse matrix. The places are sorted once, for any number of sums."""

    def __init__(self, places: Ints, shape: tuple[int, int]) -> None:
        # A stable sort merges the runs that are already in order.
        order = np.argsort(places, kind="stable")
        places = places[order]
        is_first = np.ones(len(places), dtype=bool)
        np.not_equal(places[1:], places[:-1], out=is_first[1:])
        self._slots = np.empty_like(order)
        self._slots[order] = np.cumsum(is_first, dtype=places.dtype) - 1
        places, origins = places[is_first], np.arange(shape[0] + 1, dtype=places.dtype) * shape[1]
        starts = np.searchsorted(places, origins)
        columns = places - np.repeat(origins[:-1], np.diff(starts))
        self._pattern = csr(np.empty(0), columns, starts, shape[1])

    def sums(self, data: np.ndarray) -> sparse.csr_array:
        return with_data(self._pattern, np.bincount(self._slots, data).astype(float, copy=False))


def _places(block: sparse.csr_array, starts: Ints) -> Ints:
    """Where each value lies in a flattened matrix, whose rows begin at these of the values."""
    kind = np.int32 if len(starts) * block.shape[1] < 2**31 else np.int64
    places = np.repeat(np.arange(len(starts) - 1, dtype=kind) * block.shape[1], np.diff(starts))
    places += block.indices
    return places


class ByLabel:
    """The rows of a chunk in the order of their labels, without those labelled -1."""

    def __init__(self, block: sparse.csr_array, labels: Ints, n_labels: int) -> None:
        order = np.argsort(labels, kind="stable")
        edges = np.searchsorted(labels[order], np.arange(n_labels + 1))
        self.rows: Ints = order[edges[0] :]
        in_order = len(self.rows) == len(labels) and np.all(np.diff(self.rows) > 0)
        self.values: sparse.csr_array = block if in_order else block[self.rows]
        self._edges = edges - edges[0]

    def each_value(self, of_row: np.ndarray) -> np.ndarray:
        """A number for each row of the chunk, in the places of `values`."""
        return np.repeat(of_row[self.rows], np.diff(self.values.indptr))

    def sums(self, data: np.ndarray) -> Any:
        """Labels × columns, dense or sparse: the sums of `data`, which lies in the places of `values`."""
        if len(self._edges) - 1 <= _FEW_LABELS:
            return _sum_runs(self.values, data, self._edges)
        return self._merger.sums(data)

    @cached_property
    def _merger(self) -> _Merger:
        shape = len(self._edges) - 1, self.values.shape[1]
        return _Merger(_places(self.values, self.values.indptr[self._edges]), shape)

    def weighted_sums(self, data: np.ndarray, weights: np.ndarray) -> list[Any]:
        """`sums` for each column of `weights`, which has a row for each row of the chunk."""
        if len(self._edges) == 2:
            return list((with_data(self.values, data).T @ weights[self.rows]).T[:, None])
        return [self.sums(data * self.each_value(column)) for column in weights.T]


def add_up(summaries: Iterable[Any]) -> Any:
    """The sum of dense or sparse arrays, in their order."""
    first, *others = summaries
    return sum(others, first)


def add_up_each(parts: Sequence[list[Any]]) -> list[Any]:
    """`add_up` for each of several sums. Those of one part come from one `ByLabel`, so they share their places."""
    fields = list(zip(*parts, strict=True))
    if not fields or not sparse.issparse(fields[0][0]):
        return [add_up(field) for field in fields]
    merger = _Merger(np.concatenate([_places(each, each.indptr) for each in fields[0]]), fields[0][0].shape)
    return [merger.sums(np.concatenate([each.data for each in field])) for field in fields]
