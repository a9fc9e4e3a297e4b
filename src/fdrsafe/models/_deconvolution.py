"""The sample's null, a little wider or narrower, plus the components of one prior family."""

from collections.abc import Sequence

import numpy as np

from .._mixture import KNOTS, PriorFamily, bin_linearly, fit_effects
from .._stats import between, read_rows
from .._types import Floats, Ints
from ._fits import Fits, Params, require
from ._statistics import Statistics

DEFAULTS = {"gap": 0.0, "sharp": False, "width": 1.0}
#: A curve is scored on at most this many tests, evenly spaced in rank.
_SCORED = 400


class EffectsFits(Fits):
    """One EM for all samples, prior families and widths."""

    def __init__(
        self, sample: Statistics, settings: Sequence[Params], widths: tuple[Floats, Ints], pi0: Floats, log_fdr: Floats
    ) -> None:
        super().__init__(sample, settings)
        self.pi0, self._log_fdr = pi0, log_fdr
        #: The distinct scales, and which of them each setting has.
        self._scales, self._scale_of = sample.null.width * widths[0], widths[1]
        self.null_mean[:] = sample.null.centre
        self.null_scale = self._scales[self._scale_of]

    @classmethod
    def fit_all(cls, samples: Sequence[Statistics], settings: Sequence[Params]) -> Sequence[Fits]:
        widths, width_of = np.unique([params["width"] for params in settings], return_inverse=True)
        wanted = [PriorFamily(params["gap"], bool(params["sharp"])) for params in settings]
        families = tuple(dict.fromkeys(wanted))
        centres = [np.full(len(widths), each.null.centre) for each in samples]
        counts = bin_linearly(
            [each.values for each in samples], centres, [each.null.width * widths for each in samples]
        )
        nulls = np.repeat([sample.null.density for sample in samples], len(widths), axis=0)
        fitted = fit_effects(counts, nulls, families).with_allowance(samples[0].null.allowance, nulls)
        # Samples × settings.
        place = [families.index(each) for each in wanted], np.arange(len(samples))[:, None] * len(widths) + width_of
        log_fdr = np.minimum(np.log(fitted.null_part[place] / fitted.total[place]), 0)
        return [
            cls(sample, settings, (widths, width_of), *fit)
            for sample, *fit in zip(samples, fitted.pi0[place], log_fdr, strict=True)
        ]

    @staticmethod
    def check(params: Params) -> None:
        require(params, "gap", params["gap"] == 0 or 1 <= params["gap"] <= 10, "0, or between 1 and 10")
        require(params, "sharp", params["sharp"] in (False, params["gap"] > 0), "False, or True with a gap")
        require(params, "width", 0.2 <= params["width"] <= 10, "between 0.2 and 10")

    def fdr(self, index: int) -> Floats:
        return self.fdrs_at([index], self.sample.values)[0]

    def squared_errors(self, truth: Floats) -> Floats:
        step = -(-self.sample.size // _SCORED)
        scored = slice(step // 2, None, step)
        errors = self.fdrs_at(np.arange(len(self.pi0)), self.sample.values[scored]) - truth[scored]
        return np.einsum("ij,ij->i", errors, errors) / errors.shape[1]

    def fdrs_at(self, indices: Sequence[int] | Ints, z: Floats) -> Floats:
        # One search along the knots serves all settings of a width.
        left, along = between(KNOTS, (z - self.sample.null.centre) / self._scales[:, None])
        return np.exp(read_rows(self._log_fdr[indices], left, along, self._scale_of[indices]))
