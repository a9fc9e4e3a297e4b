"""One data set, sorted once, with the summaries that several families use."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._mixture import KNOTS, BatchAllowance, normal
from .._stats import two_sided_pvalues
from .._types import Floats, Ints, PValueFunction

NORMAL_IQR = 2 * float(special.ndtri(0.75))
_LARGE_SAMPLE = 500_000


def sorted_quantile(values: Floats, q: ArrayLike, start: ArrayLike = 0, stop: ArrayLike | None = None) -> Floats:
    """NumPy's default quantile of the sorted ``values[start:stop]``, without another sort."""
    first = np.asarray(start)
    last = np.asarray(len(values) if stop is None else stop) - 1
    position = np.asarray(q) * (last - first)
    steps = np.floor(position).astype(np.intp)
    low, high = values[first + steps], values[np.minimum(first + steps + 1, last)]
    return low + (position - steps) * (high - low)


def prefix_sums(values: Floats) -> Floats:
    """Sums of the first 0, 1, ..., N values."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


class Null(NamedTuple):
    """The best estimate of a sample's null."""

    centre: float = 0.0
    width: float = 1.0
    #: The density of ``(z − centre) / width`` along the knots.
    density: Floats = normal(KNOTS)
    allowance: BatchAllowance = BatchAllowance()


_STANDARD = Null()


class Statistics:
    """Finite statistics in increasing order, how to turn them into p-values, and what is known of their null."""

    def __init__(self, values: Floats, to_pvalues: PValueFunction = two_sided_pvalues, null: Null = _STANDARD) -> None:
        self.values = values
        self.null = null
        self.size = len(values)
        self._to_pvalues = to_pvalues

    def with_null(self, null: Null) -> "Statistics":
        return Statistics(self.values, self._to_pvalues, null)

    def quantile(self, q: ArrayLike) -> Floats:
        return sorted_quantile(self.values, q)

    @cached_property
    def robust_scale(self) -> float:
        """The standard deviation of a normal with this interquartile range."""
        low, high = self.quantile([0.25, 0.75])
        return float(high - low) / NORMAL_IQR

    @property
    def window_factor(self) -> float:
        """Efron's half-width, in standard deviations, of the window that holds mostly null tests."""
        return 1.0 if self.size > _LARGE_SAMPLE else 4.3 * float(np.exp(-0.26 * np.log10(self.size)))

    @cached_property
    def extreme_first(self) -> Ints:
        """The order of decreasing magnitude."""
        # A stable sort merges the two sorted halves in linear time.
        return np.argsort(-np.abs(self.values), kind="stable")

    @cached_property
    def sorted_pvalues(self) -> tuple[Floats, Ints]:
        """The p-values in increasing order, and the position of each in `values`."""
        pvalues = self._to_pvalues(self.values)
        order = np.argsort(pvalues, kind="stable")
        return pvalues[order], order
