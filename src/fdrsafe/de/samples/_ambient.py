"""What ambient RNA means for a test: which genes it leaves untested, and how much less sure it makes the others."""

import numpy as np

from ..._types import Floats
from ...counts import PROFILE_ERROR
from ._fit import Fit
from ._linear import Estimate

#: Beyond this part, a gene is within two errors of having no counts of its own.
MOSTLY = 1 / (1 + 2 * PROFILE_ERROR)


def ambient_part(counts: Floats, leaked: Floats) -> Floats:
    """Of each gene's counts in these samples; NaN where it has none."""
    totals = counts.sum(axis=0)
    return np.minimum(leaked.sum(axis=0) / np.where(totals > 0, totals, np.nan), 1)


def dilution(fit: Fit) -> Floats | float:
    """Each fitted gene's counts over those that are its own."""
    leaked = fit.leaked
    return 1.0 if leaked is None else 1 / (1 - np.fmin(ambient_part(fit.values, leaked), MOSTLY))


def widening(fit: Fit, estimates: list[Estimate], variance: Floats) -> Floats | float:
    """By what factor each gene's error grows, as the correction is itself known only to within `PROFILE_ERROR`.

    That error is the same in all samples, so the residuals cannot show it, and more samples do not lessen it.
    """
    moved = correction(fit, estimates)
    return 1.0 if moved is None else np.sqrt(1 + PROFILE_ERROR**2 * np.mean(moved**2, axis=0) / variance)


def correction(fit: Fit, estimates: list[Estimate]) -> Floats | None:
    """Contrasts × genes: what was taken off the effects for ambient RNA, if anything."""
    moved = [
        estimate.directions.T @ (each.whitening.matrix @ each.leak) / each.scale
        for each, estimate in zip(fit.bins, estimates, strict=True)
        if each.leak is not None
    ]
    return np.hstack(moved) if moved else None
