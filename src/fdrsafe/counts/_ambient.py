"""How much of each pseudobulk is ambient RNA, from the genes that a type lacks and its neighbours have.

A type's counts in a library are its own plus ``rate × exposure × others / total``, where `others` are the counts of the
library's other cells. All types share the library's rate. See docs/ambient.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._types import Floats, Ints
from ..read import combinations, first_of_each

#: The relative error of a gene's expected leak: types shed their RNA unequally, and not all cells are captured.
PROFILE_ERROR = 0.5
#: A gene's rate is judged by this upper confidence limit, so that it cannot seem rare by having few counts.
_CONFIDENCE = 0.99
#: The limit of this rank marks the floor, so that a few odd genes cannot. Within two `PROFILE_ERROR` of it a gene is
#: taken for purely ambient, up to this many a type: a lineage has some dozens of exclusive markers.
_FLOOR_RANK, _MOST_GENES = 10, 30
#: Usable libraries have less ambient RNA than this, so a higher floor is the types' own expression.
_HIGHEST_FLOOR = 0.2
#: Standard errors by which the rare genes must fit better as the type's own, for ambient RNA to be ruled out.
_CLEARLY = 3
_STEPS = 20

Matrix = np.ndarray | sparse.csr_array


class Ambient(NamedTuple):
    """Samples' expected counts from other cells, in a form that is small to send."""

    #: Samples × libraries: the proportion of a library's counts that leaks into a sample. And libraries × genes.
    weights: sparse.csr_array
    totals: Floats
    #: The proportion of its own counts that returns to each sample, and is no leak.
    returned: Floats

    def take(self, rows: Ints) -> "Ambient":
        return Ambient(self.weights[rows], self.totals, self.returned[rows])

    def expected(self, sums: Floats) -> Floats:
        """Samples × genes, for the samples with these `sums`."""
        return np.maximum(self.weights @ self.totals - self.returned[:, None] * np.nan_to_num(sums), 0)


def estimate_ambient(
    sums: Matrix, library: Ints, cell_type: Ints, n_cells: Floats | None, members: sparse.csr_array
) -> Ambient | str:
    """From `sums` that each lie in one library and type; or in words why that cannot be done.

    `members` is samples × sums, and adds them up.
    """
    library, cell_type = combinations(library), combinations(cell_type)
    if len(first_of_each(combinations(library, cell_type))) == library.max() + 1:
        return "no library holds several of the groups"
    totals, depth = _add(sums, library, np.ones(len(library), bool)), np.asarray(sums.sum(axis=1, dtype=float)).ravel()
    size, exposure = np.maximum(totals.sum(axis=1), 1)[library], depth
    if n_cells is not None:
        # Each droplet holds the same amount; but what leaks in after capture grows with a cell's own depth.
        exposure = np.maximum(depth, n_cells * size / np.maximum(np.bincount(library, n_cells), 1)[library])

    found = []
    for rows in cell_type == np.arange(cell_type.max() + 1)[:, None]:
        own, reach = _add(sums, library, rows), np.bincount(library, rows * exposure)
        found.append(_rarest(own, (totals - own) * np.bincount(library, rows * exposure / size)[:, None], reach))
    limits, counts, leaks, reaches = (np.hstack(each) for each in zip(*found, strict=True))
    if len(limits) < _FLOOR_RANK or (floor := np.sort(limits)[_FLOOR_RANK - 1]) > _HIGHEST_FLOOR:
        return "too few genes are clearly absent from one group and abundant in others"
    counts, leaks, reaches = (each[:, limits <= floor * (1 + 2 * PROFILE_ERROR)] for each in (counts, leaks, reaches))
    if counts.sum() < PROFILE_ERROR**-2 * _FLOOR_RANK:
        return "the groups have next to no counts of each other's genes"
    gain = _log_likelihoods(counts, reaches) - _log_likelihoods(counts, leaks)
    if gain.sum() > _CLEARLY * gain.std() * np.sqrt(len(gain)):
        return "the groups' rarest genes do not follow those genes' counts in the other groups"

    leaked = _rates(counts, leaks)[library] * exposure / size
    weights = members @ sparse.csr_array((leaked, (np.arange(len(library)), library)))
    return Ambient(weights, totals, members @ (leaked * depth) / np.maximum(members @ depth, 1))


def _add(sums: Matrix, library: Ints, rows: np.ndarray) -> Floats:
    """Libraries × genes: the total of these rows."""
    chosen = np.flatnonzero(rows)
    members = sparse.csr_array(
        (np.ones(len(chosen)), (library[chosen], np.arange(len(chosen)))), (library.max() + 1, len(chosen))
    )
    total = members @ sums[chosen]
    return total.toarray() if sparse.issparse(total) else total


def _rarest(counts: Floats, leaks: Floats, exposure: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """One type's lowest limits on the rate. And libraries × those genes: counts, leaks at a rate of 1, and exposure."""
    # A library of this type alone says nothing of a leak.
    has_others = leaks.any(axis=1, keepdims=True)
    counts, possible = np.maximum(counts * has_others, 0), leaks.sum(axis=0)
    genes = np.flatnonzero(possible > 0)
    limits = special.gammaincinv(counts.sum(axis=0)[genes] + 1, _CONFIDENCE) / possible[genes]
    # Ties stay together, so that the order of the genes cannot matter.
    kept = limits <= np.sort(limits)[:_MOST_GENES].max(initial=0)
    genes = genes[kept]
    return limits[kept], counts[:, genes], leaks[:, genes], exposure[:, None] * has_others * np.ones(len(genes))


def _rates(counts: Floats, leaks: Floats) -> Floats:
    """Each library's, by quasi-likelihood for the variance ``μ + (PROFILE_ERROR μ)²``, so that no gene dominates."""
    pooled = counts.sum() / leaks.sum()
    weights = 1 / (1 + PROFILE_ERROR**2 * pooled * leaks)
    # The other libraries count as one more count, which is all that one without any has to go by.
    return (np.sum(weights * counts, axis=1) + 1) / (np.sum(weights * leaks, axis=1) + 1 / pooled)


def _log_likelihoods(counts: Floats, offsets: Floats) -> Floats:
    """Each gene's, for Poisson counts whose means are `offsets` times a factor of the library and one of the gene."""
    means = offsets + 1e-3 * offsets.mean(axis=0)
    for axis in (0, 1) * _STEPS:
        means *= counts.sum(axis=axis, keepdims=True) / np.maximum(means.sum(axis=axis, keepdims=True), 1e-300)
    return np.sum(special.xlogy(counts, means) - means, axis=0)
