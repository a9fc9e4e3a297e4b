"""A normal null plus normal alternatives that keep their distance from it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._stats import sinh_grid
from ..._types import Floats
from .._fits import Fits, Params, Truth, require
from .._statistics import Statistics
from ._mixture_em import NULLS, Mixtures, fit_mixtures, histogram

DEFAULTS = {"null": "theoretical", "gap": 2.5, "per_side": 2}
_SCORING_KNOTS = sinh_grid(161)
_FINE_KNOTS = sinh_grid(801)


class MixtureFits(Fits):
    """One EM for all settings and all samples."""

    def __init__(self, sample: Statistics, settings: Sequence[Params], mixtures: Mixtures, row: int) -> None:
        super().__init__(sample, settings)
        self._mixtures, self._row = mixtures, row
        self.pi0 = self._mixtures.pi0[self._row]
        self.null_mean = self._mixtures.means[0, self._row]
        self.null_scale = self._mixtures.scales[0, self._row]

    @classmethod
    def fit_all(cls, samples: Sequence[Statistics], settings: Sequence[Params]) -> Sequence[Fits]:
        mixtures = fit_mixtures(np.array([histogram(sample.values) for sample in samples]), settings)
        return [cls(sample, settings, mixtures, row) for row, sample in enumerate(samples)]

    @staticmethod
    def check(params: Params) -> None:
        require(params, "null", params["null"] in NULLS, f"one of {tuple(NULLS)}")
        require(params, "gap", 2 <= params["gap"] <= 10, "between 2 and 10")
        require(params, "per_side", params["per_side"] in (1, 2), "1 or 2")

    @cached_property
    def _log_curves(self) -> tuple[Floats, Floats]:
        knots = self._covering(_FINE_KNOTS)
        null, total = self._mixtures.densities(self._row, knots)
        return knots, np.log(null / total)

    def fdr(self, index: int) -> Floats:
        knots, curves = self._log_curves
        return np.exp(np.interp(self.sample.values, knots, curves[index]))

    def squared_errors(self, truth: Floats) -> Floats:
        knots = self._covering(_SCORING_KNOTS)
        null, total = self._mixtures.densities(self._row, knots)
        return Truth(self.sample.values, truth).squared_errors(knots, null / total)

    def _covering(self, knots: Floats) -> Floats:
        first, last = np.searchsorted(knots, self.sample.values[[0, -1]])
        return knots[max(first - 1, 0) : last + 1]
