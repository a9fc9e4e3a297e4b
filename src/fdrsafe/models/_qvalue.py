"""Storey's qvalue (2002; Storey and Tibshirani 2003): a uniform null over a kernel density of p-values."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import optimize, special

from .._stats import unsort
from .._types import Floats
from ._fits import ZERO_IQR, Fits, Params, Truth, require
from ._kde import kernel_densities, rule_of_thumb
from ._statistics import Statistics, sorted_quantile

DEFAULTS = {"transf": "probit", "adj": 1.5, "pi0_method": "smoother", "smooth_log_pi0": False}
_LAMBDAS = 0.05 + 0.05 * np.arange(19)
_EPSILON = 1e-8
_KNOTS = 192


class QvalueFits(Fits):
    """Three values of π0, and one density for each transform and bandwidth."""

    def __init__(self, sample: Statistics, settings: Sequence[Params]) -> None:
        super().__init__(sample, settings)
        self._scales: dict[str, _Transformed] = {}
        if not sample.robust_scale > 0:
            self.fail(slice(None), ZERO_IQR)
            return
        self._pvalues, self._order = sample.sorted_pvalues
        estimates = _pi0_estimates(self._pvalues)
        self.pi0 = np.array([estimates[params["pi0_method"], bool(params["smooth_log_pi0"])] for params in settings])
        self._transforms = np.array([params["transf"] for params in settings])
        self._adjustments = np.array([params["adj"] for params in settings])
        self._scales = {name: _Transformed(self._pvalues, name) for name in set(self._transforms)}

    @staticmethod
    def check(params: Params) -> None:
        require(params, "transf", params["transf"] in ("probit", "logit"), "'probit' or 'logit'")
        require(params, "adj", 0 < params["adj"] < np.inf, "positive")
        require(params, "pi0_method", params["pi0_method"] in ("smoother", "bootstrap"), "'smoother' or 'bootstrap'")
        require(params, "smooth_log_pi0", params["smooth_log_pi0"] in (True, False), "True or False")

    def fdr(self, index: int) -> Floats:
        scale = self._scales[self._transforms[index]]
        ratio = scale.density_ratios(self._adjustments[[index]], scale.x)[0]
        return unsort(np.clip(self.pi0[index] * ratio, 0, 1), self._order)

    def squared_errors(self, truth: Floats) -> Floats:
        errors = np.full(len(self.pi0), np.nan)
        for name, scale in self._scales.items():
            rows = np.flatnonzero(self._transforms == name)
            distinct, which = np.unique(self._adjustments[rows], return_inverse=True)
            knots = scale.knots()
            curves = np.clip(self.pi0[rows, None] * scale.density_ratios(distinct, knots)[which], 0, 1)
            errors[rows] = Truth(scale.x, truth[self._order]).squared_errors(knots, curves)
        return errors


class _Transformed:
    """Sorted p-values on the probit or logit scale."""

    def __init__(self, pvalues: Floats, transform: str) -> None:
        self._probit = transform == "probit"
        if self._probit:
            self.x = special.ndtri(np.clip(pvalues, _EPSILON, 1 - _EPSILON))
        else:
            self.x = np.log((pvalues + _EPSILON) / (1 - pvalues + _EPSILON))
        self._bandwidth = rule_of_thumb(self.x)

    def density_ratios(self, adjustments: Floats, at: Floats) -> Floats:
        """The running maximum of null over mixture density along the points `at`, one row a bandwidth."""
        null = np.exp(-(at**2) / 2) / np.sqrt(2 * np.pi) if self._probit else 0.25 / np.cosh(at / 2) ** 2
        with np.errstate(divide="ignore"):
            return np.maximum.accumulate(null / kernel_densities(self.x, adjustments * self._bandwidth, at), axis=1)

    def knots(self) -> Floats:
        """A few hundred points between which the fdr is close enough to linear for scoring.

        They are observed values, since the running maximum must not see the dips between isolated tests.
        """
        x = self.x
        edges = np.searchsorted(x, np.linspace(x[0], x[-1], _KNOTS))
        before_gaps = edges[x[edges] - x[edges - 1] > (x[-1] - x[0]) / _KNOTS] - 1
        by_rank = np.linspace(0, len(x) - 1, _KNOTS // 2).astype(np.intp)
        return np.unique(x[np.concatenate([edges, before_gaps, by_rank])])


def _pi0_estimates(pvalues: Floats) -> dict[tuple[str, bool], float]:
    """π0 by each method, keyed by `pi0_method` and `smooth_log_pi0`; 1 where the estimate breaks down."""
    size = len(pvalues)
    at_least = size - np.searchsorted(pvalues, _LAMBDAS)
    bootstrap = smooth = smooth_log = 1.0
    if at_least[-1] > 0:
        by_lambda = at_least / (size * (1 - _LAMBDAS))
        variance = at_least * (1 - at_least / size) / (size * (1 - _LAMBDAS)) ** 2
        error = variance + (by_lambda - sorted_quantile(np.sort(by_lambda), 0.1)) ** 2
        bootstrap = by_lambda[error == error.min()].min()
        smooth, smooth_log = _smoother_weights() @ by_lambda, np.exp(_smoother_weights() @ np.log(by_lambda))
    estimates = {
        ("bootstrap", False): bootstrap,
        ("bootstrap", True): bootstrap,
        ("smoother", False): smooth,
        ("smoother", True): smooth_log,
    }
    return {method: float(value) if 0 < value < 1 else 1.0 for method, value in estimates.items()}


@cache
def _smoother_weights() -> Floats:
    """The weights that give, at the last λ, a cubic smoothing spline with 3 degrees of freedom.

    The roughness matrix is that of Green and Silverman (1994) for evenly spaced points.
    """
    inner = len(_LAMBDAS) - 2
    differences = np.diff(np.eye(len(_LAMBDAS)), n=2, axis=0)
    overlap = (4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)) / 6
    roughness, modes = np.linalg.eigh(differences.T @ np.linalg.solve(overlap, differences))
    penalty = optimize.brentq(lambda weight: np.sum(1 / (1 + weight * roughness)) - 3, 1e-3, 1e6)
    return (modes[-1] / (1 + penalty * roughness)) @ modes.T
