"""An expression matrix as chunks that tasks read for themselves, whatever holds it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Ints

#: Cells × genes in a chunk, zeros included.
_ENTRIES = 2**24
#: A dense matrix may have no zeros, and then takes this many times the memory while it is read.
_DENSE_COST = 4
_CHUNKS_A_TASK = 5


class Chunk(NamedTuple):
    """A run of whole rows or, of a matrix that is stored by gene, a run of whole columns."""

    #: A slice; or their numbers, once some have been picked.
    rows: Any
    columns: slice
    #: As wide as the matrix, and empty outside `columns`. It stores only finite values other than 0
    #: and may share the user's memory.
    values: sparse.csr_array
    #: A 1 for each value that is not finite, if there are any.
    missing: sparse.csr_array | None = None


class Place(NamedTuple):
    """Where a chunk lies, and how to get it."""

    rows: slice
    columns: slice
    #: A function that reads it, or a block of a dask array that needs other tasks.
    source: Any

    @property
    def is_block(self) -> bool:
        return hasattr(self.source, "dask")

    @property
    def size(self) -> int:
        return (self.rows.stop - self.rows.start) * (self.columns.stop - self.columns.start)


def csr(data: np.ndarray, indices: np.ndarray, starts: np.ndarray, n_columns: int) -> sparse.csr_array:
    """A matrix of these very arrays, which scipy's constructor would check, and copy if they are views."""
    matrix = copy(_empty(len(starts) - 1, n_columns))
    matrix.data, matrix.indices, matrix.indptr = data, indices, starts.astype(indices.dtype, copy=False)
    return matrix


@lru_cache(maxsize=16)
def _empty(n_rows: int, n_columns: int) -> sparse.csr_array:
    return sparse.csr_array((n_rows, n_columns))


@dataclass(frozen=True)
class LazyRows:
    """Some rows of a matrix in memory. They are copied out only to be read, or to be sent to another process."""

    matrix: Any
    rows: Ints | slice

    @staticmethod
    def can_pick(matrix: Any) -> bool:
        return isinstance(matrix, np.ndarray) or (sparse.issparse(matrix) and matrix.format == "csr")

    def read(self) -> sparse.csr_array:
        width = self.matrix.shape[1]
        return load(slice(0), slice(0, width), width, self._picked).values

    def _picked(self) -> Any:
        return self.matrix if isinstance(self.rows, slice) else self.matrix[self.rows]

    def __reduce__(self) -> tuple:
        return LazyRows, (self._picked(), slice(None))


def is_dask(matrix: Any) -> bool:
    return hasattr(matrix, "to_delayed")


def places(matrix: Any) -> list[Place]:
    """The chunks of a matrix, in order. They depend on the matrix alone, so sums add up alike on any workers."""
    if is_dask(matrix):
        if min(matrix.numblocks) > 1:
            matrix = matrix.rechunk({0: "auto", 1: -1})
        rows, columns = (_runs(np.cumsum([0, *sizes]).tolist()) for sizes in matrix.chunks)
        blocks = matrix.to_delayed()
        graph = dict(blocks[0, 0].dask)
        return [Place(rows[i], columns[j], _source(blocks[i, j], graph)) for i, j in np.ndindex(blocks.shape)]
    by_gene = getattr(matrix, "format", "") == "csc"
    length, across = map(int, matrix.shape[::-1] if by_gene else matrix.shape)
    entries = _ENTRIES if hasattr(matrix, "format") else _ENTRIES // _DENSE_COST
    whole, runs = slice(0, across), _runs([*range(0, length, max(entries // across, 1)), length])
    if by_gene:
        return [Place(whole, run, partial(matrix.__getitem__, (slice(None), run))) for run in runs]
    return [Place(run, whole, partial(_read_rows, matrix, run)) for run in runs]


def in_batches(chunks: list[Place]) -> list[list[Place]]:
    """Neighbours to give to one task. A cluster pays for each task, and for sending each summary."""
    batches: list[list[Place]] = []
    for place in chunks:
        if (
            not batches
            or place.is_block
            or sum(each.size for each in (*batches[-1], place)) > _CHUNKS_A_TASK * _ENTRIES
        ):
            batches.append([])
        batches[-1].append(place)
    return batches


def _source(block: Any, graph: dict) -> Any:
    """A block that is simply read, as those of ``read_lazy`` are, is read by the task that uses it."""
    task: Any = graph.get(block.key)
    return partial(task, {}) if hasattr(task, "func") and getattr(task, "dependencies", True) == frozenset() else block


def load(rows: slice, columns: slice, n_genes: int, source: Callable[[], Any] | Any) -> Chunk:
    """The chunk at a place, once dask has computed its block."""
    part = source() if callable(source) else source
    values = part.tocsr() if sparse.issparse(part) else sparse.csr_array(_as_floats(part))
    values = csr(_as_floats(values.data), values.indices, values.indptr, values.shape[1])
    if values.shape[1] < n_genes:
        values = csr(values.data, values.indices + columns.start, values.indptr, n_genes)
    if values.data.all() and np.isfinite(values.data).all():
        return Chunk(rows, columns, values)
    values, missing = values.copy(), values.copy()
    missing.data = (~np.isfinite(values.data)).astype(np.float32)
    values.data[missing.data > 0] = 0
    values.eliminate_zeros()
    missing.eliminate_zeros()
    return Chunk(rows, columns, values, missing if missing.nnz else None)


def _as_floats(values: np.ndarray) -> np.ndarray:
    return values if values.dtype in (np.float32, np.float64) else values.astype(np.float64)


def _runs(edges: list[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(edges)]


def _read_rows(matrix: Any, rows: slice) -> Any:
    if not (sparse.issparse(matrix) and matrix.format == "csr"):
        return matrix[rows]
    # scipy's own slicing looks at every value twice.
    starts = matrix.indptr[rows.start : rows.stop + 1]
    stored = slice(starts[0], starts[-1])
    return csr(matrix.data[stored], matrix.indices[stored], starts - starts[0], matrix.shape[1])
