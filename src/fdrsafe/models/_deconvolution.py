"""The sample's null, a little wider or narrower, plus effects from a dictionary."""

from collections.abc import Sequence

import numpy as np

from .._mixture import KNOTS, Alternative, fit_effects, tally
from .._stats import between
from .._types import Floats, Ints
from ._fits import Fits, Params, require
from ._statistics import Statistics

DEFAULTS = {"gap": 0.0, "sharp": False, "width": 1.0}
#: A curve is scored on at most this many tests, evenly spaced in rank.
_SCORED = 400


class EffectsFits(Fits):
    """One EM for all samples, dictionaries and widths."""

    def __init__(
        self,
        sample: Statistics,
        settings: Sequence[Params],
        widths: Floats,
        width_of: Ints,
        pi0: Floats,
        log_fdr: Floats,
    ) -> None:
        super().__init__(sample, settings)
        self.pi0, self._log_fdr = pi0, log_fdr
        #: The distinct scales, and which of them each setting has.
        self._scales, self._scale_of = sample.null.width * widths, width_of
        self.null_mean[:] = sample.null.centre
        self.null_scale = self._scales[width_of]

    @classmethod
    def fit_all(cls, samples: Sequence[Statistics], settings: Sequence[Params]) -> Sequence[Fits]:
        widths, width_of = np.unique([params["width"] for params in settings], return_inverse=True)
        wanted = [Alternative(params["gap"], bool(params["sharp"])) for params in settings]
        alternatives = tuple(dict.fromkeys(wanted))
        centres = [np.full(len(widths), each.null.centre) for each in samples]
        tallies = tally([each.values for each in samples], centres, [each.null.width * widths for each in samples])
        nulls = np.repeat([sample.null.density for sample in samples], len(widths), axis=0)
        fitted = fit_effects(tallies, nulls, alternatives).with_caution(samples[0].null.caution, nulls)
        # Samples × settings.
        place = [alternatives.index(each) for each in wanted], np.arange(len(samples))[:, None] * len(widths) + width_of
        log_fdr = np.minimum(np.log(fitted.null_part[place] / fitted.total[place]), 0)
        return [
            cls(sample, settings, widths, width_of, *fit)
            for sample, *fit in zip(samples, fitted.pi0[place], log_fdr, strict=True)
        ]

    @staticmethod
    def check(params: Params) -> None:
        require(params, "gap", params["gap"] == 0 or 1 <= params["gap"] <= 10, "0, or between 1 and 10")
        require(params, "sharp", params["sharp"] in (False, params["gap"] > 0), "False, or True with a gap")
        require(params, "width", 0.2 <= params["width"] <= 10, "between 0.2 and 10")

    def fdr(self, index: int) -> Floats:
        return self.fdrs([index])[0]

    def fdrs(self, indices: Sequence[int]) -> Floats:
        return self._at(self.sample.values, np.asarray(indices))

    def fdrs_at(self, indices: Sequence[int], z: Floats) -> Floats:
        return self._at(z, np.asarray(indices))

    def squared_errors(self, truth: Floats) -> Floats:
        step = -(-self.sample.size // _SCORED)
        errors = self._at(self.sample.values[step // 2 :: step], np.arange(len(self.pi0))) - truth[step // 2 :: step]
        return np.einsum("ij,ij->i", errors, errors) / errors.shape[1]

    def _at(self, values: Floats, indices: Ints) -> Floats:
        """Settings × values. Settings of one width share the search along the knots."""
        left, along = between(KNOTS, (values - self.sample.null.centre) / self._scales[:, None])
        scale_of = self._scale_of[indices]
        curves, at = self._log_fdr[indices], left[scale_of] + len(KNOTS) * np.arange(len(indices))[:, None]
        logs = np.diff(curves.ravel()).take(at)
        logs *= along[scale_of]
        logs += curves.take(at)
        return np.exp(logs, out=logs)
