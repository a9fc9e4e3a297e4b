"""Constraints that the adaptive method puts on an fdr, whichever models produced it."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from .._stats import benjamini_hochberg, between, two_sided_pvalues
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import AdaptiveGenerator
from ..models import Null

# Pure noise passes a floor of 0.05 with a chance of 0.05 over each factor: 1.7% and 0.05%.
_SIMES_FACTOR = 3
_CROWD_FACTOR = 100
_CROWD_LEVEL = 0.005
#: Correlated tests come in crowds by chance, so twice the expected count is taken as unremarkable.
_CROWD_INFLATION = 2
#: In widths of the null.
_MOST_GAINED = 0.25


def monotone_at(z: Floats, values: Floats, fdrs: Floats, centre: float) -> Floats:
    """At `z`, the closest curves to the rows of `fdrs`, over the sorted `values`, that fall away from `centre`."""
    split = int(np.searchsorted(values, centre))
    curves = np.concatenate([fdrs[:, :split], np.zeros((len(fdrs), 1)), fdrs[:, split:]], axis=1)
    for side in (curves[:, :split], curves[:, :split:-1]):
        for row in np.flatnonzero((side[:, 1:] < side[:, :-1]).any(axis=1)):
            side[row] = optimize.isotonic_regression(side[row]).x
    # The centre belongs to both sides, so it takes the higher of their ends.
    curves[:, split] = curves[:, max(split - 1, 0) : split + 2].max(axis=1)
    left, along = between(np.concatenate([values[:split], [centre], values[split:]]), z)
    return curves.take(left, axis=1) + along * np.diff(curves).take(left, axis=1)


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


def nothing_here_floor(calibrated: Calibrated, strata: Strata, generators: Sequence[AdaptiveGenerator]) -> float:
    """A least fdr for all tests, from the evidence that any of them is non-null.

    A mixture has many chances, in many strata, to take a stray null for a small group of signals. Two tests of the
    global null count those chances together: Simes's, for a few strong signals, and a count of small p-values, for
    a crowd of weak ones. Wherever there is real signal, one of them is tiny.
    """
    standard = np.zeros(len(calibrated.z))
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        null = generator.null
        standard[genes] += weights * (anchored(calibrated.z[genes], null) - null.centre) / generator.safe_width
    pvalues = two_sided_pvalues(standard)
    count = np.count_nonzero(pvalues <= _CROWD_LEVEL)
    crowd = special.pdtrc(count - 1, _CROWD_INFLATION * _CROWD_LEVEL * len(pvalues)) if count else 1
    return float(min(1, _SIMES_FACTOR * benjamini_hochberg(pvalues).min(), _CROWD_FACTOR * crowd))
