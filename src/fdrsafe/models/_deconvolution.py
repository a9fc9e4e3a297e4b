"""The sample's null, a little wider or narrower, plus effects from a dictionary."""

from collections.abc import Sequence

import numpy as np

from .._effects import KNOTS, Alternative, fit_effects, tally
from .._types import Floats
from ._fits import Fits, Params, require
from ._sample import Sample

DEFAULTS = {"gap": 0.0, "sharp": False, "width": 1.0}
#: A curve is scored on at most this many tests, evenly spaced in rank.
_SCORED = 400


class EffectsFits(Fits):
    """One EM for all samples, dictionaries and widths."""

    def __init__(self, sample: Sample, settings: Sequence[Params], pi0: Floats, log_fdr: Floats) -> None:
        super().__init__(sample, settings)
        self.pi0, self._log_fdr = pi0, log_fdr
        self.null_mean[:] = sample.null.centre
        self.null_scale = sample.null.width * np.array([params["width"] for params in settings])

    @classmethod
    def fit_all(cls, samples: Sequence[Sample], settings: Sequence[Params]) -> Sequence[Fits]:
        widths, width_of = np.unique([params["width"] for params in settings], return_inverse=True)
        wanted = [Alternative(params["gap"], bool(params["sharp"])) for params in settings]
        alternatives = tuple(dict.fromkeys(wanted))
        tallies = [
            tally(each.values, np.full(len(widths), each.null.centre), each.null.width * widths) for each in samples
        ]
        nulls = np.repeat([sample.null.density for sample in samples], len(widths), axis=0)
        fitted = fit_effects(np.vstack(tallies), nulls, alternatives)
        # Samples × settings.
        place = [alternatives.index(each) for each in wanted], np.arange(len(samples))[:, None] * len(widths) + width_of
        log_fdr = np.minimum(np.log(fitted.null_part[place] / fitted.total[place]), 0)
        return [cls(sample, settings, *fit) for sample, *fit in zip(samples, fitted.pi0[place], log_fdr, strict=True)]

    @staticmethod
    def check(params: Params) -> None:
        require(params, "gap", params["gap"] == 0 or 1 <= params["gap"] <= 10, "0, or between 1 and 10")
        require(params, "sharp", params["sharp"] in (False, params["gap"] > 0), "False, or True with a gap")
        require(params, "width", 0.2 <= params["width"] <= 10, "between 0.2 and 10")

    def fdr(self, index: int) -> Floats:
        knots = self.null_mean[index] + self.null_scale[index] * KNOTS
        return np.exp(np.interp(self.sample.values, knots, self._log_fdr[index]))

    def squared_errors(self, truth: Floats) -> Floats:
        step = -(-self.sample.size // _SCORED)
        values, truth = self.sample.values[step // 2 :: step], truth[step // 2 :: step]
        errors = np.empty(len(self.pi0))
        for scale in np.unique(self.null_scale):
            place = np.interp((values - self.sample.null.centre) / scale, KNOTS, np.arange(len(KNOTS)))
            left = np.minimum(place.astype(np.intp), len(KNOTS) - 2)
            curves = self._log_fdr[self.null_scale == scale]
            fdr = np.exp(curves[:, left] + (place - left) * np.diff(curves)[:, left])
            errors[self.null_scale == scale] = np.mean((fdr - truth) ** 2, axis=1)
        return errors
