"""Normalisation for composition: a robust mean of the log ratios of genes that are detected about as often.

Proportions add up to 1, so when a few abundant genes rise, all others fall. With many cells that would make every gene
a discovery. So a gene's log ratio must differ both from 0 and from this mean.
"""

import numpy as np

from ..._stats import quantile
from ..._types import Floats, Ints
from ._binomial import deviance_root, expected_part
from ._contrast import Contrast

_GENES_A_KNOT = 1000
#: A gene's weight halves at this many standard deviations from the mean, and soon after vanishes.
_HALF_WEIGHT = 3.5
_STEPS = 5
#: A log ratio is roughly normal from this precision on.
_LEAST_PRECISION = 4


def typical_change(found: Contrast) -> tuple[Floats, float]:
    """For each gene, the robust mean of the natural log ratios of like genes; and their spread beyond noise."""
    # Ties are broken by the values, so that not even rounding depends on the order of the genes.
    order = np.lexsort(found.ranks)
    count, ordered = max(len(order) // _GENES_A_KNOT, 1), found.among(order)
    knots, (spread, start) = np.arange(len(order)) * count // len(order), _spread(found)
    centres = _centres(ordered, knots, spread, start)
    levels = np.log(found.detected)
    edges = knots.searchsorted(np.arange(count + 1))
    return np.interp(levels, np.add.reduceat(levels[order], edges[:-1]) / np.diff(edges), centres), spread


def _spread(found: Contrast) -> tuple[float, float]:
    """Of the better measured log ratios: the standard deviation that noise does not explain, and the median."""
    effective, chance, precision = found.counts / found.dispersion, found.chance, found.precision
    precise = precision >= max(_LEAST_PRECISION, quantile(precision, 0.75))
    if np.count_nonzero(precise) < _LEAST_PRECISION:
        return 0.0, 0.0
    odds_ratios = (effective[0] + chance) / (effective[1] + 1 - chance) * (1 - chance) / chance
    ratios = np.log(odds_ratios)[precise] / found.slope[precise]
    noise, centre = 1 / precision[precise], quantile(ratios)
    # Half of the ratios should lie within 0.6745 standard deviations: each would do so from this variance on.
    return float(np.sqrt(max(quantile(((ratios - centre) / 0.6745) ** 2 - noise), 0))), centre


def _centres(found: Contrast, knots: Ints, spread: float, start: float) -> Floats:
    """For each knot, the common log ratio that solves its genes' weighted score equation, by Fisher scoring."""
    effective = found.counts / found.dispersion
    total, centres = effective.sum(axis=0), np.full(knots[-1] + 1, start)
    starts, squared_slope = knots.searchsorted(np.arange(len(centres))), found.slope**2
    for _ in range(_STEPS):
        expected = expected_part(found, centres[knots])
        precision = total * expected * (1 - expected) * squared_slope
        weights = 1 / (1 + spread**2 * precision)
        deviance = deviance_root(effective[0], total, expected) ** 2
        weights /= 1 + np.square(np.square(deviance * weights / _HALF_WEIGHT**2))
        variance = 1 / np.maximum(np.add.reduceat(weights * precision, starts), 1e-9)
        score = np.add.reduceat(weights * found.slope * (effective[0] - expected * total), starts)
        centres += np.clip(score * variance, -0.5, 0.5)
    # Positive-part shrinkage takes off what chance explains.
    return centres * np.maximum(1 - variance / np.maximum(centres**2, 1e-18), 0)
