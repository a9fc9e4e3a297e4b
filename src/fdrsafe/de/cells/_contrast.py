"""From one comparison's sums to each gene's counts on the two sides, and how they vary under the null.

Batches are combined as by Mantel and Haenszel (1959): each compares its own cells, and is weighted by its precision.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._stats import dense_ranks
from ..._types import Floats, Ints, Mask
from ...read import Split
from .._fold_changes import SideMeans
from ._moments import Moments, PoolSums, SideSums, WeightSums

#: Batches that are held as dense arrays at once.
_TOGETHER = 32
_TINY = 1e-300


class Contrast(NamedTuple):
    """Each gene's counts, and the moments of an overdispersed binomial for them."""

    #: Sides × genes, the group first: capped counts, as if the batches were one.
    counts: Floats
    #: The group's part of them under the null.
    chance: Floats
    #: Their variance over a binomial's.
    dispersion: Floats
    #: Their third moment over their second, in counts. Negative where most cells are near the cap.
    skew_scale: Floats
    #: How far the log ratio of the capped counts follows that of the proportions.
    slope: Floats
    detected: Floats
    #: Of the two sides' `counts` and of `detected`, which are quicker to sort by than the values.
    ranks: Ints
    #: The proportions, without a cap.
    shares: SideMeans

    @property
    def varies(self) -> Mask:
        return self.dispersion > 0

    @property
    def precision(self) -> Floats:
        """Of the natural log ratio of the proportions, under the null."""
        return (
            self.counts.sum(axis=0)
            / np.maximum(self.dispersion, _TINY)
            * self.chance
            * (1 - self.chance)
            * self.slope**2
        )

    def among(self, genes: Ints) -> "Contrast":
        if len(genes) == len(self.chance) and np.all(np.diff(genes) == 1):
            return self
        # Indexing would store the sides innermost, which slows every later sum over them.
        arrays: dict[str, Any] = {name: getattr(self, name).take(genes, axis=-1) for name in self._fields[:-1]}
        return self._replace(**arrays, shares=SideMeans(*(each.take(genes, axis=1) for each in self.shares)))


def information(group: WeightSums, other: WeightSums) -> Floats:
    """Each batch's precision for a gene that has counting noise alone; 0 where it lacks a side."""
    has_both = (group.n > 0) & (other.n > 0)
    return has_both / np.where(has_both, _over_square(group.ww_d, group) + _over_square(other.ww_d, other), 1)


def contrast(moments: Moments, name: str, split: Split) -> Contrast:
    sides = moments.side_weights(name, split)
    precision = information(*sides)
    used = np.flatnonzero(precision)
    total: Floats = np.zeros((1, 1))
    for batches in np.array_split(used, -(-len(used) // _TOGETHER)):
        group, other = (WeightSums(*(each[batches] for each in side)) for side in sides)
        terms = _terms(*moments.side_sums(name, split, batches), group, other, precision[batches])
        total = total + (terms[:, 0] if len(batches) == 1 else terms.sum(axis=1))

    # Single precision hides the rounding of sums, which depends on the chunks.
    total = total.astype(np.float32).astype(float)
    capped, uncapped, uncapped_variances = total[0:2], total[2:4], total[4:6]
    detected, variance, *averaged = total[6:]
    skew_scale, chance, slope = (
        np.divide(each, variance, out=np.full(len(each), 0.5), where=variance > 0) for each in averaged
    )
    counts = capped / np.array([1 - chance, chance])
    dispersion = variance / np.maximum(chance * (1 - chance) * counts.sum(axis=0), _TINY)
    # A side without counts has those of a gene that varies by counting alone.
    least = np.array([(precision**2 * _over_square(side.ww_d, side)).sum() for side in sides])[:, None]
    units = np.maximum(uncapped_variances / np.maximum(uncapped, _TINY), least / precision.sum())
    ranks = np.array([dense_ranks(each) for each in (*counts, detected)])
    means = SideMeans(uncapped, units)
    return Contrast(counts, chance, dispersion, skew_scale, np.minimum(slope, 1), detected, ranks, means)


def _terms(
    first: SideSums, second: SideSums, pool: PoolSums, group: WeightSums, other: WeightSums, precision: Floats
) -> Floats:
    """What each batch adds, as terms × batches × genes."""
    both, sides = WeightSums(*np.add(group, other)), ((first, group), (second, other))
    capped, uncapped = ([getattr(sums, name) / weights.w for sums, weights in sides] for name in "yv")
    chance = precision * _over_square(other.ww_d, other)

    mean = (first.y + second.y) / both.w
    squares = pool.yy - mean * (2 * pool.yw - mean * both.ww)
    squares = np.where(squares > 1e-10 * pool.yy, squares, 0)
    cubes = pool.yyy - mean * (3 * pool.yyw - mean * (3 * pool.yww - mean * both.www))
    # In counts: 1 for a gene that varies by counting alone.
    skew_scale = cubes / np.maximum(squares, _TINY) * both.ww_d / both.www_dd * (squares > 0)
    squares /= 1 - _over_square(both.ww, both)

    # Counting noise falls with a side's depth, and the rest of the variance with its number of cells.
    counting = np.minimum(pool.counting, squares)
    unit = counting / np.maximum(mean * both.ww_d, _TINY)
    variance = precision * unit * (chance * capped[0] + (1 - chance) * capped[1])
    variance += (
        precision**2 * (squares - counting) / both.ww * sum(_over_square(each.ww, each) for each in (group, other))
    )

    slope = np.sqrt(pool.counting * (first.v + second.v) * both.w / both.ww_d) / np.maximum(first.y + second.y, _TINY)
    uncapped_variances = [
        np.maximum(sums.vv - plain**2 * weights.ww, 0) * (precision / weights.w) ** 2
        for plain, (sums, weights) in zip(uncapped, sides, strict=True)
    ]
    by_precision = [precision * each for each in (*capped, *uncapped)]
    by_variance = [variance * each for each in (skew_scale, chance, slope)]
    return np.array([*by_precision, *uncapped_variances, pool.detected, variance, *by_variance])


def _over_square(values: Floats, side: WeightSums) -> Floats:
    return values / np.maximum(side.w**2, 1e-100)
