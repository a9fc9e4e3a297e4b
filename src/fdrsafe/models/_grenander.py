"""Grenander's decreasing density of p-values, for many null scales on one set of statistics."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._types import Floats, Ints, Mask

_EPSILON = np.finfo(float).eps
_NEAR_FLOOR = 7  # null standard deviations at which p-values approach the floor


class Majorant(NamedTuple):
    """The least concave majorant: its corners, and how many tests take each of its slopes."""

    pvalues: Floats
    heights: Floats
    slopes: Floats
    #: Tests ``bounds[i]:bounds[i + 1]``, most extreme first, take ``slopes[i]``.
    bounds: Ints


def null_pvalues(magnitudes: Floats, scale: float) -> Floats:
    """Two-sided p-values of decreasing `magnitudes` under a zero-mean normal, floored at machine epsilon.

    The subtraction rounds them to multiples of epsilon, as R's are. That decides which tests are at the floor.
    """
    # Rounding can reverse the p-values of magnitudes that differ in the last digit.
    return np.maximum.accumulate(np.maximum(2 - 2 * special.ndtr(magnitudes / scale), _EPSILON))


class Grenander:
    """The distribution function of p-values from decreasing `magnitudes`, for any scale from `smallest_scale` up.

    P-values under a wider null are a concave function of those under a narrower one. So a corner of the majorant
    under any scale is also a corner under the smallest, and one pass over all tests finds the few hundred
    candidates that serve every model.
    """

    def __init__(self, magnitudes: Floats, smallest_scale: float) -> None:
        last = np.flatnonzero(np.append(magnitudes[1:] != magnitudes[:-1], True))
        self._distinct = magnitudes[last]
        self._counts = np.append(0, last + 1)
        self._ecdf = self._counts[1:] / len(magnitudes)
        extreme = min(int(np.sum(self._distinct > _NEAR_FLOOR * smallest_scale)), len(last) - 1)
        rest = np.arange(extreme, len(last))
        pvalues = null_pvalues(self._distinct[extreme:], smallest_scale)
        distinct = _last_of_ties(pvalues)
        corners = _corners(pvalues[distinct], self._ecdf[extreme:][distinct])[0]
        self._candidates = np.concatenate([np.arange(extreme), rest[distinct][corners]])

    def majorant(self, scale: float, pi0: float) -> Majorant:
        """The majorant of the distribution function, capped by the line ``(1 - pi0) + pi0 * p``."""
        points = self._candidates
        pvalues = null_pvalues(self._distinct[points], scale)
        # The function first meets the cap between two candidates. From there on, the majorant is the cap.
        first = int(np.argmax((self._ecdf[points] >= (1 - pi0) + pi0 * pvalues) & _last_of_ties(pvalues)))
        between = np.arange(points[first - 1] + 1 if first else 0, points[first] + 1)
        points = np.concatenate([points[:first], between])
        pvalues = np.concatenate([pvalues[:first], null_pvalues(self._distinct[between], scale)])
        kept = _last_of_ties(pvalues) & (pvalues < 1)
        points, pvalues = points[kept], pvalues[kept]
        ecdf = self._ecdf[points]
        capped = np.flatnonzero(ecdf >= (1 - pi0) + pi0 * pvalues)
        stop = capped[0] + 1 if capped.size else len(points)

        x = np.concatenate([[0], pvalues[:stop], [1]])
        y = np.concatenate([[0], ecdf[:stop], [1]])
        y[-2] = (1 - pi0) + pi0 * x[-2]
        corners, slopes = _corners(x, y)
        inner = corners[1:-1]
        # A test on a corner takes the slope to its right, unless its p-value is floored.
        starts = self._counts[points[inner - 1] + (x[inner] <= _EPSILON)]
        return Majorant(x[corners], y[corners], slopes, np.concatenate([[0], starts, self._counts[-1:]]))


def _last_of_ties(pvalues: Floats) -> Mask:
    last = np.ones(len(pvalues), dtype=bool)
    np.greater(pvalues[1:], pvalues[:-1], out=last[:-1])
    return last


def _corners(x: Floats, y: Floats) -> tuple[Ints, Floats]:
    """Positions of the corners of the least concave majorant, ends included, and the slopes between them."""
    if len(x) < 2:
        return np.arange(len(x)), np.empty(0)
    widths = x[1:] - x[:-1]
    fit = optimize.isotonic_regression((y[1:] - y[:-1]) / widths, weights=widths, increasing=False)
    return fit.blocks, fit.x[fit.blocks[:-1]]
