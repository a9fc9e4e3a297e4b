"""How much of each pseudobulk is ambient RNA, from the genes that a type lacks and its neighbours have.

A type's counts in a library are its own plus ``rate × exposure × others / total``, where `others` are the counts of the
library's other cells. All types share the library's rate. See docs/ambient.md.
"""

import operator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._types import Floats, Ints
from ..read import combinations, first_of_each
from ._sums import Matrix, dense

#: The relative error of a gene's expected leak: types shed their RNA unequally, and not all cells are captured.
PROFILE_ERROR = 0.5
#: A gene's rate is judged by this upper confidence limit, so that it cannot seem rare by having few counts.
_CONFIDENCE = 0.99
#: The limit of this rank marks the floor, so that a few odd genes cannot. Within two `PROFILE_ERROR` of it a gene is
#: taken for purely ambient, up to this many a type: a lineage has some dozens of exclusive markers.
_FLOOR_RANK, _REACH, _MOST_GENES = 10, 1 + 2 * PROFILE_ERROR, 30
#: Usable libraries have less ambient RNA than this, so a higher floor is the types' own expression.
_HIGHEST_FLOOR = 0.2
#: Standard errors by which the rare genes must fit better as the type's own, for ambient RNA to be ruled out.
_CLEARLY = 3
_STEPS = 20


class Ambient(NamedTuple):
    """Samples' expected counts from other cells, in a form that is small to send."""

    #: Samples × libraries: the proportion of a library's counts that leaks into a sample. And libraries × genes.
    weights: sparse.csr_array
    totals: Matrix
    #: The proportion of its own counts that returns to each sample, and is no leak.
    returned: Floats

    def take(self, rows: Ints) -> "Ambient":
        return Ambient(self.weights[rows], self.totals, self.returned[rows])

    def expected(self, sums: Floats) -> Floats:
        """Samples × genes, for the samples with these `sums`."""
        return np.maximum(dense(self.weights @ self.totals) - self.returned[:, None] * np.nan_to_num(sums), 0)


def estimate_ambient(
    sums: Matrix, library: Ints, cell_type: Ints, n_cells: Floats | None, members: sparse.csr_array
) -> Ambient | str:
    """From `sums` that each lie in one library and type; or in words why that cannot be done.

    `members` is samples × sums, and adds them up.
    """
    library, cell_type = combinations(library), combinations(cell_type)
    if len(first_of_each(combinations(library, cell_type))) == library.max() + 1:
        return "no library holds several of the groups"
    types = [np.flatnonzero(cell_type == each) for each in range(cell_type.max() + 1)]
    # Type by type, as all the sums in double precision would be large.
    totals = reduce(operator.add, (_add(sums, library, rows) for rows in types))
    depth = np.asarray(sums.sum(axis=1, dtype=float)).ravel()
    size, exposure = np.maximum(np.bincount(library, depth), 1.0), depth
    if n_cells is not None:
        # Each droplet holds the same amount; but what leaks in after capture grows with a cell's own depth.
        exposure = np.maximum(depth, n_cells * (size / np.maximum(np.bincount(library, n_cells), 1))[library])

    found = []
    for rows in types:
        own, exposed = _add(sums, library, rows), np.bincount(library[rows], exposure[rows], len(size))
        found.append(_rarest(own, totals - own, exposed.astype(float), size))
    limits, counts, leaks, reaches = (np.hstack(each) for each in zip(*found, strict=True))
    if len(limits) < _FLOOR_RANK or (floor := np.sort(limits)[_FLOOR_RANK - 1]) > _HIGHEST_FLOOR:
        return "too few genes are clearly absent from one group and abundant in others"
    counts, leaks, reaches = (each[:, limits <= floor * _REACH] for each in (counts, leaks, reaches))
    # A count of 4 is as precise as `PROFILE_ERROR`, and the floor needs that many in each of its genes.
    if counts.sum() < PROFILE_ERROR**-2 * _FLOOR_RANK:
        return "the groups have next to no counts of each other's genes"
    gain = _log_likelihoods(counts, reaches) - _log_likelihoods(counts, leaks)
    if gain.sum() > _CLEARLY * gain.std() * np.sqrt(len(gain)):
        return "the rarest genes do not follow a library's other cells; if samples were pooled, pass `library_key`"

    leaked = _rates(counts, leaks)[library] * exposure / size[library]
    weights = members @ sparse.csr_array((leaked, (np.arange(len(library)), library)))
    return Ambient(weights, totals, members @ (leaked * depth) / np.maximum(members @ depth, 1))


def _add(sums: Matrix, library: Ints, rows: Ints) -> Matrix:
    """Libraries × genes: the total of these rows. A screen's thousands of libraries stay sparse."""
    shape = library.max() + 1, len(rows)
    return sparse.csr_array((np.ones(len(rows)), (library[rows], np.arange(len(rows)))), shape) @ sums[rows]


def _rarest(own: Matrix, others: Matrix, exposure: Floats, size: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """One type's lowest limits on the rate. And libraries × those genes: counts, leaks at a rate of 1, and exposure."""
    # A library of this type alone says nothing of a leak.
    exposure = exposure * (others @ np.ones(others.shape[1]) >= 1)
    counts, possible = (exposure > 0).astype(float) @ own, exposure / size @ others
    genes = np.flatnonzero(possible > 0)
    limits = special.gammaincinv(counts[genes] + 1, _CONFIDENCE) / possible[genes]
    # Ties stay together, so that the order of the genes cannot matter.
    kept = limits <= np.sort(limits)[:_MOST_GENES].max(initial=0)
    exposures = np.outer(exposure, np.ones(kept.sum()))
    own, others = (dense(each[:, genes[kept]]) for each in (own, others))
    return limits[kept], own * (exposures > 0), others * exposures / size[:, None], exposures


def _rates(counts: Floats, leaks: Floats) -> Floats:
    """Each library's, by quasi-likelihood for the variance ``μ + (PROFILE_ERROR μ)²``, so that no gene dominates."""
    pooled, possible = counts.sum() / leaks.sum(), np.maximum(leaks, 1e-9)
    # A gene clearly above a library's own floor has another source there, such as cells that were not captured.
    limits = np.sort(special.gammaincinv(counts + 1, _CONFIDENCE) / possible, axis=1)
    least = special.gammaincinv(np.maximum(counts, 1e-9), 1 - _CONFIDENCE) / possible
    weights = (least <= _REACH * limits[:, [_FLOOR_RANK - 1]]) / (1 + PROFILE_ERROR**2 * pooled * leaks)
    # The other libraries count as one more count, which is all that one without any has to go by.
    return (np.sum(weights * counts, axis=1) + 1) / (np.sum(weights * leaks, axis=1) + 1 / pooled)


def _log_likelihoods(counts: Floats, offsets: Floats) -> Floats:
    """Each gene's, for Poisson counts whose means are `offsets` times a factor of the library and one of the gene."""
    means = offsets + 1e-3 * offsets.mean(axis=0)
    for axis in (0, 1) * _STEPS:
        means *= counts.sum(axis=axis, keepdims=True) / np.maximum(means.sum(axis=axis, keepdims=True), 1e-300)
    return np.sum(special.xlogy(counts, means) - means, axis=0)
