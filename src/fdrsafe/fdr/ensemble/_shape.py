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
_DEPENDENCE = 3
#: In widths of the null.
_MOST_GAINED = 0.25
#: So that what a table's own test lists at 1% is in our list at 5%.
_MOST_OVER_TEST = 5
_GRID_STEPS = np.gradient(Z_GRID)


def monotone(fdrs: Floats, density: Floats, centre: float) -> Floats:
    """Isotonic regression of `fdrs` along `Z_GRID` on each side of `centre`, weighted by the tests' `density`."""
    split, curves, weights = int(np.searchsorted(Z_GRID, centre)), fdrs.copy(), density * _GRID_STEPS + 1e-12
    for side in (slice(split + 1), slice(None, split - 1, -1)):
        for row in np.flatnonzero((np.diff(curves[:, side]) < 0).any(axis=1)):
            curves[row, side] = optimize.isotonic_regression(curves[row, side], weights=weights[side]).x
    return curves


def guard_shift(z: Floats, null: Null) -> Floats:
    """Where to read the fdr of `z`, so that a null that has moved makes no discoveries of the tests it left behind.

    A test between zero and the centre is read at the centre, and one beyond zero gains only a little distance.
    """
    if not null.centre:
        return z
    side, shift = np.sign(null.centre), abs(null.centre)
    along = side * z
    left_behind = along + max(shift - _MOST_GAINED * null.width, 0)
    return side * np.where(along < 0, left_behind, np.maximum(along, shift))


def global_null_floor(evidence: Evidence, strata: Strata, generators: Sequence[AdaptiveGenerator]) -> float:
    """`fdr_floor` under the fitted nulls: a mixture has many chances to take a stray null for a few signals."""
    standard = strata.blend(
        (guard_shift(evidence.z[genes], each.null) - each.null.centre) / each.null.width
        for genes, each in zip(strata.genes, generators, strict=True)
    )
    return fdr_floor(two_sided_pvalues(standard))


def fdr_floor(pvalues: Floats) -> float:
    """The evidence that any of n tests is non-null, as the least over k of ``P(Poisson(3 n p₍ₖ₎) ≥ k)``."""
    expected = _DEPENDENCE * len(pvalues) * np.sort(pvalues)
    counts = np.flatnonzero(expected < np.arange(1, len(expected) + 1))
    return float(special.pdtrc(counts, expected[counts]).min(initial=1))


def fdr_ceiling(pvalues: Floats) -> Floats:
    """A ceiling for tests with these p-values, from the local fdr whose tail means are Benjamini and Hochberg's.

    That is the slope of the convex minorant of the sorted p-values. A mixture alone makes little of a lone gene.
    """
    values, place, counts = np.unique(pvalues, return_inverse=True, return_counts=True)
    slopes = optimize.isotonic_regression(np.diff(values, prepend=0) * len(pvalues) / counts, weights=counts).x
    return _MOST_OVER_TEST * slopes[place]
