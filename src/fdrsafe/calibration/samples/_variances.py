"""Estimating each side's, unit's and sample's variance from the residuals of many genes (Ritchie et al. 2006)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Ints
from ...sources import Design
from ._covariance import Covariance, indicators
from ._linear import fit_bin
from ._response import Response

_START = 0.1
_RANGE = (0.002, 4)
_STEPS = 6
#: Among few samples, one that is poor cannot be told from two that share a batch. So with this many degrees of
#: freedom on its side, a sample's log variance is taken half way back to the side's.
_DOUBT = 4
_MODE = 1


class Variances(NamedTuple):
    """What the residuals show."""

    covariance: Covariance
    #: Of the typical sample, over all levels.
    dispersion: float
    #: Each sample's variance over that of the median one on its side, before any shrinkage.
    relative: Floats


def estimate_variances(
    respond: Callable[[float], Response], design: Design, side: Ints, *, are_counts: bool, weighted: bool = True
) -> Variances:
    """REML by fixed-point steps. `respond` gives well-expressed genes' response at a dispersion."""
    covariance = Covariance.even(design, _START if are_counts else _START / 10)
    # Where each unit is compared with itself, what its samples share has no say.
    levels = slice(len(covariance.members) - design.is_within)
    dispersion, unshrunken = _START, covariance
    for _ in range(_STEPS):
        fitted = fit_bin(respond(dispersion), covariance, design, slice(None))
        squares, df = np.einsum("ij,ij->j", fitted.residuals, fitted.residuals), fitted.df
        typical = float(np.median(squares) / special.chdtri(df, 0.5)) if are_counts else 1
        # Every gene has the same say, whatever its variance.
        standard = fitted.residuals[:, squares > 1e-20] * np.sqrt(df / squares[squares > 1e-20])
        strengths, axes = np.linalg.eigh(standard @ standard.T / standard.shape[1])
        ridge = 0.05 + 2 * df / standard.shape[1]
        strengths = np.maximum(strengths, 0)
        explained = axes * np.sqrt(strengths / (strengths + ridge))
        steps = []
        for members, variances in zip(*covariance, strict=True):
            directions = fitted.whitening.matrix @ indicators(members)
            length = (directions * directions).sum(axis=0)
            expected = length - np.sum((directions.T @ fitted.basis) ** 2, axis=1)
            found = np.sum((directions.T @ standard) ** 2, axis=1) / max(standard.shape[1], 1)
            informed = (expected > 1e-6 * length) & (found > 0)
            ratio = np.divide(found, expected, out=np.ones(len(found)), where=informed)
            if weighted and _MODE:
                given = expected / np.maximum(
                    length - np.sum((directions.T @ explained) ** 2, axis=1) - (length - expected), 1e-12
                )
                given = np.where(informed, np.maximum(ridge * (given - 1), 1e-3), 1)
                sides = _side_of(members, side * (_MODE == 1))
                say = informed * expected * variances + 1e-12
                ratio = given * (np.bincount(sides, say * ratio) / np.bincount(sides, say * given))[sides]
            alike = _side_of(members, side * weighted)
            steps.append(_step(typical * variances, ratio, informed * expected * variances, alike, weighted=weighted))
        covariance, unshrunken = (Covariance(covariance.members, each) for each in zip(*steps, strict=True))
        dispersion = float(np.exp(np.log(covariance.of_samples(levels)).mean()))
    relative = unshrunken.of_samples(levels)
    for each in np.unique(side):
        relative[side == each] /= np.median(relative[side == each])
    return Variances(covariance, dispersion, relative)


def _side_of(members: Ints, side: Ints) -> Ints:
    """A number for each member, the same for those on one side, or on several."""
    lean = np.bincount(members, side) / np.bincount(members)
    return np.unique(np.trunc(lean), return_inverse=True)[1]


def _step(variances: Floats, ratio: Floats, say: Floats, side: Ints, *, weighted: bool) -> tuple[Floats, Floats]:
    """The next variances, with and without shrinkage. `ratio` is each one's residual variance over its expectation."""
    own, counts = np.clip(variances * ratio, *_RANGE), np.bincount(side)
    trust = weighted * (counts - 1) / (counts - 1 + _DOUBT)
    shape = np.exp(trust[side] * np.log(own))
    # Each side keeps the level that its residuals show.
    say = say + 1e-12
    level = np.bincount(side, say * own / shape) / np.bincount(side, say)
    return np.clip(level[side] * shape, *_RANGE), own
