"""Counts as a response that is nearly normal, with one meaning at every depth."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Mask
from ...read import Samples

_POWER = 0.25
#: The log of the means at which moments are tabulated, and of the points of their quadrature.
_LOG_MEANS = np.arange(-12, 24, 0.25)
_LOG_RATES = np.arange(-60, 4.1, 0.5)
#: The squared coefficient of variation that one cell adds to its sample, beyond Poisson noise.
CELL_NOISE = 0.5
#: A ratio of counts is steady from this expected count on, and a median of ratios from this many pools.
_STEADY_COUNT = 10
_FEWEST_POOLS = 10
#: The sides are levelled on genes with this expected count on each, if there are this many, by Tukey's biweight.
_LEVELLING_COUNT = 20
_LEVELLING_GENES = 50
_LEVELLING_REACH = 4
_LEVELLING_STEPS = 5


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


def size_factors(counts: Floats) -> Floats:
    """Each sample's median ratio to a typical one, over pools of genes that are large enough at its depth."""
    totals = np.maximum(counts.sum(axis=1), 1)
    typical = np.average((counts / totals[:, None]) ** _POWER, axis=0, weights=totals**0.5) ** (1 / _POWER)
    order = np.argsort(typical, kind="stable")
    shares, factors = typical[order] / np.sum(typical[order]), totals.copy()
    for sample, total in enumerate(totals):
        filled = np.cumsum(np.minimum(total * shares / _STEADY_COUNT, 1))
        starts = np.unique(filled.astype(int), return_index=True)[1]
        if len(starts) >= _FEWEST_POOLS:
            ratios = np.add.reduceat(counts[sample, order], starts) / np.maximum(
                np.add.reduceat(shares, starts), 1e-300
            )
            factors[sample] = np.median(ratios) or total
    return factors


def levelled(factors: Floats, counts: Floats, in_group: Mask) -> Floats:
    """The factors, with the group's scaled so that the typical gene's total is alike on both sides.

    A shallow sample's pools mix changed genes with unchanged ones. That biases one side's depths, and with many samples
    a slight bias makes every gene differ. Each side's total is deep enough to tell the genes apart.
    """
    totals = np.array([counts[side].sum(axis=0) for side in (in_group, ~in_group)])
    shares = np.array([factors[in_group].sum(), factors[~in_group].sum()]) / factors.sum()
    totals = totals[:, totals.sum(axis=0) * shares.min() >= _LEVELLING_COUNT]
    if totals.shape[1] < _LEVELLING_GENES:
        return factors
    # Sorted by depth, so that not even rounding depends on the order of the genes.
    totals = totals[:, np.lexsort((totals[0], totals.sum(axis=0)))]
    ratios = np.log(np.divide(*(totals + 0.5) / shares[:, None]))
    counting, deep = 1 / (totals.sum(axis=0) * shares.prod()), slice(-len(ratios) // 2, None)
    centre = np.median(ratios)
    between = (np.median(np.abs(ratios[deep] - centre)) / 0.6745) ** 2 - np.median(counting[deep])
    variances = counting + max(between, 0)
    for _ in range(_LEVELLING_STEPS):
        weights = np.maximum(1 - (ratios - centre) ** 2 / (_LEVELLING_REACH**2 * variances), 1e-6) ** 2 / variances
        centre = np.average(ratios, weights=weights)
    return np.where(in_group, factors * np.exp(centre), factors)


def cell_noise(samples: Samples) -> Floats:
    """What few cells add to the squared coefficient of variation of each of the design's samples."""
    rows = samples.design.rows
    return np.zeros(len(rows)) if samples.n_cells is None else CELL_NOISE / samples.n_cells[rows]


def working_response(
    values: Floats, factors: Floats, dispersion: float, per_cell: Floats, *, are_counts: bool
) -> Response:
    """The response of samples × genes.

    For counts it is ``(y + 1)^¼``, less its mean and over its slope in ``log μ``, for a negative binomial with the
    gene's mean at that sample's depth. A plain transformation would make shallow samples look lower.
    """
    if not are_counts:
        return Response(values, np.broadcast_to(0.0, values.shape), np.broadcast_to(1.0, values.shape), per_cell)
    depth = factors / np.exp(np.log(factors).mean())
    level = np.log(np.maximum(depth**-0.5 @ values, 0.1) / np.sum(depth**0.5))
    mean, square = (_power_mean(power, dispersion) for power in (_POWER, 2 * _POWER))
    slope = np.gradient(mean, _LOG_MEANS)
    place = np.log(depth)[:, None] + level
    expected, log_slope, log_variance = (
        np.interp(place, _LOG_MEANS, table) for table in (mean, np.log(slope), np.log((square - mean**2) / slope**2))
    )
    counts = np.exp(place, out=place)
    least = np.exp(log_variance, out=log_variance) / (1 + dispersion * counts)
    return Response(((values + 1) ** _POWER - expected) / np.exp(log_slope), least, least * counts, per_cell)


def _power_mean(power: float, dispersion: float) -> Floats:
    """``E (Y + 1)^power`` for a negative binomial at each tabulated mean, from its Laplace transform."""
    rates = np.exp(_LOG_RATES)[:, None]
    log_transform = -np.log1p(-dispersion * np.exp(_LOG_MEANS) * np.expm1(-rates)) / dispersion
    integrand = -np.expm1(log_transform) * np.exp(-rates) * rates**-power
    return 1 + power / special.gamma(1 - power) * integrand.sum(axis=0) * (_LOG_RATES[1] - _LOG_RATES[0])
