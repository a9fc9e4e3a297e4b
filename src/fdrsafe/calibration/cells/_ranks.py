"""Ranking the values of every column of a sparse block."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from .._rows import with_data

#: Values that are sorted together: few enough for the processor's cache, and for their places to fit into a key.
_TOGETHER = 2**15


def rank_columns(block: sparse.csr_array, detected: Floats, zeros: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """Each stored value's rank, in single precision; and each column's share of variance in rank that is lost to ties.

    A column's stored values stand for `detected` ones, beside `zeros`. Ranks run from 0.5, plus the `offset`.
    """
    by_column = with_data(block, np.arange(block.nnz, dtype=block.indices.dtype)).tocsc()
    counts, ranks, ties = np.diff(by_column.indptr), np.empty(block.nnz, dtype=np.float32), np.zeros(block.shape[1])
    stretch = detected / np.maximum(counts, 1)
    # A batch is columns that start close together and end soon after, or else one long column.
    long = np.flatnonzero(counts > _TOGETHER)
    cuts = np.flatnonzero(np.diff((by_column.indptr[:-1] + np.arange(len(counts))) // _TOGETHER)) + 1
    for start, stop in pairwise(np.unique([0, *cuts, *long, *long + 1, len(counts)]).tolist()):
        places, own = by_column.data[by_column.indptr[start] : by_column.indptr[stop]], counts[start:stop]
        order, first, column, negative = _sort(block.data.take(places), own)
        tied, gene = np.diff(first, append=len(places)), column + start
        middle = first - (np.cumsum(own) - own).take(column) + tied / 2
        distinct = middle * stretch.take(gene) + offset.take(gene) + zeros.take(gene) * ~negative
        ranks[places.take(order)] = np.repeat(distinct.astype(np.float32), tied)
        ties[start:stop] = np.bincount(column, tied * (tied.astype(float) ** 2 - 1), stop - start)
    return ranks, ties / np.maximum(counts.astype(float) ** 3 - counts, 1)


def _sort(values: Floats, counts: Ints) -> tuple[Ints, Ints, Ints, np.ndarray]:
    """The order within runs of `counts` values; and each distinct value's start, run, and whether it is negative.

    One whole number holds the run, the value and its place, since numbers sort several times faster than indices.
    """
    bits = values.astype(np.float32, copy=False).view(np.int32)
    place_bits = 16 if len(counts) > 1 else 32
    # The bits of a negative number are turned, so that they sort as the values do.
    keys = (
        np.repeat(np.arange(len(counts)) << 32, counts) + (bits ^ ((bits >> 31) & np.int32(2**31 - 1)))
    ) << place_bits
    keys += np.arange(len(keys))
    keys.sort()
    order = keys & (2**place_bits - 1)
    keys >>= place_bits
    first = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])
    distinct = keys.take(first) + 2**31
    return order, first, distinct >> 32, (distinct & 2**31) == 0
