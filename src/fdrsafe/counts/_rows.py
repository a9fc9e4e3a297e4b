"""Sums and selections of sparse rows."""

from collections.abc import Iterable, Sequence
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


class Slots:
    """Where each value goes in sums of labels × columns, which are sparse for many labels."""

    def __init__(self, places: Ints, shape: tuple[int, int]) -> None:
        """`places` are those in the flattened sums."""
        self._shape, self._pattern = shape, None
        self.of_values, self.size = places, shape[0] * shape[1]
        if shape[0] <= _FEW_LABELS:
            return
        # A stable sort merges the runs that are already in order.
        order = np.argsort(places, kind="stable")
        places = places[order]
        is_first = np.ones(len(places), dtype=bool)
        np.not_equal(places[1:], places[:-1], out=is_first[1:])
        self.of_values = np.empty_like(order)
        self.of_values[order] = np.cumsum(is_first, dtype=places.dtype) - 1
        places, origins = places[is_first], np.arange(shape[0] + 1, dtype=places.dtype) * shape[1]
        starts = np.searchsorted(places, origins)
        columns = places - np.repeat(origins[:-1], np.diff(starts))
        self._pattern, self.size = csr(np.empty(0), columns, starts, shape[1]), len(places)

    @classmethod
    def by_label(cls, block: sparse.csr_array, labels: Ints, n_labels: int) -> "Slots":
        """For a block whose rows have these labels. It is quickest if they are in order."""
        return cls(_places(block, labels), (n_labels, block.shape[1]))

    def shaped(self, sums: np.ndarray) -> Any:
        """Labels × columns, from a number for each slot."""
        return sums.reshape(self._shape) if self._pattern is None else with_data(self._pattern, sums)

    def sums(self, data: np.ndarray) -> Any:
        return self.shaped(np.bincount(self.of_values, data, self.size).astype(float, copy=False))


def _places(block: sparse.csr_array, labels: Ints) -> Ints:
    places = np.repeat(labels.astype(np.intp) * block.shape[1], np.diff(block.indptr))
    places += block.indices
    return places


def labelled_rows(labels: Ints) -> Ints:
    """In the order of their labels, and without those labelled -1."""
    return np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]


def add_up(summaries: Iterable[Any]) -> Any:
    """The sum of dense or sparse arrays, in their order."""
    first, *others = summaries
    return sum(others, first)


def add_up_each(parts: Sequence[list[Any]]) -> list[Any]:
    """`add_up` for each of several sums. Those of one part come from one `Slots`, so they share their places."""
    fields = list(zip(*parts, strict=True))
    if not fields or not sparse.issparse(fields[0][0]):
        return [add_up(field) for field in fields]
    shape = fields[0][0].shape
    slots = Slots(np.concatenate([_places(each, np.arange(shape[0])) for each in fields[0]]), shape)
    return [slots.sums(np.concatenate([each.data for each in field])) for field in fields]
