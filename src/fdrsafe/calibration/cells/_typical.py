"""The change in share of the typical gene.

Shares add up to 1, so when a few abundant genes rise, all others fall. With many cells that would make every gene a
discovery. So a gene must differ both from an equal share and from the typical gene that is detected as often.
"""

import numpy as np

from ..._types import Floats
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
    bursts = found.counts / found.dispersion
    # Ties are broken by the values, so that not even rounding depends on the order of the genes.
    order = np.lexsort((bursts[0], bursts[1], found.detected))
    parts = np.array_split(order, max(len(order) // _GENES_A_KNOT, 1))
    spread, start = _spread(bursts, found.chance)
    centres = [_centre(bursts[:, part], found.chance[part], spread, start) for part in parts]
    places = [np.log(found.detected[part]).mean() for part in parts]
    return np.interp(np.log(found.detected), places, centres), spread


def _spread(bursts: Floats, chance: Floats) -> tuple[float, float]:
    """Of the better measured log ratios: the standard deviation that noise does not explain, and the median."""
    precision = bursts.sum(axis=0) * chance * (1 - chance)
    steady = precision >= max(_STEADY, np.quantile(precision, 0.75))
    if np.count_nonzero(steady) < _STEADY:
        return 0.0, 0.0
    ratios = np.log((bursts[0] + chance) / (bursts[1] + 1 - chance) * (1 - chance) / chance)[steady]
    noise, centre = 1 / precision[steady], float(np.median(ratios))
    spreads = np.append(0, np.geomspace(0.01, 3, 60))
    medians = np.median(np.abs(ratios - centre) / np.sqrt(noise + spreads[:, None] ** 2), axis=1)
    return float(np.interp(-0.6745, -medians, spreads)), centre


def _centre(bursts: Floats, chance: Floats, spread: float, start: float) -> float:
    total, centre = bursts.sum(axis=0), start
    for _ in range(_STEPS):
        expected = shifted(chance, centre)
        precision = total * expected * (1 - expected)
        counted = 1 / (1 + spread**2 * precision)
        counted /= 1 + (deviance_root(bursts[0], total, expected) ** 2 * counted / _REACH**2) ** 4
        variance = 1 / max(counted @ precision, 1e-9)
        centre += float(np.clip(counted @ (bursts[0] - expected * total) * variance, -0.5, 0.5))
    # What chance explains is taken off.
    return centre * max(1 - variance / max(centre**2, 1e-18), 0)
