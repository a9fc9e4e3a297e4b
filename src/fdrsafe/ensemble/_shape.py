"""Constraints that the adaptive method puts on an fdr, whichever models produced it."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from .._stats import benjamini_hochberg, two_sided_pvalues
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import Generator

# Pure noise passes a floor of 0.05 with a chance of 0.05 over each factor: 1.7% and 0.05%.
_SIMES_FACTOR = 3
_CROWD_FACTOR = 100
_CROWD_LEVEL = 0.005
#: Correlated tests come in crowds by chance, so twice the expected count is taken as unremarkable.
_CROWD_INFLATION = 2


def monotone(values: Floats, fdr: Floats) -> tuple[Floats, Floats]:
    """Knots and values of the closest curve to `fdr`, over the sorted `values`, that never rises away from zero."""
    split = np.searchsorted(values, 0)
    left, right = _rising(fdr[:split]), _rising(fdr[split:][::-1])[::-1]
    # Zero belongs to both sides, so it takes the higher of their ends.
    peak = max(left.max(initial=0), right.max(initial=0))
    return np.concatenate([values[:split], [0], values[split:]]), np.concatenate([left, [peak], right])


def _rising(fdr: Floats) -> Floats:
    return optimize.isotonic_regression(fdr).x if fdr.size else fdr


def nothing_here_floor(
    calibrated: Calibrated, strata: Strata, generators: Sequence[Generator], *, trust_narrow: bool
) -> float:
    """A least fdr for all tests, from the evidence that any of them is non-null.

    A mixture has many chances, in many strata, to take a stray null for a small group of signals. Two tests of the
    global null count those chances together: Simes's, for a few strong signals, and a count of small p-values, for
    a crowd of weak ones. Wherever there is real signal, one of them is tiny.
    """
    scale = np.zeros(len(calibrated.z))
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        scale[genes] += weights * generator.null_scale
    pvalues = two_sided_pvalues(calibrated.z / (scale if trust_narrow else np.maximum(scale, 1)))
    count = np.count_nonzero(pvalues <= _CROWD_LEVEL)
    crowd = special.pdtrc(count - 1, _CROWD_INFLATION * _CROWD_LEVEL * len(pvalues)) if count else 1
    return float(min(1, _SIMES_FACTOR * benjamini_hochberg(pvalues).min(), _CROWD_FACTOR * crowd))


def theoretical_floor(calibrated: Calibrated, strata: Strata, pi0: Floats) -> Floats:
    """Storey's q-value under N(0, 1), within each stratum, whose π0 is given.

    A null that has moved to one side would otherwise make unremarkable tests on the other side into discoveries.
    An fdr is normally above its q-value, so this changes nothing else.
    """
    floor = np.zeros(len(calibrated.z))
    for sample, genes, weights, share in zip(strata.samples, strata.genes, strata.weights, pi0, strict=True):
        sizes = np.abs(sample.values[sample.extreme_first])[::-1]
        qvalues = share * benjamini_hochberg(two_sided_pvalues(sizes))
        floor[genes] += weights * np.interp(np.abs(calibrated.z[genes]), sizes, qvalues)
    return floor
