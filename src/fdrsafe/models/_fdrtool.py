"""Strimmer's fdrtool (2008): a zero-mean normal null over a decreasing density of p-values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._stats import unsort
from .._types import Floats
from ._fits import ZERO_IQR, Fits, Params, require
from ._grenander import Grenander, Majorant, null_pvalues
from ._statistics import NORMAL_IQR, Statistics, prefix_sums, sorted_quantile
from ._truncated import centred_scale, searched_scale

DEFAULTS = {"cutoff_method": "fndr", "pct0": 0.75}
_SEARCH_FACTOR = 1000
_MIN_TESTS = 200
_MIN_INSIDE = 10


class _Inside(NamedTuple):
    """What each setting's null is fitted to, and the range in which its scale is sought."""

    cutoff: Floats
    proportion: Floats
    mean_square: Floats
    lowest: Floats
    highest: Floats


class FdrtoolFits(Fits):
    """All cutoffs and null scales as array operations, then one small majorant each.

    R warns about too few statistics, and the ensemble counts a warning as a failure. With ``strict=False`` the
    fit goes on and the words are kept in `caution`.
    """

    def __init__(self, sample: Statistics, settings: Sequence[Params], *, strict: bool = True) -> None:
        super().__init__(sample, settings)
        self.caution = ""
        self._reported: dict[int, tuple[float, float, Majorant | None]] = {}
        if not sample.robust_scale > 0:
            self.fail(slice(None), ZERO_IQR)
            return
        self._magnitudes = np.abs(sample.values[sample.extreme_first])
        with np.errstate(all="ignore"):
            n_inside = self._fit_nulls(self._cutoffs(settings))
        for doubtful, reason in (
            (np.full(len(settings), sample.size < _MIN_TESTS), f"fewer than {_MIN_TESTS} statistics"),
            (n_inside < _MIN_INSIDE, f"fewer than {_MIN_INSIDE} statistics inside the cutoff"),
        ):
            if strict:
                self.fail(doubtful, reason)
            elif doubtful.any():
                self.caution = reason

    @staticmethod
    def check(params: Params) -> None:
        methods = ("fndr", "pct0", "locfdr")
        require(params, "cutoff_method", params["cutoff_method"] in methods, f"one of {methods}")
        require(params, "pct0", 0 < params["pct0"] <= 1, "above 0 and at most 1")

    def _cutoffs(self, settings: Sequence[Params]) -> Floats:
        increasing = self._magnitudes[::-1].copy()
        methods = np.array([params["cutoff_method"] for params in settings])
        cutoffs = sorted_quantile(increasing, [params["pct0"] for params in settings])
        cutoffs[methods == "locfdr"] = self.sample.window_factor * self.sample.robust_scale
        if "fndr" in methods:
            cutoffs[methods == "fndr"] = _fndr_cutoff(increasing, self.sample.robust_scale)
        return cutoffs

    def _fit_nulls(self, cutoffs: Floats) -> np.ndarray:
        """Set each null's scale and π0 from the statistics inside its cutoff, and return how many those are."""
        values = self.sample.values
        start, stop = np.searchsorted(values, -cutoffs), np.searchsorted(values, cutoffs, side="right")
        n_inside = stop - start
        start = np.minimum(start, len(values) - 1)
        low, high = sorted_quantile(values, [[0.25], [0.75]], start, np.maximum(stop, start + 1))
        guess = (high - low) / NORMAL_IQR
        self.fail(~(guess > 0), "the statistics inside the cutoff have no spread")
        mean_square = prefix_sums(self._magnitudes[::-1] ** 2)[n_inside] / n_inside
        self._inside = _Inside(
            cutoffs, n_inside / len(values), mean_square, guess / _SEARCH_FACTOR, guess * _SEARCH_FACTOR
        )
        self.null_scale = np.clip(centred_scale(mean_square, cutoffs), self._inside.lowest, self._inside.highest)
        self.pi0 = _pi0(self._inside.proportion, cutoffs, self.null_scale)
        return n_inside

    def reported(self, index: int) -> tuple[float, float, Majorant | None]:
        """The scale, π0 and majorant where R's search for the scale stops, up to 1e-4 short of the optimum.

        That is too little to matter for scoring, but it can move a single test across a step of the fdr.
        """
        if index not in self._reported:
            cutoff, proportion, mean_square, lowest, highest = (float(part[index]) for part in self._inside)
            scale = searched_scale(mean_square, cutoff, lowest, highest)
            pi0 = float(_pi0(proportion, cutoff, scale))
            majorant = Grenander(self._magnitudes, scale).majorant(scale, pi0) if pi0 < 1 else None
            self._reported[index] = scale, pi0, majorant
        return self._reported[index]

    def fdr(self, index: int) -> Floats:
        _, pi0, majorant = self.reported(index)
        if majorant is None:
            return np.ones(self.sample.size)
        return unsort(np.repeat(_levels(majorant, pi0), np.diff(majorant.bounds)), self.sample.extreme_first)

    def qvalues(self, index: int) -> Floats:
        """``π0 p / F(p)``, with `F` the majorant of the p-values' distribution function."""
        scale, pi0, majorant = self.reported(index)
        if majorant is None:
            return np.ones(self.sample.size)
        pvalues = null_pvalues(self._magnitudes, scale)
        heights = np.interp(pvalues, majorant.pvalues, majorant.heights)
        return unsort(np.minimum(1, pi0 * pvalues / heights), self.sample.extreme_first)

    def squared_errors(self, truth: Floats) -> Floats:
        errors = np.where(self.succeeded, np.sum((1 - truth) ** 2), np.nan)
        if (with_signal := np.flatnonzero(self.succeeded & (self.pi0 < 1))).size:
            grenander = Grenander(self._magnitudes, self.null_scale[with_signal].min())
            sums, total_square = prefix_sums(truth[self.sample.extreme_first]), truth @ truth
            for index in with_signal.tolist():
                majorant = grenander.majorant(self.null_scale[index], self.pi0[index])
                levels, start, stop = _levels(majorant, self.pi0[index]), majorant.bounds[:-1], majorant.bounds[1:]
                errors[index] = levels @ (levels * (stop - start) - 2 * (sums[stop] - sums[start])) + total_square
        return np.maximum(errors, 0) / self.sample.size


def _pi0(inside: ArrayLike, cutoff: ArrayLike, scale: ArrayLike) -> Floats:
    return np.minimum(1, inside / special.erf(np.divide(cutoff, scale) / np.sqrt(2)))


def _levels(majorant: Majorant, pi0: float) -> Floats:
    """The fdr on each of the majorant's steps."""
    return pi0 / np.maximum(majorant.slopes, pi0)


def _fndr_cutoff(magnitudes: Floats, scale: float) -> float:
    """Shrink the cutoff for as long as that lowers the false non-discovery rate of a rough null."""
    size = len(magnitudes)
    lambdas = np.arange(19) * 0.05
    at_least = np.searchsorted(magnitudes, -scale * special.ndtri(lambdas / 2), side="right") / size
    rough_pi0 = float(sorted_quantile(np.sort(np.minimum(at_least / (1 - lambdas), 1)), 0.1))

    def rate(cutoff: float) -> float:
        below = np.searchsorted(magnitudes, cutoff) / size
        return max(0, 1 - rough_pi0 * special.erf(cutoff / scale / np.sqrt(2)) / below) if below else 0

    cutoff = float(sorted_quantile(magnitudes, min(0.99, rough_pi0)))
    while rate(0.9 * cutoff) < rate(cutoff):
        cutoff *= 0.9
    return cutoff
