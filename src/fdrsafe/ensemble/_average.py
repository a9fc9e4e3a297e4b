"""The weighted mean of the members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._settings import Settings
from .._stats import unsort
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import AdaptiveGenerator, Generator
from ..selection import Selection
from ._shape import anchored, monotone, nothing_here_floor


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
    """Combine the members one at a time, so that nothing holds models × tests."""
    # Working in increasing order lets interpolation find each test next to the last.
    order = np.argsort(calibrated.z)
    member_fdr = _reader(calibrated, strata, generators, selection, order, settings)
    weighted, weighted_square, mean, squares = (np.zeros(len(order)) for _ in range(4))
    for count, (member, weight) in enumerate(zip(selection.members, selection.weights, strict=True), start=1):
        fdr = member_fdr(member)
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


def _reader(
    calibrated: Calibrated,
    strata: Strata,
    generators: Sequence[Generator],
    selection: Selection,
    order: np.ndarray,
    settings: Settings,
) -> Callable[[int], Floats]:
    """A function that gives one model's fdr for the tests in `order`, blended between each test's two strata."""
    windows = []
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        weight = np.zeros(len(order))
        weight[genes] = weights
        weight = weight[order]
        places = np.flatnonzero(weight)
        windows.append((places, weight[places], anchored(calibrated.z[order[places]], generator.null)))

    def read(member: int) -> Floats:
        fdr = np.zeros(len(order))
        for index, (places, weight, z) in enumerate(windows):
            curve = strata.samples[index].values, selection.fits.fdr(index, member)
            curve = monotone(*curve, generators[index].null.centre) if settings.adaptive else curve
            at_z = np.interp(z, *curve)
            fdr[places] += weight * (at_z if calibrated.signed else (at_z + np.interp(-z, *curve)) / 2)
        return fdr

    return read
