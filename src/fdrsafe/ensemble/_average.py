"""The weighted mean of the members."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._settings import Settings
from .._stats import unsort
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import AdaptiveGenerator, Generator
from ..selection import Selection
from ._shape import anchored, monotone_at, nothing_here_floor

#: Members are expanded together, up to this many values.
_BATCH_VALUES = 500_000


@dataclass(frozen=True)
class Ensemble:
    """Weighted means over the members, and their unweighted sample standard deviations."""

    fdr: Floats
    fdr_sd: Floats
    pi0: float
    pi0_sd: float
    #: The weighted mean of the members' squared distances from their weighted mean.
    scatter: Floats


def average(
    calibrated: Calibrated, strata: Strata, generators: Sequence[Generator], selection: Selection, settings: Settings
) -> Ensemble:
    """Combine the members a few at a time, so that nothing holds models × tests."""
    # Working in increasing order lets interpolation find each test next to the last.
    order = np.argsort(calibrated.z)
    members = _expand_members(calibrated, strata, generators, selection, order, settings)
    weighted, weighted_square, mean, squares = (np.zeros(len(order)) for _ in range(4))
    for count, (fdr, weight) in enumerate(zip(members, selection.weights, strict=True), start=1):
        weighted += weight * fdr
        weighted_square += weight * fdr * fdr
        deviation = fdr - mean
        mean += deviation / count
        squares += deviation * (fdr - mean)

    n_members = len(selection.members)
    fdr = unsort(np.clip(weighted, 0, 1), order) if n_members else np.ones(len(order))
    spread = unsort(np.sqrt(np.maximum(squares, 0) / max(n_members - 1, 1)), order)
    scatter = unsort(np.maximum(weighted_square - weighted**2, 0), order)
    adaptive = [each for each in generators if isinstance(each, AdaptiveGenerator)]
    floor = nothing_here_floor(calibrated, strata, adaptive) if adaptive else 0.0
    fdr = np.maximum(fdr, floor)

    # Tests outside the fit: an infinite statistic is a certain discovery, and one in a pile of zeros is null.
    infinite, piled = np.isinf(calibrated.fitted), np.isnan(calibrated.fitted)
    fdr[infinite] = spread[infinite] = 0
    # Once it is as likely as not that nothing is there, π0 is 1.
    pi0 = selection.pi0[selection.members]
    pi0 = pi0 + min(2 * floor, 1) * (1 - pi0)
    shares = pi0 * (1 - infinite.mean() - piled.mean()) + piled.mean()
    return Ensemble(
        fdr=fdr,
        fdr_sd=spread,
        pi0=min(float(selection.weights @ shares), 1.0) if n_members else float(1 - infinite.mean()),
        pi0_sd=float(shares.std(ddof=1)) if n_members > 1 else 0.0,
        scatter=scatter,
    )


def _expand_members(
    calibrated: Calibrated,
    strata: Strata,
    generators: Sequence[Generator],
    selection: Selection,
    order: np.ndarray,
    settings: Settings,
) -> Iterator[Floats]:
    """Each member's fdr for the tests in `order`, blended between each test's two strata."""
    windows = []
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        weight = np.zeros(len(order))
        weight[genes] = weights
        weight = weight[order]
        places = np.flatnonzero(weight)
        windows.append((places, weight[places], anchored(calibrated.z[order[places]], generator.null)))

    step = max(_BATCH_VALUES // len(order), 1)
    for start in range(0, len(selection.members), step):
        members = selection.members[start : start + step].tolist()
        blended = np.zeros((len(order), len(members)))
        for index, (places, weight, z) in enumerate(windows):
            values, curves = strata.samples[index].values, selection.fits.fdrs(index, members)
            at = z if calibrated.signed else np.append(z, -z)
            if settings.adaptive:
                fdrs = monotone_at(at, values, curves, generators[index].null.centre)
            else:
                fdrs = np.array([np.interp(at, values, curve) for curve in curves])
            fdrs = fdrs if calibrated.signed else (fdrs[:, : len(z)] + fdrs[:, len(z) :]) / 2
            blended[places] += (weight * fdrs).T
        yield from blended.T.copy()
