"""scanpy's tests, recomputed from sums over one side's cells so that a permutation is one matrix product."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from .._rows import with_data
from ._ranks import rank_columns
from ._survey import Totals


class Draw(NamedTuple):
    """How many cells are summed, and whether they stand for the group or for its reference."""

    size: int
    is_group: bool = True


class Shape(NamedTuple):
    """To first order, a statistic's null is ``scale * (N + bend * N² + shift)`` for a standard normal N."""

    scale: Floats | float
    bend: Floats
    shift: Floats


class Wilcoxon:
    """The rank-sum test of the `pool`, of whose `n_sampled` random cells `block` holds those with any value."""

    def __init__(self, block: sparse.csr_array, pool: Totals, n_sampled: int) -> None:
        self.pool, self.n_sampled = pool, n_sampled
        n, detected = float(pool.n_cells), pool.detected.astype(float)
        zeros = n - detected
        below_zeros = pool.negatives + (zeros + 1) / 2
        # Ranks count from that of the zeros, which then add nothing to a sum.
        ranks, tied = rank_columns(block, detected, zeros, 0.5 - below_zeros)
        self.addends = [with_data(block, ranks)]
        self._mean = (n + 1) / 2 - below_zeros
        among_detected = (detected**3 - detected) * (1 - tied)
        spread = np.maximum(3 * n * zeros * detected + among_detected, 1e-200)
        #: What `scores` may have been divided by: nothing, or scanpy's tie correction.
        self.variants = np.stack([np.ones(len(spread)), np.sqrt(spread / (n**3 - n))])
        self.offset, self._skew = _describe(self.addends[0], n_sampled, self._mean, n)

    def scores(self, sums: list[Floats], draw: Draw) -> Floats:
        """Scanpy's score of the drawn side, without tie correction."""
        n = self.pool.n_cells
        scores = sums[0] - (self._mean * draw.size).astype(sums[0].dtype)
        scores *= (draw.size * (n - draw.size) * (n + 1) / 12) ** -0.5
        return scores

    def shape(self, draw: Draw) -> Shape:
        skew = _skewness_of_sum(self._skew, draw.size, self.pool.n_cells)
        return Shape(self.variants[1], skew / 6, -skew / 6)


class Welch:
    """Welch's t, as the z with the same p-value. The arguments are those of `Wilcoxon`."""

    def __init__(self, block: sparse.csr_array, pool: Totals, n_sampled: int, *, overestimate: bool) -> None:
        self.pool, self.n_sampled = pool, n_sampled
        self._overestimate = overestimate
        self.addends = [block, with_data(block, block.data * block.data)]
        self.offset, self._skew = _describe(block, n_sampled, pool.sums / pool.n_cells, pool.n_cells)

    def scores(self, sums: list[Floats], draw: Draw) -> Floats:
        return t_to_z(*welch_t(sums[0], sums[1], self.pool, draw, overestimate=self._overestimate))

    def shape(self, draw: Draw) -> Shape:
        size, rest = draw.size, self.pool.n_cells - draw.size
        own, other = (1 / each for each in _divisors(draw, self.pool.n_cells, overestimate=self._overestimate))
        skew = _skewness_of_sum(self._skew, size, size + rest)
        # A large mean comes with a large variance, which holds t back.
        damping = self._skew / 2 * np.sqrt(rest / (size * (size + rest))) * (own - other * size / rest) / (own + other)
        return Shape(np.sqrt((1 / size + 1 / rest) / (own + other)), skew / 6 - damping, -skew / 6)


def prepare(test: str, block: sparse.csr_array, pool: Totals, n_sampled: int) -> Wilcoxon | Welch:
    if "wilcoxon" in test:
        return Wilcoxon(block, pool, n_sampled)
    return Welch(block, pool, n_sampled, overestimate="overestim" in test)


def welch_t(sums: Floats, squares: Floats, pool: Totals, draw: Draw, *, overestimate: bool) -> tuple[Floats, Floats]:
    """Scanpy's score of the drawn side, and its degrees of freedom, in the precision of `sums`."""
    size, rest, kind = draw.size, pool.n_cells - draw.size, sums.dtype
    own, other = _divisors(draw, pool.n_cells, overestimate=overestimate)
    # Squares below this are the rounding errors of the subtraction.
    floor = (np.finfo(kind).eps * pool.squares / pool.n_cells + 1e-25).astype(kind)
    rest_sums = pool.sums.astype(kind) - sums
    mean, rest_mean = sums * (1 / size), rest_sums * (1 / rest)
    error = np.maximum(squares - sums * mean, floor)
    error *= 1 / ((size - 1) * own)
    total = np.maximum(pool.squares.astype(kind) - squares - rest_sums * rest_mean, floor)
    total *= 1 / ((rest - 1) * other)
    total += error
    share = np.divide(error, total, out=error)
    mean -= rest_mean
    mean /= np.sqrt(total, out=total)
    return mean, 1 / (share * share * (1 / (own - 1)) + np.square(1 - share) * (1 / (other - 1)))


