"""Counts as a response that is nearly normal, with one meaning at every depth."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Ints
from ...sources import Samples

_POWER = 0.25
#: The log of the means at which moments are tabulated, and of the points of their quadrature.
_LOG_MEANS = np.arange(-12, 24, 0.25)
_LOG_RATES = np.arange(-60, 4.1, 0.5)
#: The squared coefficient of variation that one cell adds to its sample, beyond Poisson noise.
_CELL_NOISE = 0.5
#: A ratio of counts is steady from this expected count on, and a median of ratios from this many genes.
_STEADY_COUNT = 10
_STEADY_GENES = 100


class Response(NamedTuple):
    """Samples × genes."""

    #: For counts, about the log of each over its expectation.
    values: Floats
    #: What each value's variance should be, up to a factor for each gene.
    variances: Floats
    #: Each gene's level of expression, on a log scale for counts.
    level: Floats


def size_factors(counts: Floats) -> Floats:
    """Each sample's median ratio to a typical one. A sample too shallow for that goes by its total."""
    totals = np.maximum(counts.sum(axis=1), 1)
    typical = np.average((counts / totals[:, None]) ** _POWER, axis=0, weights=totals**0.5) ** (1 / _POWER)
    ratios = np.full(len(counts), np.nan)
    for sample, expected in enumerate(totals[:, None] * typical):
        if np.count_nonzero(steady := expected >= _STEADY_COUNT) >= _STEADY_GENES:
            ratios[sample] = np.median(counts[sample, steady] / expected[steady])
    known = ratios > 0
    return totals * np.where(known, ratios, np.median(ratios[known]) if known.any() else 1)


def respond(samples: Samples, values: Floats, factors: Floats, rows: Ints, dispersion: float) -> Response:
    """The response of these `rows` of `values`.

    For counts it is ``(y + 1)^¼``, less its mean and over its slope in ``log μ``, for a negative binomial with the
    gene's mean at that sample's depth. A plain transformation would make shallow samples look lower.
    """
    values = values[rows]
    per_cell = np.zeros((len(rows), 1)) if samples.n_cells is None else _CELL_NOISE / samples.n_cells[rows, None]
    if not samples.are_counts:
        return Response(values, np.broadcast_to(dispersion / 10 + per_cell, values.shape), values.mean(axis=0))
    depth = factors[rows] / np.exp(np.log(factors[rows]).mean())
    level = np.log(np.maximum(depth**-0.5 @ values, 0.1) / np.sum(depth**0.5))
    mean, square = (_power_mean(power, dispersion) for power in (_POWER, 2 * _POWER))
    slope = np.gradient(mean, _LOG_MEANS)
    place = np.log(depth)[:, None] + level
    expected, log_slope, log_variance = (
        np.interp(place, _LOG_MEANS, table) for table in (mean, np.log(slope), np.log((square - mean**2) / slope**2))
    )
    return Response(((values + 1) ** _POWER - expected) / np.exp(log_slope), np.exp(log_variance) + per_cell, level)


def _power_mean(power: float, dispersion: float) -> Floats:
    """``E (Y + 1)^power`` for a negative binomial at each tabulated mean, from its Laplace transform."""
    rates = np.exp(_LOG_RATES)[:, None]
    log_transform = -np.log1p(-dispersion * np.exp(_LOG_MEANS) * np.expm1(-rates)) / dispersion
    integrand = -np.expm1(log_transform) * np.exp(-rates) * rates**-power
    return 1 + power / special.gamma(1 - power) * integrand.sum(axis=0) * (_LOG_RATES[1] - _LOG_RATES[0])
