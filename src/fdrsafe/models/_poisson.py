"""Lindsey's method: a smooth density from histogram counts, by Poisson regression."""

from functools import cache

import numpy as np
from scipy import interpolate, special

from .._types import Floats

_MAX_STEPS = 25
_TOLERANCE = 1e-8
_EPSILON = np.finfo(float).eps


@cache
def smooth_basis(n_bins: int, df: int, *, polynomial: bool) -> Floats:
    """An orthonormal basis of an intercept and `df` functions of evenly spaced midpoints."""
    x = np.linspace(-1, 1, n_bins)
    if polynomial:
        columns = np.polynomial.legendre.legvander(x, df)
    else:
        columns = interpolate.CubicSpline(np.linspace(-1, 1, df + 1), np.eye(df + 1), bc_type="natural")(x)
    return np.asarray(np.linalg.qr(columns).Q, dtype=float)


def fit_counts(counts: Floats, bases: Floats) -> Floats:
    """Fitted counts of one log-link regression for each row of `counts`; NaN where it diverges.

    The start, the stop and the floor are those of R's ``glm``: with empty bins the likelihood has no maximum,
    and the answer depends on them.
    """
    width = bases.shape[2]
    fitted = counts + 0.1
    predictor = np.log(fitted)
    deviance = _deviance(counts, fitted)
    active = np.arange(len(counts))
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            y, mean, basis = counts[active], fitted[active], bases[active]
            response = predictor[active] + (y - mean) / mean
            # QR, as the weights can span twenty orders of magnitude.
            system = np.concatenate([basis, response[..., None]], axis=2) * np.sqrt(mean)[..., None]
            upper = np.asarray(np.linalg.qr(system, mode="r"))
            coefficients = np.linalg.solve(upper[:, :width, :width], upper[:, :width, width:])
            predictor[active] = step = (basis @ coefficients)[..., 0]
            fitted[active] = mean = np.maximum(np.exp(step), _EPSILON)
            updated = _deviance(y, mean)
            moving = np.abs(updated - deviance[active]) / (np.abs(updated) + 0.1) >= _TOLERANCE
            deviance[active] = updated
            active = active[moving]
            if not active.size:
                break
    fitted[~np.isfinite(deviance)] = np.nan
    return fitted


def _deviance(counts: Floats, fitted: Floats) -> Floats:
    return 2 * special.kl_div(counts, fitted).sum(axis=1)