def _divisors(draw: Draw, n_cells: int, *, overestimate: bool) -> tuple[int, int]:
    """What the variances of the drawn side and of the other are divided by."""
    sizes = draw.size, n_cells - draw.size
    return (sizes[not draw.is_group],) * 2 if overestimate else sizes


def carry(scores: Floats, start: Shape, end: Shape) -> Floats:
    """Take draws from one null to the same quantiles of another, by Hall's (1992) cubic, which never turns back."""
    standard = scores / start.scale
    bent = (end.bend - start.bend) * standard
    return end.scale * (standard * (1 + bent * (1 + bent / 3)) + (end.shift - start.shift))


def _describe(addend: sparse.csr_array, n_sampled: int, pool_mean: Floats, n_cells: float) -> tuple[Floats, Floats]:
    """How many standard deviations a sample's mean lies from its pool's, and its skewness; 0 for a whole pool."""
    if n_sampled == n_cells:
        return np.zeros(addend.shape[1]), np.zeros(addend.shape[1])
    values = addend.data.astype(float)
    squares = values * values
    mean, second, third = (
        np.bincount(addend.indices, each, addend.shape[1]) / n_sampled for each in (values, squares, squares * values)
    )
    variance = np.maximum(second - mean**2, 1e-9 * second + 1e-100)
    return (mean - pool_mean) / variance**0.5, (third - 3 * mean * second + 2 * mean**3) / variance**1.5


def _skewness_of_sum(skew: Floats, size: int, n_cells: int) -> Floats:
    return skew * (n_cells - 2 * size) / (size * (n_cells - size) * n_cells) ** 0.5


def t_to_z(t: Floats, df: Floats) -> Floats:
    """The normal deviate of Student's t, by Hill's (1970) series: far quicker than the distribution function."""
    a = df - 0.5
    b = 48 * a * a
    y = a * np.log1p(t * t / df)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return np.copysign(((series + y + 3) / b + 1) * np.sqrt(y), t)


def straighten_wilcoxon(scores: Floats, detected: Ints, n_cells: int, size: int) -> Floats:
    """Bring uncorrected rank-sum scores close to N(0, 1), using nothing of a gene but its detection count.

    Divide by the spread that the zeros leave, then pull the long tail in.
    """
    n = float(n_cells)
    zeros = n - np.maximum(detected, 1)
    standard = scores / np.sqrt(1 - (zeros**3 - zeros) / (n**3 - n)).astype(scores.dtype)
    return pull_in_tail(standard, detected / n, n_cells, size)


def pull_in_tail(standard: Floats, rate: Floats, n_cells: int, size: int) -> Floats:
    """A rare gene's standardised rank sum behaves like a Poisson count: take the signed root of that one's deviance."""
    rate, share = np.clip(rate, 1 / n_cells, 0.5), size / n_cells
    skew = (1 - 2 * rate) * (1 - 2 * share) / np.sqrt(n_cells * rate * (1 - rate) * share * (1 - share))
    # The floor keeps the deviance accurate in single precision.
    excess = np.maximum(standard * skew.astype(standard.dtype), 0.01)
    return standard * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess


def cells_needed(statistics: Floats, detected: Ints, n_cells: int, size: int, *, welch: bool) -> Floats:
    """The fewest detected cells on a statistic's side that can produce it, signed; for values of 0 and up."""
    side = np.where(statistics > 0, size, n_cells - size)
    if welch:
        # With j detected cells among n, t² is at most j (n - 1) / (n - j) by Cauchy-Schwarz, and z is below t.
        squared = np.minimum(statistics**2, 1e12)
        return np.sign(statistics) * side * squared / (side - 1 + squared)
    rank_sum = np.abs(statistics) * np.sqrt(size * (n_cells - size) * (n_cells + 1) / 12) + side * detected / 2
    return np.sign(statistics) * rank_sum / ((n_cells + detected - 1) / 2)
