"""Coarse p-values: rounded, floored, discrete or from permutations. Each stands for an interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from ..._stats import staggered, z_from_pvalues
from ..._types import Floats, Ints, Mask

_MOST_PLACES = 12
#: Fewer tests than this at the smallest p-value are a repeated gene, not a floor.
_FLOOR_TIES = 3
#: Below this a tie is underflow, and a discovery wherever it lies.
_NEGLIGIBLE = 1e-30
#: A tie is widened if it needs this many times its interval; less is chance.
_CROWDED = 2
#: With fewer ties than this share among the other tests, a p-value of 1 is a placeholder and not a discrete test's.
_DISCRETE_SHARE = 0.1
#: The tests under a floor follow the trend of those up to this many times the floor, and no steeper one than this.
_TREND_SPAN = 3
_LEAST_EXPONENT = 0.05
#: A column ranks the tests under a floor if it ranks the others this well, and the floor is no higher than this.
_CONCORDANCE = 0.95
_HIGHEST_RANKED_FLOOR = 0.01
#: Rounding gives 1 half the tests of any other value, and k / B as many. Telling them apart takes this many a value.
_FULL_CELL = 0.75
_TESTS_A_CELL = 10


@dataclass(frozen=True)
class Intervals:
    """What is known of each test's exact p-value: it lies between `low` and `high`."""

    pvalues: Floats
    low: Floats
    high: Floats

    @property
    def floored(self) -> Mask:
        """The tests whose p-value is only known to be at most `high`."""
        return (self.low == 0) & (self.high > 0)


@dataclass(frozen=True)
class OnZScale:
    """P-values on the z scale."""

    #: Where each test's fdr is read.
    z: Floats
    #: The same with ties spread over their intervals, or None where nothing is tied.
    spread: Floats | None
    #: The tests under a floor that nothing tells apart.
    n_alike: int


def grid_step(pvalues: Floats) -> float:
    """The step of the grid that rounding or a number of permutations has put all p-values on; otherwise 0."""
    values = np.unique(pvalues[~np.isnan(pvalues)])
    if len(values) < 2:
        return 0.0
    gap = np.diff(values).min()
    steps = [1 / np.rint(1 / gap)] if gap > 10.0**-_MOST_PLACES else []
    for step in (*steps, *(10.0**-places for places in range(1, _MOST_PLACES + 1))):
        # Permutation p-values are often rounded in turn.
        tolerance = 0.01 if step in steps else 1e-3
        if step <= 1.1 * gap and np.abs(values / step - np.rint(values / step)).max() < tolerance:
            return 0.0 if ((values > 0) & (values < step / 2)).any() else float(step)
    return 0.0


def intervals_of(pvalues: Floats) -> Intervals:
    """The interval that each p-value stands for.

    A rounded value stands for half a step either way. Any other tie stands for the stretch down to the next smaller
    value, as a discrete test's p-value is the upper end of what it has seen. Where tests have different sets of
    possible values, that stretch is too short, so a tie reaches down until it is no denser than the tests below it.
    For the smallest value that is zero: a floor means "at most".
    """
    present = ~np.isnan(pvalues)
    values, which, counts = np.unique(pvalues[present], return_inverse=True, return_counts=True)
    low, high = pvalues.copy(), pvalues.copy()
    if len(values) > 1:
        low[present], high[present] = (edge[which] for edge in _edges(values, counts))
    return Intervals(pvalues, low, high)


def _edges(values: Floats, counts: Ints) -> tuple[Floats, Floats]:
    step = grid_step(values)
    rounded = step > 0 and np.isclose(np.log10(step), np.rint(np.log10(step)))
    coarse = (counts > 1) & (values > _NEGLIGIBLE)
    coarse[0] &= counts[0] >= _FLOOR_TIES
    if step and values[0] == 0 and (not rounded or _has_full_last_cell(values, counts, step)):
        # k of B permutations, without the observed one.
        low, high = values / (1 + step), (values + step) / (1 + step)
    elif rounded:
        low, high = np.maximum(values - step / 2, 0), np.minimum(values + step / 2, 1)
    else:
        low, high = np.where(coarse, np.append(0, values[:-1]), values), values
    needed = high * counts / np.cumsum(counts)
    low = np.where(coarse & (needed > _CROWDED * (high - low)), high - needed, low)
    low[0] = 0 if coarse[0] else low[0]
    others = counts[:-1]
    if values[-1] == 1 and others[others > 1].sum() < _DISCRETE_SHARE * others.sum():
        low[-1] = 1
    return low, high


