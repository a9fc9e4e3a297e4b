"""Reading an expression matrix a block of genes or of cells at a time, whatever holds it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Ints

_BLOCK_VALUES = 350_000
#: Cutting columns out of rows costs a pass over the matrix, so the number of cuts must not grow with it.
_MAX_BLOCKS = 32
_MAX_LAZY_BLOCKS = 16
_MAX_BLOCK_GENES = 2500
_READ_VALUES = 4_000_000
_ASSUMED_DENSITY = 0.1


def in_memory(matrix: Any) -> bool:
    """False for a backed or dask-backed matrix."""
    return isinstance(matrix, np.ndarray) or sparse.issparse(matrix)


def gene_blocks(matrix: Any, rows: Ints | None, columns: Ints) -> Iterator[tuple[Ints, sparse.csr_array]]:
    """Positions in `columns`, and the cells × genes block that holds them. `rows` is sorted, or None for all."""
    if rows is not None and sparse.issparse(matrix) and len(rows) < matrix.shape[0] / 4:
        matrix, rows = matrix[rows], None
    cuts = min(count_values(matrix) // _BLOCK_VALUES + 1, _MAX_BLOCKS if in_memory(matrix) else _MAX_LAZY_BLOCKS)
    cuts = min(max(cuts, len(columns) // _MAX_BLOCK_GENES + 1), len(columns))
    for genes in np.array_split(np.argsort(columns), cuts):
        yield genes, read_block(matrix, rows, columns[genes])


def read_block(matrix: Any, rows: Ints | None, columns: Ints) -> sparse.csr_array:
    """The sorted `columns` of these rows."""
    span = slice(int(columns[0]), int(columns[-1]) + 1)
    if sparse.issparse(matrix):
        block = _narrow(matrix[:, span], columns - span.start)
    elif getattr(matrix, "format", "") == "csc":
        block = _narrow(matrix[:, columns], np.arange(len(columns)))
    else:
        block = sparse.vstack(
            [_narrow(_load(matrix, band, span), columns - span.start) for band in row_bands(matrix)], "csr"
        )
    return block if rows is None else block[rows]


def read_rows(matrix: Any, band: slice) -> sparse.csr_array:
    """A run of whole rows, without stored zeros."""
    part = matrix[band]
    block = _narrow(part.compute() if hasattr(part, "compute") else part, np.arange(matrix.shape[1]))
    if not block.data.all():
        block = block.copy()
        block.eliminate_zeros()
    return block


def _narrow(part: Any, columns: Ints) -> sparse.csr_array:
    part = part if part.shape[1] == len(columns) else part[:, columns]
    return sparse.csr_array(part if part.dtype in (np.float32, np.float64) else part.astype(np.float64))


def count_values(matrix: Any) -> int:
    if sparse.issparse(matrix):
        return int(matrix.nnz)
    size = int(matrix.shape[0]) * int(matrix.shape[1])
    return int(size * _ASSUMED_DENSITY) if hasattr(matrix, "format") else size


def row_bands(matrix: Any) -> list[slice]:
    """Runs of rows that are small enough to hold whole."""
    n_rows = int(matrix.shape[0])
    if hasattr(matrix, "compute"):
        edges = np.cumsum([0, *matrix.chunks[0]]).tolist()
    else:
        edges = [*range(0, n_rows, max(n_rows * _READ_VALUES // max(count_values(matrix), 1), 1)), n_rows]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def _load(matrix: Any, band: slice, span: slice) -> Any:
    if hasattr(matrix, "compute"):
        return matrix[band, span].compute()
    # A backed CSR matrix would be read whole to cut columns from it.
    return matrix[band][:, span] if hasattr(matrix, "format") else matrix[band, span]
