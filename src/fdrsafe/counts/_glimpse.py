"""What a few rows or columns tell of a matrix, which spares a pass over it."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Ints
from ..engine import Engine, is_dask
from ..read import Expression
from ._scale import Scale
from ._survey import Survey

#: A corner of this many rows and columns shows whether a matrix has been centred.
_CORNER = 200
#: So many cells, or genes, are compared. Each may cost one block of a lazy matrix.
_PICKED = 32
#: Counts are the same if this proportion of those have the same sum, to this precision. A few cells' are not recovered.
_MOST, _TOLERANCE = 0.9, 5e-3


def is_centred(expression: Expression, engine: Engine) -> bool:
    """Whether a corner has negative values."""
    return bool(np.any(_loaded(expression.matrix[:_CORNER, :_CORNER], engine).data < 0))


def has_same_counts(
    other: Expression, known: Expression, found: Survey, scale: Scale, engine: Engine, *, only_whole: bool
) -> bool | None:
    """Whether `other` holds the counts of `known`, which has the survey `found` and this `scale`. None if it has none.

    The cells that are read span the range of the totals, so their order does not matter. Of a matrix that is stored by
    gene, genes are read.
    """
    same_genes = other.genes.equals(known.genes)
    columns = np.arange(len(known.genes))
    if not same_genes:
        columns = other.genes.get_indexer(known.genes) if other.genes.is_unique else np.full(len(columns), -1)
    by_gene = getattr(getattr(other.matrix, "_meta", other.matrix), "format", "") == "csc"
    sums = found.sums * (columns >= 0) if by_gene else found.totals[0]
    order = np.argsort(sums, kind="stable")[np.count_nonzero(sums == 0) :]
    picked = np.unique(order[np.linspace(0, len(order) - 1, _PICKED).astype(int)])
    if by_gene:
        picked = picked[np.argsort(columns[picked])]
    piece = _loaded(_take(other.matrix, columns[picked] if by_gene else picked, axis=int(by_gene)), engine)
    if np.any(piece.data < 0) or (only_whole and np.any(piece.data % 1 > 0)):
        return None
    if not (by_gene or same_genes):
        if columns.min() < 0:
            return False
        piece = piece[:, columns]
    values = piece.data * np.repeat(scale.unit if by_gene else scale.unit[picked], np.diff(piece.indptr))
    piece.data = np.log1p(values) / math.log(scale.base) if scale.base else values
    return bool(np.mean(np.isclose(piece.sum(axis=int(not by_gene)), sums[picked], _TOLERANCE)) >= _MOST)


def _take(matrix: Any, places: Ints, axis: int) -> Any:
    if not is_dask(matrix):
        return matrix[:, places] if axis else matrix[places]
    # Older versions of dask cannot index sparse blocks by a list.
    return np.concatenate([matrix[:, at : at + 1] if axis else matrix[at : at + 1] for at in places], axis=axis)


def _loaded(piece: Any, engine: Engine) -> sparse.csr_array:
    return sparse.csr_array(engine.in_memory(piece).astype(float))
