"""Recovering from a table of rank-sum tests how large its groups were, and how often each gene was detected.

With tie correction, the score of a rare gene in a small group has a far longer tail than its p-value assumes. These
numbers say how much longer.
"""

import numpy as np
from scipy import optimize

from ..._types import Floats
from .._comparison import Detection

_MIN_GENES = 30
#: Below this detection rate, the ranks among the detected cells add little to the score.
_RARE = 0.25
#: Shares are printed to two or three decimals, so a smaller difference is mostly rounding.
_LEAST_DIFFERENCE = 0.01
#: The median error, in the log of z², beyond which the test was not a tie-corrected one.
_MISFIT = 0.2
#: A smaller score is mostly the continuity correction, and a larger one comes from a p-value near underflow.
_SMALLEST_Z, _LARGEST_Z = 0.5, 30


def from_shares(z: Floats, in_group: Floats, in_reference: Floats) -> Detection | None:
    """From the shares of cells with each gene. For a rare gene the score is that of a test of two proportions."""
    difference = in_group - in_reference
    telling = (np.maximum(in_group, in_reference) < _RARE) & (np.abs(difference) > _LEAST_DIFFERENCE)
    telling &= (np.abs(z) > _SMALLEST_Z) & (np.abs(z) < _LARGEST_Z)
    if np.count_nonzero(telling) < _MIN_GENES or np.isnan(difference[~np.isnan(z)]).any():
        return None

    def rates(sizes: Floats) -> Floats:
        return (sizes[0] * in_group + sizes[1] * in_reference) / sizes.sum()

    def errors(log_sizes: Floats) -> Floats:
        rate = rates(np.exp(log_sizes))[telling]
        return np.log(rate * (1 - rate) * np.exp(-log_sizes).sum() * (z[telling] / difference[telling]) ** 2)

    fit = optimize.least_squares(errors, [5, 5], bounds=(0, 18), loss="soft_l1", f_scale=0.05)
    if np.median(np.abs(fit.fun)) > _MISFIT:
        return None
    sizes = np.rint(np.exp(fit.x))
    return Detection(int(sizes[0]), int(sizes.sum()), rates(sizes), np.sign(difference))


def from_rank_sums(z: Floats, u: Floats) -> Detection | None:
    """From Mann and Whitney's U, whose mean gives the product of the groups' sizes and whose spread gives the ties."""
    tested = np.isfinite(z + u)
    size = np.abs(np.where(tested, z, np.nan))
    if np.count_nonzero(size > 1) < _MIN_GENES:
        return None
    centre = float(np.median(u[size <= np.nanquantile(size, 0.002)]))
    # A paired test reports the smaller of two sums, and a few samples have exact p-values.
    if centre < 100 or not 0.02 < np.mean(u[size > 1] > centre) < 0.98:
        return None
    variance = (np.maximum(np.abs(u - centre) - 0.5, 0) / np.maximum(size, 1e-9)) ** 2
    untied = variance[(size > 1) & (size < _LARGEST_Z)].max(initial=1)
    n_cells = max(6 * untied / centre - 1, np.sqrt(8 * centre))
    smaller = (n_cells - np.sqrt(max(n_cells**2 - 8 * centre, 0))) / 2
    rate = 1 - np.cbrt(1 - np.minimum(variance / untied, 1))
    # A score of about zero tells nothing of its spread.
    rate[size <= 0.01] = np.median(rate[size > 0.01])
    # Which group was the smaller is not known, so every gene is taken to lean towards it.
    return Detection(max(round(smaller), 1), round(n_cells), rate, np.ones(len(z)))
