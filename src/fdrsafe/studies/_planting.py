"""A known truth in real counts, by binomial thinning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._settings import Seed
from .._types import Floats, Mask

#: The proportion of the eligible genes that each scenario changes.
PLANTED_SHARES = {"null": 0.0, "sparse": 0.1, "dense": 0.5}


def plant(
    counts: Any,
    in_group: ArrayLike,
    eligible: ArrayLike,
    scenario: str = "sparse",
    *,
    rng: Seed = 0,
    fold_changes: bool = False,
) -> tuple[Any, Mask | Floats]:
    """Lower some genes on one side of a comparison, by keeping each count with the chance ``2 ** -change``.

    The counts keep their noise, as if those genes had been sequenced less deeply. Each gene's side is random.

    Parameters
    ----------
    counts
        Cells or samples × genes, as an array or a sparse matrix. It is left as it is.
    in_group
        Whether each row is on the first side.
    eligible
        Whether each gene may be changed.
    scenario
        ``"null"`` changes nothing. ``"sparse"`` changes a tenth of the eligible genes, by a log2 fold change from
        ±U(0.5, 2). ``"dense"`` changes half of them, by one from Laplace(0, 0.5).
    rng
        A seed or a generator. Arrays and sparse matrices get the same draws.
    fold_changes
        Return each gene's log2 fold change of the first side over the other, in place of whether it was changed.

    Returns
    -------
    The thinned counts, as an array of integers or a CSC array; and whether each gene was changed.
    """
    if scenario not in PLANTED_SHARES:
        raise ValueError(f"`scenario` must be one of {tuple(PLANTED_SHARES)}, not {scenario!r}.")
    first, allowed = np.asarray(in_group, dtype=bool), np.asarray(eligible, dtype=bool)
    by_gene = sparse.csc_array(counts, copy=True)
    if (*first.shape, *allowed.shape) != by_gene.shape:
        raise ValueError(f"`in_group` needs a value a row, and `eligible` one a column, of {by_gene.shape} counts.")
    by_gene.sum_duplicates()
    if not np.all((by_gene.data >= 0) & (by_gene.data == np.rint(by_gene.data))):
        raise ValueError("Only counts can be thinned, and these are not all whole numbers of 0 or more.")

    rng = np.random.default_rng(rng)
    changed = rng.choice(np.flatnonzero(allowed), round(PLANTED_SHARES[scenario] * allowed.sum()), replace=False)
    truth = np.zeros(len(allowed))
    for gene in changed:
        span = slice(*by_gene.indptr[gene : gene + 2])
        values, lower = by_gene.data[span], first[by_gene.indices[span]] == (down := rng.random() < 0.5)
        change = rng.exponential(0.5) if scenario == "dense" else rng.uniform(0.5, 2)
        values[lower] = rng.binomial(values[lower].astype(np.int64), 2**-change)
        truth[gene] = -change if down else change
    by_gene.eliminate_zeros()
    thinned = by_gene if sparse.issparse(counts) else by_gene.toarray(order="C").astype(np.int64)
    return thinned, truth if fold_changes else truth != 0
