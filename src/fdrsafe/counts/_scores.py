"""The scores of ``rank_genes_groups`` for one group, from a sparse matrix.

scanpy itself makes blocks of the matrix dense to rank them, and its compiled loops must not run in several threads.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._types import Floats, Ints, Mask

_BLOCK_VALUES = 2_000_000


class Side(NamedTuple):
    """What the tests need of some cells. A reference's is made once, for any number of groups."""

    size: int
    #: For each gene: its values' number, sum and sum of squares, and how many are negative.
    sums: Floats
    #: For rank tests: the distinct values as sorted keys, with the gene above bit 32; how many values come before
    #: each, and in all; and each gene's Σ (t³ − t) over its runs of t equal values.
    keys: Ints
    before: Ints
    ties: Floats

    @classmethod
    def of(cls, block: sparse.csr_array, test: str) -> "Side":
        genes, values, n_genes = block.indices.astype(np.int64), block.data.astype(float), block.shape[1]
        sums = np.array([np.bincount(genes, each, n_genes) for each in (None, values, values**2, values < 0)], float)
        if "wilcoxon" not in test:
            return cls(block.shape[0], sums, genes[:0], genes[:0], values[:0])
        bits = block.data.astype(np.float32).view(np.int32).astype(np.int64)
        keys = np.sort((genes << 32) + np.where(bits < 0, -(bits & 0x7FFFFFFF), bits) + 2**31)
        before = np.flatnonzero(np.diff(keys, prepend=-1, append=-1) | (len(keys) == 0))
        keys = keys[before[:-1]]
        return cls(block.shape[0], sums, keys, before, np.bincount(keys >> 32, _tied(np.diff(before)), n_genes))


def score(values: sparse.csc_array, in_group: Mask, test: str, *, tie_correct: bool) -> dict[str, Floats]:
    """Each gene's `scores`, `pvals` and `logfoldchanges`, for the group against all other rows."""
    cuts = np.linspace(0, values.shape[1], min(values.nnz // _BLOCK_VALUES + 1, values.shape[1]) + 1).astype(int)
    parts = []
    for start, stop in pairwise(cuts):
        block = values[:, start:stop].tocsr()
        group, other = (Side.of(block[np.flatnonzero(cells)], test) for cells in (in_group, ~in_group))
        scores, df = scores_of(group, other, test)
        scores = scores[-1 if tie_correct else 0]
        with np.errstate(all="ignore"):
            change = np.log2(np.divide(*(np.expm1(each.sums[1] / each.size) + 1e-9 for each in (group, other))))
        lower = special.ndtr(-np.abs(scores)) if df is None else special.stdtr(df, -np.abs(scores))
        parts.append((scores, 2 * lower, change))
    return dict(zip(("scores", "pvals", "logfoldchanges"), np.hstack(parts), strict=True))


def scores_of(group: Side, other: Side, test: str, *, within: bool = False) -> tuple[Floats, Floats | None]:
    """A row of t, and its degrees of freedom; or a row of z without the correction for ties, and one with it.

    If the group lies `within` the other side, it is compared with the rest of that.
    """
    sizes = np.array([[group.size], [other.size - within * group.size]], float)
    with np.errstate(all="ignore"):
        if "wilcoxon" in test:
            return _wilcoxon(group, other, *sizes[:, 0], within=within), None
        _, totals, squares, _ = np.stack([group.sums, other.sums - within * group.sums], axis=1)
        means = totals / sizes
        variances = np.maximum(squares - sizes * means**2, 0) / (sizes - 1)
        sizes = sizes[[0, 0]] if "overestim" in test else sizes
        errors = variances / sizes
        t = (means[0] - means[1]) / np.sqrt(errors.sum(axis=0))
        df = errors.sum(axis=0) ** 2 / (errors**2 / (sizes - 1)).sum(axis=0)
    return np.nan_to_num(t)[None], np.nan_to_num(df, nan=1)


def _wilcoxon(group: Side, other: Side, size: float, rest: float, *, within: bool) -> Floats:
    """From the pairs of cells in which the group's is higher. Pairs within the group cancel, and zeros are counted."""
    stored, _, _, negative = np.stack([group.sums, other.sums], axis=1)
    zeros, n_genes = np.array([[group.size], [other.size]]) - stored, stored.shape[1]
    gene, counts = group.keys >> 32, np.diff(group.before)
    below, through = (other.before[other.keys.searchsorted(group.keys, side)] for side in ("left", "right"))
    lower = (below + through) / 2 - (np.cumsum(stored[1]) - stored[1])[gene] + zeros[1, gene] * (group.keys >> 31 & 1)
    higher = np.bincount(gene, counts * lower, n_genes) + zeros[0] * (negative[1] + zeros[1] / 2)
    ties = other.ties + _tied(zeros[1] if within else zeros.sum(axis=0))
    if not within:
        ties += np.bincount(gene, _tied(through - below + counts) - _tied(through - below), n_genes)
    total = size + rest
    variance = size * rest * (total + 1) / 12 * np.array([np.ones(n_genes), 1 - ties / (total**3 - total)])
    return np.where(variance > 1e-9, (higher - size * other.size / 2) / np.sqrt(variance), 0)


def _tied(counts: np.ndarray) -> Floats:
    return counts * (counts * counts.astype(float) - 1)
