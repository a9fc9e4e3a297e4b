"""Each condition's, subject's and sample's variance from the residuals of many genes (Ritchie et al. 2006)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._types import Floats, Ints
from ...design import Design
from ._covariance import Covariance, indicators
from ._linear import fit_bin
from ._response import Response

_START = 0.1
_RANGE = (0.002, 4)
_STEPS = 6
#: Among few samples, one that is a little worse cannot be told from two that share a batch. So only what goes beyond
#: this many times the median variance of its group counts against it.
_TOLERATED = 1.5
#: Added to the residuals' covariance before it is inverted, besides what the number of genes calls for.
_RIDGE = 0.05


class Variances(NamedTuple):
    """What the residuals show."""

    covariance: Covariance
    #: Of the typical sample, over all levels.
    dispersion: float
    #: Each sample's variance over that of the median one in its group, before any shrinkage.
    relative: Floats


def estimate_variances(
    respond: Callable[[float], Response], design: Design, *, are_counts: bool, weighted: bool = True
) -> Variances:
    """REML by fixed-point steps. `respond` gives well-expressed genes' response at a dispersion."""
    covariance = Covariance.even(design, _START if are_counts else _START / 10)
    # Where each subject is compared with itself, what its samples share cancels.
    levels = slice(len(covariance.members) - design.is_within)
    dispersion, unshrunken, group = _START, covariance, design.variance_group
    for _ in range(_STEPS):
        fitted = fit_bin(respond(dispersion), covariance, design, slice(None))
        squares, df = np.einsum("ij,ij->j", fitted.residuals, fitted.residuals), fitted.df
        typical = float(np.median(squares) / special.chdtri(df, 0.5)) if are_counts else 1
        # Every gene has the same weight, whatever its variance.
        standard = fitted.residuals * np.sqrt(df / np.maximum(squares, 1e-20))
        patterns, steps = _patterns(standard, df), []
        for members, variances in zip(*covariance, strict=True):
            alike = _group_of(members, group * weighted)
            directions = fitted.whitening.matrix @ indicators(members)
            own, weight = _reml_step(directions, typical * variances, alike, fitted.basis, standard, patterns)
            steps.append((_tempered(own, weight, alike, _TOLERATED if weighted else np.inf), own))
        covariance, unshrunken = (Covariance(covariance.members, each) for each in zip(*steps, strict=True))
        dispersion = float(np.exp(np.log(covariance.of_samples(levels)).mean()))
    relative = unshrunken.of_samples(levels)
    for each in np.unique(group):
        relative[group == each] /= np.median(relative[group == each])
    return Variances(covariance, dispersion, relative)


def _group_of(members: Ints, group: Ints) -> Ints:
    """A number for each member, the same for those that lie in one variance `group`, and for those in several."""
    own = group[np.unique(members, return_index=True)[1]]
    return np.unique(np.where(np.bincount(members, group != own[members]) > 0, -1, own), return_inverse=True)[1]


def _patterns(standard: Floats, df: int) -> tuple[Floats, float]:
    """U and r, where ``(1 − U U') / r`` is the inverse of the residuals' covariance plus the ridge r."""
    axes, values = np.linalg.svd(standard / np.sqrt(standard.shape[1]), full_matrices=False)[:2]
    ridge = _RIDGE + 2 * df / standard.shape[1]
    return axes * values / np.sqrt(values**2 + ridge), ridge


def _reml_step(
    directions: sparse.csr_array,
    variances: Floats,
    group: Ints,
    basis: Floats,
    standard: Floats,
    patterns: tuple[Floats, float],
) -> tuple[Floats, Floats]:
    """One fixed-point step of REML for the members of a level: their new variances, and their weights.

    For a member's whitened indicator z, the residuals r of a gene and the projection P on them, the step is
    ``σ² ← σ² mean((z'r)²) / z'Pz``, with the weight ``σ² z'Pz``. A group takes the weighted mean of those ratios.
    Within it, a member is judged by its variance given the others' residuals, as a batch that several share is left
    to the hidden factors.
    """

    def along(columns: Floats) -> Floats:
        return np.sum((directions.T @ columns) ** 2, axis=1)

    length = (directions * directions).sum(axis=0)
    expected, found = length - along(basis), along(standard) / standard.shape[1]
    used = (expected > 1e-6 * length) & (found > 0)
    whole, apart = np.ones((2, len(used)))
    whole[used] = found[used] / expected[used]
    apart[used] = np.maximum(patterns[1] * (expected[used] / (expected - along(patterns[0]))[used] - 1), 1e-3)
    weight = used * expected * variances + 1e-12
    ratio = apart * (np.bincount(group, weight * whole) / np.bincount(group, weight * apart))[group]
    return np.clip(variances * ratio, *_RANGE), weight


def _tempered(own: Floats, weight: Floats, group: Ints, tolerated: float) -> Floats:
    """Equal within each group, but for the members that vary clearly more. Each group keeps its level."""
    counts = np.bincount(group)
    usual = np.array([np.median(own[group == each]) for each in range(len(counts))])
    shape = np.maximum(own / usual[group] / tolerated, 1) ** (1 - 1 / counts[group])
    level = np.bincount(group, weight * own / shape) / np.bincount(group, weight)
    return np.clip(level[group] * shape, *_RANGE)
