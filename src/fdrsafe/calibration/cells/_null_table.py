"""Permuted statistics, counted by detection and by value, and the map from a statistic to z that they imply."""

import numpy as np
from scipy import sparse, special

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
    """Whole-number counts, so that neither the order of the genes nor their division into blocks matters."""

    def __init__(self, n_cells: int, size: int, n_shuffles: int) -> None:
        self._n_cells, self._size = n_cells, size
        self._counts = np.zeros((int(_row(np.array(n_cells))) + 1, _LEVELS), dtype=np.int32)
        #: Each shuffle's sum of levels and of their squares, by row.
        self._moments = np.zeros((2, len(self._counts), n_shuffles))

    def add(self, detected: Ints, null: Floats) -> None:
        """Count permutations × genes statistics."""
        levels, rows = _level(null), _row(detected)
        np.add.at(self._counts.ravel(), (levels + rows * _LEVELS).ravel("K"), np.int32(1))
        # Sums of whole numbers this small are exact in double precision.
        by_row = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(self._counts), len(rows)))
        values = np.ascontiguousarray(np.clip(levels.T, *_CORE_LEVELS), dtype=float)
        self._moments += [by_row @ values, by_row @ (values * values)]

    def between_shuffles(self, detected: Ints) -> tuple[Floats, Floats]:
        """For each gene's pool, the standard deviations between shuffles of the centre of z and of its log width.

        Genes move together, so these exceed what independent genes would give. Only that excess is returned.
        """
        pool_of_row, pools = self._pools()
        n_genes = pools.sum(axis=1, keepdims=True) / self._moments.shape[2]
        starts = np.searchsorted(pool_of_row, np.arange(len(pools)))
        mean, square = np.add.reduceat(self._moments, starts, axis=1) / n_genes
        within = np.maximum(square - mean**2, 1)
        centre = mean.var(axis=1) / (mean.var(axis=1) + within.mean(axis=1))
        excess = np.array([centre - 1 / n_genes[:, 0], np.log(within).var(axis=1) / 4 - 0.5 / n_genes[:, 0]])
        drift, wider = np.sqrt(np.maximum(excess, 0))[:, pool_of_row[_row(detected)]]
        return drift, wider

    def z(self, statistics: Floats, detected: Ints) -> Floats:
        """Each gene's z, which grows with its statistic and changes smoothly with its detection count."""
        pool_of_row, pools = self._pools()
        log_count, pool = np.log(np.maximum(detected, 1)), pool_of_row[_row(detected)]
        # A mean over distinct counts does not depend on the order of the genes, even in its rounding.
        distinct, first, weight = np.unique(log_count, return_index=True, return_counts=True)
        centres = np.bincount(pool[first], distinct * weight) / np.bincount(pool[first], weight)
        position = np.interp(log_count, centres, np.arange(len(pools)))
        z = np.zeros(len(statistics))
        for index, counts in enumerate(pools):
            near = np.flatnonzero(np.abs(position - index) < 1)
            z[near] += (1 - np.abs(position[near] - index)) * _mid_z(counts, statistics[near])
        lowest, highest = self._extremes(detected)
        return np.clip(z, lowest, highest)

    def sharpen(self, z: Floats, needed: Floats, detected: Ints) -> Floats:
        """Raise `z` where counting alone proves that a statistic is rarer than the extrapolated tail says.

        It takes at least `needed` of the gene's detected cells on its side, in the group where that is positive and
        outside it where negative. The binomial tail bounds the chance of so many.
        """
        share = np.where(needed > 0, self._size, self._n_cells - self._size) / self._n_cells
        count = np.clip(np.ceil(np.abs(needed) - 1e-3), 0, detected)
        bound = -special.ndtri(np.maximum(special.bdtrc(count - 1, detected, share), 1e-300))
        return np.where(bound > np.maximum(np.abs(z), 2), np.copysign(bound, needed), z)

    def spread_z(self, statistics: Floats, detected: Ints, tiebreak: Floats) -> Floats:
        """Values of z to fit to, which are N(0, 1) under the null although the statistics are discrete.

        Genes with one value are spread evenly over the p-values that it stands for.
        """
        pool_of_row, pools = self._pools()
        pool, level = pool_of_row[_row(detected)], _level(statistics)
        along = unsort(staggered(len(pool)), np.lexsort((statistics, tiebreak, detected, level, pool)))
        tied, through, total = pools[pool, level], np.cumsum(pools, axis=1)[pool, level], pools.sum(axis=1)[pool]
        z = special.ndtri((through - tied * along) / total)
        in_tail = np.minimum(through, total - through + tied) < _ANCHOR
        return np.where(in_tail, np.nan, z)

    def _pools(self) -> tuple[Ints, np.ndarray]:
        """Merge neighbouring rows, from the most detected down, until each pool has enough values."""
        totals = self._counts.sum(axis=1)
        starts, held = [], 0
        for row in reversed(range(len(totals))):
            held += totals[row]
            if held >= _MIN_POOL:
                starts.append(row)
                held = 0
        starts = [0, *starts[-2::-1]]
        pool_of_row = np.searchsorted(starts, np.arange(len(totals)), side="right") - 1
        return pool_of_row, np.add.reduceat(self._counts, starts, axis=0, dtype=np.int64)

    def _extremes(self, detected: Ints) -> tuple[Floats, Floats]:
        """The z of finding none of the detected cells in the group, or all: no outcome can be rarer."""

        def limit(room: int) -> Floats:
            count = np.minimum(detected, room)
            log_chance = special.gammaln(room + 1) - special.gammaln(room - count + 1)
            log_chance -= special.gammaln(self._n_cells + 1) - special.gammaln(self._n_cells - count + 1)
            return np.where(detected <= room, -special.ndtri_exp(log_chance - np.log(2)), np.inf)

        return -limit(self._n_cells - self._size), limit(self._size)


