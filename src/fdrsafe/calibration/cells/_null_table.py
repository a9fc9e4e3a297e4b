"""Permuted statistics, counted by detection and by value, and the map from a statistic to z that they imply."""

import numpy as np
from scipy import special

from ..._stats import staggered, unsort
from ..._types import Floats, Ints

_RESOLUTION = 128
_LIMIT = 12
_LEVELS = 2 * _LIMIT * _RESOLUTION + 1
#: A shuffle's centre and width are those of its statistics held within ±2.5.
_CORE_LEVELS = (_LEVELS // 2 - 5 * _RESOLUTION // 2, _LEVELS // 2 + 5 * _RESOLUTION // 2)
#: Detection counts within this ratio share a row.
_ROW_RATIO = 1.08
_MIN_POOL = 20_000
#: Beyond the point with this many permuted values left, they are too few to be trusted alone.
_ANCHOR = 25
_TAIL_SHARE = 0.005


class NullTable:
    """Whole-number counts, so that neither the order of the genes nor their division into tiers matters.

    Every array that goes in or comes out has one value for each of the genes whose `detected` counts it was made with.
    """

    def __init__(self, n_cells: int, size: int, detected: Ints, n_shuffles: int) -> None:
        self._n_cells, self._size, self._detected = n_cells, size, detected
        rows = np.rint(np.log(np.maximum(detected, 1)) / np.log(_ROW_RATIO)).astype(np.intp)
        #: Each gene's pool.
        self.pool = _pools(np.bincount(rows) * n_shuffles)[rows]
        self._counts = np.zeros((self.pool.max() + 1, _LEVELS), dtype=np.int64)
        #: Each shuffle's sum of levels and of their squares, by pool.
        self._moments = np.zeros((2, len(self._counts), n_shuffles))

    def add(self, genes: Ints, shuffles: slice, null: Floats) -> None:
        """Count the shuffles × genes statistics of some genes, which are in the order of their pools."""
        pool, levels = self.pool[genes], _level(null)
        starts = np.flatnonzero(np.diff(pool, prepend=-1))
        core = np.clip(levels, *_CORE_LEVELS) - np.int32(_LEVELS // 2)
        exact = np.int32 if len(genes) < 2**31 // (_CORE_LEVELS[1] - _LEVELS // 2) ** 2 else np.int64
        for moments, values in zip(self._moments, (core, core * core), strict=True):
            moments[pool[starts], shuffles] += np.add.reduceat(values, starts, axis=1, dtype=exact).T
        levels += (pool - pool[0]).astype(np.int32) * _LEVELS
        counts = self._counts[pool[0] : pool[-1] + 1]
        counts += np.bincount(levels.ravel("K"), minlength=counts.size).reshape(counts.shape)

    def between_shuffles(self) -> tuple[Floats, Floats]:
        """For each gene's pool, the standard deviations between shuffles of the centre of z and of its log width.

        Genes move together, so these exceed what independent genes would give. Only that excess is returned.
        """
        n_genes = np.bincount(self.pool)
        mean, square = self._moments / n_genes[:, None]
        within = np.maximum(square - mean**2, 1)
        centre = mean.var(axis=1) / (mean.var(axis=1) + within.mean(axis=1))
        excess = np.array([centre - 1 / n_genes, np.log(within).var(axis=1) / 4 - 0.5 / n_genes])
        drift, wider = np.sqrt(np.maximum(excess, 0))[:, self.pool]
        return drift, wider

    def z(self, statistics: Floats) -> Floats:
        """Each gene's z, which grows with its statistic and changes smoothly with its detection count."""
        # A mean over distinct counts does not depend on the order of the genes, even in its rounding.
        distinct, count_of, weight = np.unique(self._detected, return_inverse=True, return_counts=True)
        log_count, pool = np.log(np.maximum(distinct, 1)), np.zeros(len(distinct), dtype=np.intp)
        pool[count_of] = self.pool
        centres = np.bincount(pool, log_count * weight) / np.bincount(pool, weight)
        position = np.interp(log_count, centres, np.arange(len(centres)))[count_of]
        below = position.astype(np.intp)
        near = np.stack([below, np.minimum(below + 1, len(centres) - 1)])
        first, second = _mid_z(self._counts, near, np.clip(statistics, -1e9, 1e9))
        lowest, highest = self._extremes(distinct)
        return np.clip(first + (position - below) * (second - first), lowest[count_of], highest[count_of])

    def sharpen(self, z: Floats, needed: Floats) -> Floats:
        """Raise `z` where counting alone proves that a statistic is rarer than the extrapolated tail says.

        It takes at least `needed` of the gene's detected cells on its side, in the group where that is positive and
        outside it where negative. The binomial tail bounds the chance of so many.
        """
        share = np.where(needed > 0, self._size, self._n_cells - self._size) / self._n_cells
        count = np.clip(np.ceil(np.abs(needed) - 1e-3), 0, self._detected)
        genes = np.flatnonzero(count > share * self._detected)
        chance = special.bdtrc(count[genes] - 1, self._detected[genes], share[genes])
        bound = np.zeros(len(z))
        bound[genes] = -special.ndtri(np.maximum(chance, 1e-300))
        return np.where(bound > np.maximum(np.abs(z), 2), np.copysign(bound, needed), z)

    def spread_z(self, statistics: Floats, tiebreak: Floats) -> Floats:
        """Values of z to fit to, which are N(0, 1) under the null although the statistics are discrete.

        Genes with one value are spread evenly over the p-values that it stands for.
        """
        pool, level = self.pool, _level(statistics)
        place = (pool * _LEVELS + level) * (self._n_cells + 1) + self._detected
        along = unsort(staggered(len(pool)), np.lexsort((statistics, tiebreak, place)))
        cumulative = np.cumsum(self._counts, axis=1)
        tied, through, total = self._counts[pool, level], cumulative[pool, level], cumulative[pool, -1]
        z = special.ndtri((through - tied * along) / total)
        in_tail = np.minimum(through, total - through + tied) < _ANCHOR
        return np.where(in_tail, np.nan, z)

    def _extremes(self, detected: Ints) -> tuple[Floats, Floats]:
        """The z of finding none of the detected cells in the group, or all: no outcome can be rarer."""

        def limit(room: int) -> Floats:
            count = np.minimum(detected, room)
            log_chance = special.gammaln(room + 1) - special.gammaln(room - count + 1)
            log_chance -= special.gammaln(self._n_cells + 1) - special.gammaln(self._n_cells - count + 1)
            return np.where(detected <= room, -special.ndtri_exp(log_chance - np.log(2)), np.inf)

        return -limit(self._n_cells - self._size), limit(self._size)


def _pools(totals: Ints) -> Ints:
    """Each row's pool: neighbours are merged, from the most detected down, until they have enough values."""
    starts, held = [], 0
    for row in reversed(range(len(totals))):
        held += totals[row]
        if held >= _MIN_POOL:
            starts.append(row)
            held = 0
    return np.searchsorted([0, *starts[-2::-1]], np.arange(len(totals)), side="right") - 1


def _level(statistics: Floats) -> Ints:
    levels = statistics * _RESOLUTION
    levels += _LIMIT * _RESOLUTION + 0.5
    return np.clip(levels, 0, _LEVELS - 1, out=levels).astype(np.int32)


def _mid_z(counts: Ints, pools: Ints, statistics: Floats) -> Floats:
    """The normal quantile of each statistic's mid-p in each of its `pools`."""
    upper = _log_survival(counts, pools, statistics)
    lower = _log_survival(counts[::-1, ::-1], len(counts) - 1 - pools, -statistics)
    # Each tail speaks for its own side of the median.
    return special.ndtri_exp(np.minimum(lower, np.log(0.5))) - special.ndtri_exp(np.minimum(upper, np.log(0.5)))


def _log_survival(table: Ints, pools: Ints, at: Floats) -> Floats:
    """Log of the upper mid-p. In the far tail it falls no faster than an exponential fitted to the near tail.

    An exponential is heavier than a normal or a Poisson tail, so this errs towards larger p-values.
    """
    # The filled levels of all pools are laid end to end.
    filled = np.flatnonzero(table := table.ravel())
    counts, pool = table[filled], filled // _LEVELS
    values = (filled - pool * _LEVELS) / _RESOLUTION - _LIMIT
    first = np.flatnonzero(np.diff(pool, prepend=-1))
    last, through = np.append(first[1:], len(pool)) - 1, np.cumsum(counts)
    beyond = through[last][pool] - through + counts
    total = beyond[first]
    log_p = np.log((beyond - counts / 2) / total[pool])
    start, anchor = (
        np.maximum(np.searchsorted(through - counts, through[last] - least, side="right") - 1, first)
        for least in (_TAIL_SHARE * total, _ANCHOR)
    )
    summed = np.cumsum(counts * values)
    mean_excess = (summed[last] - summed[start] + (counts * values)[start]) / beyond[start] - values[start]
    rate = np.minimum(1 / np.maximum(mean_excess, 1e-9), np.maximum(-special.ndtri_exp(log_p[anchor]), 1) + 0.25)
    for tail, slope in zip(map(slice, anchor, last + 1), rate, strict=True):
        log_p[tail] = np.maximum.accumulate(log_p[tail] + slope * values[tail]) - slope * values[tail]
    highest = values[last][pools]
    held = np.clip(at, values[first][pools], highest)
    # Counting the filled levels finds each statistic's neighbours without a search.
    left = np.cumsum(table > 0)[pools * _LEVELS + ((held + _LIMIT) * _RESOLUTION).astype(np.intp)] - 1
    slopes = np.diff(log_p, append=0) / np.maximum(np.diff(values, append=0), 1 / _RESOLUTION)
    return log_p[left] + (held - values[left]) * slopes[left] - rate[pools] * np.maximum(at - highest, 0)
