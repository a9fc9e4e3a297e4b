"""Telling Welch's t from Student's, and from other statistics, by the p-values beside it."""

import numpy as np
from scipy import optimize

from ..._stats import t_to_z, z_from_pvalues
from ..._types import Floats

#: Outside this range of |z|, t and z are too alike, or the p-value too coarse, to tell the degrees of freedom.
_TELLING = (1, 8)
_FEWEST_GENES = 10
_LOG_DF = (0, 16)
#: The error in z that rounding in a file explains, and the share of the genes that may exceed it.
_ROUNDING, _EXCEPTIONS = 0.002, 0.01


def is_welch(statistic: Floats, pvalues: Floats) -> bool:
    """Whether this is a t with degrees of freedom that differ from gene to gene."""
    z = np.abs(z_from_pvalues(pvalues, statistic))
    telling = (z > _TELLING[0]) & (z < _TELLING[1]) & np.isfinite(statistic)
    t, z = np.abs(statistic[telling]), z[telling]
    # No t is nearer zero than its z.
    if len(t) < _FEWEST_GENES or np.mean(t < z - _ROUNDING) > _EXCEPTIONS:
        return False

    def errors(log_df: float) -> Floats:
        return np.abs(t_to_z(t, np.full(len(t), np.exp(log_df))) - z)

    shared = optimize.minimize_scalar(lambda log_df: errors(log_df).mean(), bounds=_LOG_DF, method="bounded").x
    # The margin that grows with t - z is for the series, which is rough at few degrees of freedom.
    return bool(np.mean(errors(shared) > _ROUNDING + 0.02 * (t - z)) > _EXCEPTIONS)
