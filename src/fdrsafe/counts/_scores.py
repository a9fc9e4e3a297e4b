"""The scores of ``rank_genes_groups`` for one group, from a sparse matrix.

scanpy itself makes blocks of the matrix dense to rank them, and its compiled loops must not run in several threads.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse, special

from .._types import Floats, Mask

_BLOCK_VALUES = 2_000_000


def score(values: sparse.csc_array, in_group: Mask, test: str, *, tie_correct: bool) -> dict[str, Floats]:
    """Each gene's `scores`, `pvals` and `logfoldchanges`, for the group against all other rows."""
    sides = np.stack([in_group, ~in_group], axis=1).astype(float)
    sizes = sides.sum(axis=0)
    cuts = np.linspace(0, values.shape[1], min(values.nnz // _BLOCK_VALUES + 1, values.shape[1]) + 1).astype(int)
    parts = []
    for start, stop in pairwise(cuts):
        block = values if len(cuts) == 2 else values[:, start:stop]
        means = block.T @ sides / sizes
        with np.errstate(all="ignore"):
            if "wilcoxon" in test:
                scores, pvalues = _wilcoxon(block, in_group, tie_correct=tie_correct)
            else:
                scores, pvalues = _welch(block, sides, means, overestimate="overestim" in test)
            change = np.log2(np.divide(*(np.expm1(means.T) + 1e-9)))
        parts.append((np.nan_to_num(scores), np.nan_to_num(pvalues, nan=1), change))
    return dict(zip(("scores", "pvals", "logfoldchanges"), np.hstack(parts), strict=True))


def _welch(block: sparse.csc_array, sides: Floats, means: Floats, *, overestimate: bool) -> tuple[Floats, Floats]:
    sizes = sides.sum(axis=0)
    squares = sparse.csc_array((np.square(block.data, dtype=float), block.indices, block.indptr), block.shape)
    variances = np.maximum(squares.T @ sides - sizes * means**2, 0) / (sizes - 1)
    sizes = sizes[[0, 0]] if overestimate else sizes
    errors = variances / sizes
    t = (means[:, 0] - means[:, 1]) / np.sqrt(errors.sum(axis=1))
    df = np.nan_to_num(errors.sum(axis=1) ** 2 / (errors**2 / (sizes - 1)).sum(axis=1), nan=1)
    return t, 2 * special.stdtr(df, -np.abs(t))


def _wilcoxon(block: sparse.csc_array, in_group: Mask, *, tie_correct: bool) -> tuple[Floats, Floats]:
    """Zeros are never ranked: a gene's ranks, less that of its zeros, are 0 wherever nothing is stored."""
    (n_cells, n_genes), size = block.shape, np.count_nonzero(in_group)
    # One sort of 64-bit keys orders by gene and then by value, and carries each cell's side in the last bit.
    bits = block.data.astype(np.float32).view(np.int32).astype(np.int64)
    ordered = np.where(bits < 0, -(bits & 0x7FFFFFFF), bits) + 2**31
    stored = np.diff(block.indptr)
    keys = np.sort((np.repeat(np.arange(n_genes) << 32, stored) + ordered << 1) + in_group[block.indices])
    first = np.flatnonzero(np.diff(keys >> 1, prepend=-1))
    gene, positive = keys[first] >> 33, keys[first] >> 32 & 1
    tied, members = np.diff(first, append=len(keys)).astype(float), np.add.reduceat(keys & 1, first)

    zeros = n_cells - stored.astype(float)
    zero_rank = np.bincount(gene, tied * (1 - positive), n_genes) + (zeros + 1) / 2
    ranks = first - block.indptr[gene] + (tied + 1) / 2 + zeros[gene] * positive - zero_rank[gene]
    variance = size * (n_cells - size) * (n_cells + 1) / 12
    if tie_correct:
        variance *= 1 - (np.bincount(gene, tied**3 - tied, n_genes) + zeros**3 - zeros) / (n_cells**3 - n_cells)
    excess = np.bincount(gene, ranks * (members - tied * size / n_cells), n_genes)
    z = np.where(variance > 1e-9, excess / np.sqrt(variance), 0)
    return z, 2 * special.ndtr(-np.abs(z))
