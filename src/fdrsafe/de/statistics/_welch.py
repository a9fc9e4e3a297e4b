"""Guarding Welch's t where the cells are not at hand.

When a small group has few or no cells with a rare gene, its variance estimate collapses and Welch's t is far too
large. Student's pooled t is then sound, and errs in the opposite case. So take whichever is smaller. The stored
scores and p-values are enough for that: together they give Welch's degrees of freedom, and those give the groups'
sizes and each gene's division of the variance.
"""

import numpy as np

from ..._stats import t_to_z
from ..._types import Floats

_MAX_DF = 1e6
#: Outside this range of |z|, t and z are too alike, or the p-value too small, to tell the degrees of freedom.
_INFORMATIVE = (0.5, 37)


def guarded_z(t: Floats, z: Floats) -> Floats:
    """The z of Welch's or of Student's t, whichever is nearer zero."""
    informative = (np.abs(z) > _INFORMATIVE[0]) & (np.abs(z) < _INFORMATIVE[1])
    if np.count_nonzero(informative) < 10:
        return z
    size, df = np.abs(z[informative]), _degrees_of_freedom(np.abs(t[informative]), np.abs(z[informative]))
    low, high = np.quantile(df[size >= min(1, np.median(size))], [0, 0.999])
    small, large = low + 1, max(high + 1 - low, low + 1)
    # Solve Welch and Satterthwaite's 1 / df = w² / (small - 1) + (1 - w)² / (large - 1) for the small group's
    # proportion w of the squared error. Two values fit the largest df; the lower one is the cautious choice.
    a, b = 1 / (small - 1), 1 / (large - 1)
    root = np.sqrt(np.maximum((a + b) / df - a * b, 0))
    w = np.clip(np.where(df > 0.99 * (large - 1), b - root, b + root) / (a + b), 0, 1)
    student = np.abs(t[informative]) * np.sqrt(small * large / (w * small**2 + (1 - w) * large**2))
    guarded = z.copy()
    guarded[informative] = np.copysign(np.minimum(size, student), z[informative])
    return guarded


def _degrees_of_freedom(t: Floats, z: Floats) -> Floats:
    low, high = np.zeros(len(t)), np.full(len(t), np.log(_MAX_DF))
    for _ in range(30):
        middle = (low + high) / 2
        too_few = t_to_z(t, np.exp(middle)) < z
        low, high = np.where(too_few, middle, low), np.where(too_few, high, middle)
    return np.exp(high)
