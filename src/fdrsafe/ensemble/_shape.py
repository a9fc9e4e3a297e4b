"""Constraints that the adaptive method puts on an fdr, whichever models produced it."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from .._stats import benjamini_hochberg, two_sided_pvalues
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import Generator

_GATE = 3.0


def read_monotone(values: Floats, fdr: Floats, at: Floats) -> Floats:
    """Read at `at` the closest curve to `fdr` over the sorted `values` that never rises away from zero."""
    split = np.searchsorted(values, 0)
    sides = [
        optimize.isotonic_regression(part, increasing=rising).x if part.size else part
        for part, rising in ((fdr[:split], True), (fdr[split:], False))
    ]
    # Zero belongs to both sides, so it takes the higher of their ends.
    peak = max(side.max(initial=0) for side in sides)
    return np.interp(at, np.insert(values, split, 0), np.concatenate([sides[0], [peak], sides[1]]))


def nothing_here_floor(
    calibrated: Calibrated, strata: Strata, generators: Sequence[Generator], *, trust_narrow: bool
) -> float:
    """A least fdr for all tests, from the evidence that any of them is non-null.

    A mixture has many chances, in many strata, to take a stray null for a small group of signals. Simes's test of
    the global null counts those chances together. Its p-value is tiny wherever there is real signal.
    """
    scale = np.zeros(len(calibrated.z))
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        scale[genes] += weights * generator.null_scale
    pvalues = two_sided_pvalues(calibrated.z / (scale if trust_narrow else np.maximum(scale, 1)))
    return min(1.0, _GATE * float(benjamini_hochberg(pvalues).min()))
