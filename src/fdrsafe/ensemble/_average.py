"""The weighted mean of the members."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._settings import Settings
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import Generator
from ..selection import Selection
from ._shape import nothing_here_floor, read_monotone


@dataclass(frozen=True)
class Ensemble:
    """Weighted means over the members, and their unweighted sample standard deviations."""

    fdr: Floats
    fdr_sd: Floats
    pi0: float
    pi0_sd: float
    #: The weighted mean of the members' squared distances from `fdr`.
    scatter: Floats


def average(
    calibrated: Calibrated, strata: Strata, generators: Sequence[Generator], selection: Selection, settings: Settings
) -> Ensemble:
    """Combine the members one at a time, so that nothing holds models × tests."""
    # In increasing order, interpolation finds each test next to the last.
    orders = [np.argsort(calibrated.z[genes]) for genes in strata.genes]
    weighted, weighted_square, mean, squares = np.zeros((4, len(calibrated.z)))
    for count, (member, weight) in enumerate(zip(selection.members, selection.weights, strict=True), start=1):
        fdr = _member_fdr(calibrated, strata, orders, selection, member, monotone=settings.adaptive)
        weighted += weight * fdr
        weighted_square += weight * fdr * fdr
        deviation = fdr - mean
        mean += deviation / count
        squares += deviation * (fdr - mean)

    n_members = len(selection.members)
    scatter = np.maximum(weighted_square - weighted**2, 0)
    fdr = np.clip(weighted, 0, 1) if n_members else np.ones(len(weighted))
    if settings.adaptive:
        fdr = np.maximum(
            fdr, nothing_here_floor(calibrated, strata, generators, trust_narrow=settings.null == "empirical")
        )
    # Tests outside the fit: an infinite statistic is a certain discovery, and one in a pile of zeros is null.
    infinite, piled = np.isinf(calibrated.fitted), np.isnan(calibrated.fitted)
    fdr[infinite] = squares[infinite] = 0
    fitted_share = 1 - infinite.mean() - piled.mean()
    shares = selection.pi0[selection.members] * fitted_share + piled.mean()
    return Ensemble(
        fdr=fdr,
        fdr_sd=np.sqrt(np.maximum(squares, 0) / max(n_members - 1, 1)),
        pi0=float(min(selection.weights @ shares, 1) if n_members else 1 - infinite.mean()),
        pi0_sd=float(shares.std(ddof=1)) if n_members > 1 else 0.0,
        scatter=scatter,
    )


def _member_fdr(
    calibrated: Calibrated,
    strata: Strata,
    orders: Sequence[np.ndarray],
    selection: Selection,
    member: int,
    *,
    monotone: bool,
) -> Floats:
    """One model's fdr for every test, blended between the test's two strata."""
    fdr = np.zeros(len(calibrated.z))
    for index, (sample, order) in enumerate(zip(strata.samples, orders, strict=True)):
        genes, curve = strata.genes[index][order], selection.fits.fdr(index, member)
        z = calibrated.z[genes]
        reads = [
            read_monotone(sample.values, curve, at) if monotone else np.interp(at, sample.values, curve)
            for at in ([z] if calibrated.signed else [z, -z])
        ]
        fdr[genes] += strata.weights[index][order] * (sum(reads) / len(reads))
    return fdr
