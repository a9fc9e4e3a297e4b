"""Maximum likelihood for a normal that is seen only inside a window."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._types import Floats

_REACH = 20  # standard deviations beyond which a log-concave density has no mass worth integrating
_R_TOLERANCE = np.finfo(float).eps ** 0.25


class WindowFit(NamedTuple):
    mean: float
    scale: float
    pi0: float


@cache
def _quadrature() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(96)


def fit_window(values: Floats, centre: float, radius: float) -> WindowFit | None:
    """Fit a truncated normal to the sorted `values` within `radius` of `centre`; None if no finite scale is best.

    The truncated normal is an exponential family, so Newton's method on its natural parameters matches the first
    two moments.
    """
    low, high = centre - radius, centre + radius
    inside = values[np.searchsorted(values, low) : np.searchsorted(values, high, side="right")]
    if len(inside) < 3 or inside[0] == inside[-1]:
        return None
    location, spread = inside.mean(), inside.std()
    start, stop = max((low - location) / spread, -_REACH), min((high - location) / spread, _REACH)
    nodes, weights = _quadrature()
    x = (start + stop) / 2 + (stop - start) / 2 * nodes
    features = np.stack([x, x * x - 1])
    natural = np.array([0.0, -0.5])
    for _ in range(100):
        exponent = natural @ features
        mass = weights * np.exp(exponent - exponent.max())
        weighted = features * (mass / mass.sum())
        gradient = weighted.sum(axis=1)
        (a, b), (_, d) = weighted @ features.T - gradient[:, None] * gradient
        if not a * d > b * b:
            return None
        step = np.array([d * gradient[0] - b * gradient[1], a * gradient[1] - b * gradient[0]]) / (a * d - b * b)
        decrement = step @ gradient
        natural -= step / (1 + np.sqrt(decrement)) if decrement > 0.25 else step
        if decrement < 1e-16:
            break
    else:
        return None
    if natural[1] >= 0:
        return None
    variance = -0.5 / natural[1]
    mean, scale = location + spread * natural[0] * variance, spread * np.sqrt(variance)
    covered = special.ndtr((high - mean) / scale) - special.ndtr((low - mean) / scale)
    return WindowFit(mean, scale, len(inside) / len(values) / covered) if covered > 0 else None


@cache
def _second_moment_table() -> tuple[Floats, Floats]:
    log_cutoffs = np.linspace(np.log(1e4), np.log(1e-3), 8000)
    half_square = np.exp(2 * log_cutoffs) / 2
    moment = special.gammainc(1.5, half_square) / special.gammainc(0.5, half_square) / (2 * half_square)
    return np.log(moment), log_cutoffs


def centred_scale(mean_square: Floats, cutoff: Floats) -> Floats:
    """The scale at which a zero-mean normal truncated to ``[-cutoff, cutoff]`` has this mean square.

    Infinite where the statistics are spread at least as evenly as a uniform.
    """
    log_ratio = np.log(mean_square / cutoff**2)
    return cutoff * np.exp(-np.interp(log_ratio, *_second_moment_table(), right=-np.inf))


def searched_scale(mean_square: float, cutoff: float, lowest: float, highest: float) -> float:
    """`centred_scale` as Brent's method finds it at R's default tolerance."""

    def misfit(scale: float) -> float:
        return mean_square / (2 * scale**2) + math.log(scale * math.erf(cutoff / scale / math.sqrt(2)))

    return float(optimize.fminbound(misfit, lowest, highest, xtol=_R_TOLERANCE))
