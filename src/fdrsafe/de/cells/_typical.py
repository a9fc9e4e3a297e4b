"""The change in share of the typical gene.

Shares add up to 1, so when a few abundant genes rise, all others fall. With many cells that would make every gene a
discovery. So a gene must differ both from an equal share and from the typical gene that is detected as often.
"""

import numpy as np

from ..._types import Floats, Ints
from ._binomial import deviance_root, shifted
from ._contrast import Contrast

_GENES_A_KNOT = 1000
#: A gene counts half at this many standard deviations from the typical one, and soon after not at all.
_REACH = 3.5
_STEPS = 5
#: A log ratio is roughly normal from this precision on.
_STEADY = 4


def typical_change(found: Contrast) -> tuple[Floats, float]:
    """For each gene, the robust mean of the natural log ratios of like genes; and their spread beyond noise."""
    # Ties are broken by the values, so that not even rounding depends on the order of the genes.
    order = np.lexsort(found.ranks)
    count, ordered = max(len(order) // _GENES_A_KNOT, 1), found.among(order)
    knots, (spread, start) = np.arange(len(order)) * count // len(order), _spread(found)
    centres = _centres(ordered, knots, spread, start)
    levels = np.log(found.detected)
    return np.interp(levels, np.bincount(knots, levels[order]) / np.bincount(knots), centres), spread


def _spread(found: Contrast) -> tuple[float, float]:
    """Of the better measured log ratios: the standard deviation that noise does not explain, and the median."""
    bursts, chance = found.counts / found.dispersion, found.chance
    precision = bursts.sum(axis=0) * chance * (1 - chance) * found.slope**2
    steady = precision >= max(_STEADY, np.quantile(precision, 0.75))
    if np.count_nonzero(steady) < _STEADY:
        return 0.0, 0.0
    ratios = (
        np.log((bursts[0] + chance) / (bursts[1] + 1 - chance) * (1 - chance) / chance)[steady] / found.slope[steady]
    )
    noise, centre = 1 / precision[steady], float(np.median(ratios))
    # Half of the ratios should lie within 0.6745 standard deviations: each would do so from this variance on.
    return float(np.sqrt(max(np.median(((ratios - centre) / 0.6745) ** 2 - noise), 0))), centre


def _centres(found: Contrast, knots: Ints, spread: float, start: float) -> Floats:
    """The log ratio at which each knot's genes have, on balance, the counts that they should."""
    bursts = found.counts / found.dispersion
    total, centres = bursts.sum(axis=0), np.full(knots[-1] + 1, start)
    for _ in range(_STEPS):
        expected = shifted(found, centres[knots])
        precision = total * expected * (1 - expected) * found.slope**2
        counted = 1 / (1 + spread**2 * precision)
        counted /= 1 + np.square(np.square(deviance_root(bursts[0], total, expected) ** 2 * counted / _REACH**2))
        variance = 1 / np.maximum(np.bincount(knots, counted * precision), 1e-9)
        centres += np.clip(
            np.bincount(knots, counted * found.slope * (bursts[0] - expected * total)) * variance, -0.5, 0.5
        )
    # What chance explains is taken off.
    return centres * np.maximum(1 - variance / np.maximum(centres**2, 1e-18), 0)
