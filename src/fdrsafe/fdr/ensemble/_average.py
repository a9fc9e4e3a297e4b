"""The weighted mean of the members."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._settings import Settings
from ..._stats import Z_GRID, two_sided_pvalues, unsort
from ..._types import Floats
from ...de import Evidence
from .._strata import Strata
from ..generator import AdaptiveGenerator, Generator
from ..selection import Selection
from ._shape import fdr_ceiling, fdr_floor, global_null_floor, guard_shift, monotone


@dataclass(frozen=True)
class Ensemble:
    """Weighted means over the members, and their unweighted sample standard deviations."""

    fdr: Floats
    fdr_sd: Floats
    pi0: float
    pi0_sd: float
    #: The weighted variance of the members' fdr.
    variance: Floats
    #: A p-value for no test being non-null.
    group_pvalue: float

    def with_wider_null(self, small: Floats) -> "Ensemble":
        """``fdr + (1 − fdr) · small``, where `small` is the chance that a real effect counts as null too."""
        real, large = 1 - self.fdr, 1 - small
        # Sorted, so that not even rounding depends on the order of the genes.
        kept = float(np.sort(real * large).sum() / np.sort(real).sum()) if real.any() else 0.0
        fdr, pi0 = self.fdr + real * small, 1 - (1 - self.pi0) * kept
        pvalue = max(self.group_pvalue, float(fdr.min()))
        return Ensemble(fdr, self.fdr_sd * large, pi0, self.pi0_sd * kept, self.variance * large**2, pvalue)


def average(
    evidence: Evidence, strata: Strata, generators: Sequence[Generator], selection: Selection, settings: Settings
) -> Ensemble:
    """Combine the members. The adaptive method's can be no surer than the evidence that anything is there."""
    floor, n_members = 0.0, len(selection.members)
    if not n_members:
        fdr, spread, variance = np.ones(len(evidence.z)), *np.zeros((2, len(evidence.z)))
    elif settings.adaptive:
        fdr, spread, variance = _as_curves(evidence, strata, generators, selection)
    else:
        fdr, spread, variance = _test_by_test(evidence, strata, selection)
    if adaptive := [each for each in generators if isinstance(each, AdaptiveGenerator)]:
        floor = global_null_floor(evidence, strata, adaptive)
        if evidence.prior.as_asked(settings.null).keeps_top_genes and n_members:
            fdr = np.minimum(fdr, fdr_ceiling(two_sided_pvalues(evidence.z)))
        # Rounding must not break the tie at 1, which would move those genes' q-values far apart.
        fdr = np.where(fdr > 1 - 1e-12, 1, np.maximum(fdr, floor))

    # Tests outside the fit: an infinite statistic is a certain discovery, and one in a pile of zeros is null.
    infinite, piled = np.isinf(evidence.fitted), np.isnan(evidence.fitted)
    fdr[infinite] = spread[infinite] = 0
    # Pure noise has a floor above a third about as often as not, and from there on π0 is 1.
    pi0 = selection.pi0[selection.members]
    pi0 = pi0 + min(3 * floor, 1) * (1 - pi0)
    overall = pi0 * (1 - infinite.mean() - piled.mean()) + piled.mean()
    return Ensemble(
        fdr=fdr,
        fdr_sd=spread,
        pi0=min(float(selection.weights @ overall), 1.0) if n_members else float(1 - infinite.mean()),
        pi0_sd=float(overall.std(ddof=1)) if n_members > 1 else 0.0,
        variance=variance,
        group_pvalue=floor if adaptive else fdr_floor(evidence.to_pvalues(evidence.z)),
    )


def _as_curves(
    evidence: Evidence, strata: Strata, generators: Sequence[Generator], selection: Selection
) -> tuple[Floats, Floats, Floats]:
    """The fields of `Ensemble` for each test: computed along z in each stratum, and blended between a test's two."""
    members = selection.members.tolist()
    # Strata × members × z.
    fdrs = np.array([
        monotone(selection.fits.fdrs_at(index, members, Z_GRID), each.densities(Z_GRID)[1], each.null.centre)
        for index, each in enumerate(generators)
    ])  # fmt: skip
    fdrs = fdrs if evidence.signed else (fdrs + fdrs[..., ::-1]) / 2
    means, spreads = selection.weights @ fdrs, fdrs.std(axis=1, ddof=min(len(members) - 1, 1))
    variances = selection.weights @ (fdrs - means[:, None]) ** 2
    z = guard_shift(evidence.z, strata, [each.null for each in generators])
    fdr, spread, variance = strata.read(np.array([means, spreads, variances]), z)
    return np.clip(fdr, 0, 1), spread, variance


def _test_by_test(evidence: Evidence, strata: Strata, selection: Selection) -> tuple[Floats, Floats, Floats]:
    """The same for the paper's one stratum, a member at a time, so that nothing holds models × tests."""
    # Working in increasing order lets interpolation find each test next to the last.
    order = np.argsort(evidence.z)
    z, values = evidence.z[order], strata.samples[0].values
    weighted, weighted_square, mean, squares = (np.zeros(len(order)) for _ in range(4))
    for count, (member, weight) in enumerate(zip(selection.members.tolist(), selection.weights, strict=True), start=1):
        curve = selection.fits.fdr(0, member)
        fdr = np.interp(z, values, curve)
        fdr = fdr if evidence.signed else (fdr + np.interp(-z, values, curve)) / 2
        weighted += weight * fdr
        weighted_square += weight * fdr * fdr
        deviation = fdr - mean
        mean += deviation / count
        squares += deviation * (fdr - mean)

    spread = np.sqrt(np.maximum(squares, 0) / max(len(selection.members) - 1, 1))
    variance = np.maximum(weighted_square - weighted**2, 0)
    return unsort(np.clip(weighted, 0, 1), order), unsort(spread, order), unsort(variance, order)
