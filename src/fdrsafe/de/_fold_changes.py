"""Log2 fold changes with errors that a normal likelihood can stand on, also where a gene is absent on one side."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Floats
from ..read import FoldChanges

#: A side without counts is given at most this many.
_ABSENT_COUNT = 0.27
#: Beyond this z the posterior lies near the estimate, and what the likelihood does at zero matters less and less.
_FAR_FROM_ZERO = 4
NOT_SHARES = "there are no counts, and the tested values are not known to be shares of them"


class SideMeans(NamedTuple):
    """Sides × genes, the group first. Each mean is quasi-Poisson: ``units`` times a Poisson count."""

    means: Floats
    #: Each mean's variance divided by that mean.
    units: Floats

    def ratio(self, whose: str) -> FoldChanges:
        """The log2 ratio of the means."""
        means, errors = self._with_log_errors()
        how = f"ratio of the {whose}' means, with errors from their variances"
        return FoldChanges(np.log2(means[0] / means[1]), np.hypot(*errors) / np.log(2), how)

    def _with_log_errors(self) -> tuple[Floats, Floats]:
        """The means, with a small one for a side that has none; and the errors of their natural logarithms.

        The likelihood of few counts is skewed, so the errors are scaled until Wald's z is the likelihood ratio's.
        """
        means, units = self
        with np.errstate(divide="ignore", invalid="ignore"):
            counts = means / units
            pooled = counts.sum(axis=0) / (1 / units).sum(axis=0)
            z = np.sqrt(np.maximum(2 * special.xlogy(counts, means / pooled).sum(axis=0), 0))
            other = np.where(means[::-1] > 0, means[::-1], np.nan)
            means = np.where(means > 0, means, _ABSENT_COUNT * other * units / (other + units))
            variances = units / means
            wald = np.abs(np.log(means[0] / means[1])) / np.sqrt(variances.sum(axis=0))
            scale = np.where(z > 1e-3, wald / z, 1) ** (1 / (1 + (z / _FAR_FROM_ZERO) ** 4))
        return means, np.sqrt(variances) * scale
