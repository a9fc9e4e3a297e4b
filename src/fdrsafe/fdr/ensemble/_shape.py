"""Constraints that the adaptive method puts on an fdr, whichever models produced it."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from ..._stats import Z_GRID, two_sided_pvalues
from ..._types import Floats
from ...de import Evidence
from ...models import Null
from .._strata import Strata
from ..generator import AdaptiveGenerator

#: Tests move together, so this many times the expected number of small p-values is taken as unremarkable.
_CROWDING = 3
#: In widths of the null.
_MOST_GAINED = 0.25
#: So that what a table's own test lists at 1% is in our list at 5%.
_MOST_OVER_TEST = 5
_GRID_STEPS = np.gradient(Z_GRID)


def monotone(fdrs: Floats, density: Floats, centre: float) -> Floats:
    """The curves along `Z_GRID` that fall away from `centre`, and are closest to `fdrs` for tests of this `density`."""
    split, curves, weights = int(np.searchsorted(Z_GRID, centre)), fdrs.copy(), density * _GRID_STEPS + 1e-12
    for side in (slice(split + 1), slice(None, split - 1, -1)):
        for row in np.flatnonzero((np.diff(curves[:, side]) < 0).any(axis=1)):
            curves[row, side] = optimize.isotonic_regression(curves[row, side], weights=weights[side]).x
    return curves


def anchored(z: Floats, null: Null) -> Floats:
    """Where to read the fdr of `z`, so that a null that has moved makes no discoveries of the tests it left behind.

    A test between zero and the centre is read at the centre, and one beyond zero gains only a little distance.
    """
    if not null.centre:
        return z
    side, shift = np.sign(null.centre), abs(null.centre)
    along = side * z
    left_behind = along + max(shift - _MOST_GAINED * null.width, 0)
    return side * np.where(along < 0, left_behind, np.maximum(along, shift))


def nothing_here_floor(evidence: Evidence, strata: Strata, generators: Sequence[AdaptiveGenerator]) -> float:
    """A least fdr for all tests, from the evidence that any of them is non-null.

    A mixture has many chances, in many strata, to take a stray null for a small group of signals. So the floor is the
    chance, without any signal, of as many p-values as small as the k smallest, for the k that is most telling.
    """
    standard = np.zeros(len(evidence.z))
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        null = generator.null
        standard[genes] += weights * (anchored(evidence.z[genes], null) - null.centre) / null.width
    return least_fdr(two_sided_pvalues(standard))


def least_fdr(pvalues: Floats) -> float:
    """The floor of tests with these p-values."""
    expected = _CROWDING * len(pvalues) * np.sort(pvalues)
    counts = np.flatnonzero(expected < np.arange(1, len(expected) + 1))
    return float(special.pdtrc(counts, expected[counts]).min(initial=1))


def most_fdr(pvalues: Floats) -> Floats:
    """A ceiling for tests with these p-values, from the local fdr whose tail means are Benjamini and Hochberg's.

    That is the slope of the convex minorant of the sorted p-values. A mixture alone makes little of a lone gene.
    """
    values, place, counts = np.unique(pvalues, return_inverse=True, return_counts=True)
    slopes = optimize.isotonic_regression(np.diff(values, prepend=0) * len(pvalues) / counts, weights=counts).x
    return _MOST_OVER_TEST * slopes[place]
