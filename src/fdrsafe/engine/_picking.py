"""Rows of a matrix that travel with the task that needs them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Ints
from ._chunks import Chunk, is_dask, load


@dataclass(eq=False)
class LazyRows:
    """Rows in memory are copied out only to be read or sent. Those of a dask array are brought by `Engine.map`."""

    matrix: Any
    rows: Ints
    picked: Any = None

    def read(self) -> sparse.csr_array:
        picked = self.matrix[self.rows] if self.picked is None else self.picked
        return load(slice(0), slice(0, picked.shape[1]), picked.shape[1], picked).values

    def __reduce__(self) -> tuple:
        return LazyRows, (None, self.rows, None if self.matrix is None or is_dask(self.matrix) else self.read())


def sorted_rows(wanted: Sequence[LazyRows]) -> Ints:
    return np.unique(np.concatenate([np.arange(0), *(each.rows for each in wanted)]))


def deal(rows_by_task: list[Ints], chunk: Chunk) -> list[sparse.csr_array]:
    """A chunk's rows for each task."""
    start, stop = chunk.rows.start, chunk.rows.stop
    return [chunk.values[rows[slice(*rows.searchsorted([start, stop]))] - start] for rows in rows_by_task]


def stack_each(dealt: Sequence[list[sparse.csr_array]]) -> list[sparse.csr_array]:
    return [sparse.vstack(pieces, format="csr") for pieces in zip(*dealt, strict=True)]


def with_rows(call: Callable[[Any], Any], wanted: Sequence[LazyRows], shared: Any, *pieces: sparse.csr_array) -> Any:
    """Call a task, once the rows that its item holds have been filled in from all the chunks."""
    values, rows = sparse.vstack(pieces, format="csr"), sorted_rows(wanted)
    for each in wanted:
        each.picked = values[rows.searchsorted(each.rows)]
    try:
        return call(shared)
    finally:
        # A worker keeps its tasks until the whole run has ended.
        for each in wanted:
            each.picked = None