def _has_full_last_cell(values: Floats, counts: Ints, step: float) -> bool:
    usual = counts[(values > 0.5) & (values < 1)].sum() * step / (0.5 - step) if step < 0.5 else 0
    return bool(values[-1] == 1 and usual >= _TESTS_A_CELL and counts[-1] > _FULL_CELL * usual)


def read_intervals(intervals: Intervals, signed: Floats, traits: Sequence[Floats]) -> OnZScale:
    """Two-sided p-values as z with the signs of `signed`, whatever the order of the rows.

    `traits` are all else that later steps know of each test, the most telling first. Ties are spread evenly over them.
    """
    pvalues, low, high = intervals.pvalues.copy(), intervals.low, intervals.high
    keys = [signed, *reversed(traits)]
    side, floored = np.sign(signed), intervals.floored
    rank, count = _places_in_ties(pvalues, side, keys)
    place = (rank + 0.5) / count
    spread = low + place * (high - low)
    n_alike = 0
    if floored.any():
        floor, exponent = high[floored].max(), _trend(intervals)
        ranked = floor <= _HIGHEST_RANKED_FLOOR and _ranks_like(np.abs(signed), pvalues)
        if ranked:
            place[floored] = (scipy.stats.rankdata(-np.abs(signed[floored])) - 0.5) / floored.sum()
        spread[floored] = floor * place[floored] ** (1 / exponent)
        # Here the density is the interval's mean, and so is the local fdr: floor × a^(1 / (1 − a)).
        typical = floor * np.exp(-1 / special.exprel(np.log(exponent)))
        pvalues[floored], n_alike = (spread[floored], 0) if ranked else (typical, int(floored.sum()))
    z = z_from_pvalues(pvalues, signed)
    # A fold change that was rounded to zero has lost its sign, so those go to each side in turn.
    lost_sign = (side == 0) & (spread < 1)
    if not (lost_sign | floored | ((count > 1) & (low < high))).any():
        return OnZScale(z, None, n_alike)
    turns = np.where(lost_sign, 1.0, signed)
    turns[np.flatnonzero(lost_sign)[np.lexsort([key[lost_sign] for key in (*keys, spread)])[1::2]]] = -1
    return OnZScale(z, z_from_pvalues(spread, turns), n_alike)


def _places_in_ties(pvalues: Floats, side: Floats, keys: Sequence[Floats]) -> tuple[Ints, Ints]:
    """Each test's rank among those of its p-value and sign, and their number. Like genes get ranks far apart."""
    order = np.lexsort((*keys, side, pvalues))
    starts = np.append(True, (np.diff(pvalues[order]) != 0) | (np.diff(side[order]) != 0))
    tie = np.cumsum(starts) - 1
    within = np.arange(len(order)) - np.flatnonzero(starts)[tie]
    rank, count = np.empty_like(order), np.empty_like(order)
    rank[order[np.lexsort((staggered(len(order))[within], tie))]] = within
    count[order] = np.bincount(tie)[tie]
    return rank, count


def _trend(intervals: Intervals) -> float:
    """The `a` for which the number of tests below p grows as ``p^a`` just above the floor: 1 for null tests alone."""
    high, floor = intervals.high, intervals.high[intervals.floored].max()
    edge = max(_TREND_SPAN * floor, high[high > floor].min(initial=1)) * (1 + 1e-9)
    # One more test above the floor, so that a few under it and none above are not taken as a steep trend.
    growth = (np.count_nonzero(high <= edge) + 1) / np.count_nonzero(high <= floor)
    return float(np.clip(np.log(growth) / np.log(edge / floor), _LEAST_EXPONENT, 1))


def _ranks_like(sizes: Floats, pvalues: Floats) -> bool:
    usable = ~np.isnan(sizes + pvalues)
    if len(np.unique(sizes[usable])) < 2:
        return False
    return bool(scipy.stats.spearmanr(sizes[usable], -pvalues[usable]).statistic >= _CONCORDANCE)
