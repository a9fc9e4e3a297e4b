"""Constraints that the adaptive method puts on an fdr, whichever models produced it."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._compiled import compiled
from ..._stats import Z_GRID, support_line, two_sided_pvalues
from ..._types import Floats, Ints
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
_GRID_STEPS, _PLACES = np.gradient(Z_GRID), np.arange(len(Z_GRID))


def monotone(fdrs: Floats, density: Floats, centre: float) -> Floats:
    """Isotonic regression of `fdrs` along `Z_GRID` on each side of `centre`, weighted by the tests' `density`."""
    curves, size = fdrs.copy(), len(Z_GRID)
    split, weights = min(int(Z_GRID.searchsorted(centre)), size - 1), density * _GRID_STEPS + 1e-12
    for side in (_PLACES[: split + 1], _PLACES[: split - size - 1 : -1]):
        _pool_violators(curves, side, weights, np.empty((size, 3)))
    return curves


@compiled
def _pool_violators(curves: Floats, places: Ints, weights: Floats, pools: Floats) -> None:
    """Make each curve rise along `places`. A screen has too many short curves to hand them to scipy one by one."""
    for row in range(len(curves)):
        top = -1
        for index in range(len(places)):
            mean, weight, start = curves[row, places[index]], weights[places[index]], index
            while top >= 0 and pools[top, 0] > mean:
                mean = (pools[top, 0] * pools[top, 1] + mean * weight) / (pools[top, 1] + weight)
                weight, start, top = weight + pools[top, 1], int(pools[top, 2]), top - 1
            top += 1
            pools[top, 0], pools[top, 1], pools[top, 2] = mean, weight, start
        for index in range(len(places) - 1, -1, -1):
            top -= index < pools[top, 2]
            curves[row, places[index]] = pools[top, 0]


def guard_shift(z: Floats, strata: Strata, nulls: Sequence[Null]) -> Floats:
    """Where to read the fdr of `z` in a gene's strata, so that a null that has moved lists no test it left behind.

    A test between zero and the centre is read at the centre, and one beyond zero gains only a little distance.
    """
    if not any(each.centre for each in nulls):
        return z
    centre, width = (strata.in_pairs([getattr(each, name) for each in nulls]) for name in ("centre", "width"))
    side, shift = np.where(centre < 0, -1, 1), np.abs(centre)
    along = side * z
    left_behind = along + np.maximum(shift - _MOST_GAINED * width, 0)
    return side * np.where(along < 0, left_behind, np.maximum(along, shift))


def global_null_floor(evidence: Evidence, strata: Strata, generators: Sequence[AdaptiveGenerator]) -> float:
    """`fdr_floor` under the fitted nulls: a mixture has many chances to take a stray null for a few signals."""
    nulls = [each.null for each in generators]
    centre, width = (strata.in_pairs([getattr(each, name) for each in nulls]) for name in ("centre", "width"))
    return fdr_floor(two_sided_pvalues(strata.blend((guard_shift(evidence.z, strata, nulls) - centre) / width)))


def fdr_floor(pvalues: Floats) -> float:
    """The evidence that any of n tests is non-null, as the least over k of ``P(Poisson(3 n p₍ₖ₎) ≥ k)``."""
    expected = _DEPENDENCE * len(pvalues) * np.sort(pvalues)
    counts = np.flatnonzero(expected < np.arange(1, len(expected) + 1))
    return float(special.pdtrc(counts, expected[counts]).min(initial=1))


def fdr_ceiling(pvalues: Floats) -> Floats:
    """A ceiling for tests with these p-values, as a mixture alone makes little of a lone gene."""
    return _MOST_OVER_TEST * support_line(pvalues)
