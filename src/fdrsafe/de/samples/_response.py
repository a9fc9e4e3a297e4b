"""Counts as a response that is nearly normal, with one meaning at every depth."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats

POWER = 0.25
#: The log of the means at which moments are tabulated, and of the points of their quadrature.
_LOG_MEANS = np.arange(-12, 24, 0.25)
_LOG_RATES = np.arange(-60, 4.1, 0.5)
#: The squared coefficient of variation that one cell adds to its sample, beyond Poisson noise.
CELL_NOISE = 0.5


class Response(NamedTuple):
    """Samples × genes."""

    #: For counts, about the log of each over its expectation.
    values: Floats
    #: The variance that counting causes, and that which a dispersion of 1 would add.
    least: Floats
    gain: Floats
    #: What few cells add to each sample's.
    per_cell: Floats

    def variances(self, dispersions: Floats, genes: slice) -> Floats:
        """What the values' variances should be with each sample's own dispersion, up to a factor for each gene."""
        return self.least[:, genes] + self.gain[:, genes] * dispersions[:, None] + self.per_cell[:, None]


def pooled_level(counts: Floats, depth: Floats, members: Floats, least: float = 0.1) -> Floats:
    """Sets × genes: the log mean count at a depth of 1, in the samples that each row of `members` marks.

    A sample has the weight ``√depth``: counting noise would ask for the depth, and variation between samples for 1.
    A set has at `least` so many counts.
    """
    return np.log(np.maximum(members * depth**-0.5 @ counts, least) / (members @ depth**0.5)[:, None])


def working_response(
    values: Floats, depth: Floats, dispersion: float, per_cell: Floats, *, are_counts: bool, level: Floats | None = None
) -> Response:
    """The response of samples × genes, around a log `level`: by default each gene's over all samples.

    For counts it is ``(y + 1)^¼``, less its mean and over its slope in ``log μ``, for a negative binomial with that
    level at the sample's `depth`. A plain transformation would make shallow samples look lower.
    """
    if not are_counts:
        return Response(values, np.broadcast_to(0.0, values.shape), np.broadcast_to(1.0, values.shape), per_cell)
    level = pooled_level(values, depth, np.ones((1, len(depth)))) if level is None else level
    mean, square = (_power_mean(power, dispersion) for power in (POWER, 2 * POWER))
    slope = np.gradient(mean, _LOG_MEANS)
    place = np.log(depth)[:, None] + level
    # The tables' places are evenly spaced, so they need no search.
    along = np.clip((place - _LOG_MEANS[0]) / (_LOG_MEANS[1] - _LOG_MEANS[0]), 0, len(_LOG_MEANS) - 1.000001)
    along -= (left := along.astype(np.intp))
    expected, log_slope, log_variance = (
        table.take(left) + along * np.diff(table).take(left)
        for table in (mean, np.log(slope), np.log((square - mean**2) / slope**2))
    )
    counts = np.exp(place, out=place)
    least = np.exp(log_variance, out=log_variance) / (1 + dispersion * counts)
    return Response(((values + 1) ** POWER - expected) / np.exp(log_slope), least, least * counts, per_cell)


def _power_mean(power: float, dispersion: float) -> Floats:
    """``E (Y + 1)^power`` for a negative binomial at each tabulated mean, from its Laplace transform."""
    rates = np.exp(_LOG_RATES)[:, None]
    log_transform = -np.log1p(-dispersion * np.exp(_LOG_MEANS) * np.expm1(-rates)) / dispersion
    integrand = -np.expm1(log_transform) * np.exp(-rates) * rates**-power
    return 1 + power / special.gamma(1 - power) * integrand.sum(axis=0) * (_LOG_RATES[1] - _LOG_RATES[0])