def _row(detected: Ints) -> Ints:
    return np.rint(np.log(np.maximum(detected, 1)) / np.log(_ROW_RATIO)).astype(np.intp)


def _level(statistics: Floats) -> Ints:
    return np.clip(statistics * _RESOLUTION + (_LIMIT * _RESOLUTION + 0.5), 0, _LEVELS - 1).astype(np.intp)


def _mid_z(counts: np.ndarray, statistics: Floats) -> Floats:
    """The normal quantile of each statistic's mid-p in one pool."""
    levels = np.flatnonzero(counts)
    values, counts = levels / _RESOLUTION - _LIMIT, counts[levels]
    upper = _log_survival(values, counts, statistics)
    lower = _log_survival(-values[::-1], counts[::-1], -statistics)
    # Each tail speaks for its own side of the median.
    return special.ndtri_exp(np.minimum(lower, np.log(0.5))) - special.ndtri_exp(np.minimum(upper, np.log(0.5)))


def _log_survival(values: Floats, counts: np.ndarray, at: Floats) -> Floats:
    """Log of the upper mid-p. In the far tail it falls no faster than an exponential fitted to the near tail.

    An exponential is heavier than a normal or a Poisson tail, so this errs towards larger p-values.
    """
    total = counts.sum()
    beyond = np.cumsum(counts[::-1])[::-1]
    log_p = np.log((beyond - counts / 2) / total)
    start, anchor = (max(int(np.count_nonzero(beyond >= least)) - 1, 0) for least in (_TAIL_SHARE * total, _ANCHOR))
    mean_excess = counts[start:] @ (values[start:] - values[start]) / beyond[start]
    rate = min(1 / max(mean_excess, 1e-9), max(-special.ndtri_exp(log_p[anchor]), 1) + 0.25)
    log_p[anchor:] = np.maximum.accumulate(log_p[anchor:] + rate * values[anchor:]) - rate * values[anchor:]
    return np.interp(at, values, log_p) - rate * np.maximum(at - values[-1], 0)
