"""From calibration's fold changes and the ensemble's fdr to posterior summaries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._stats import Z_LIMIT
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..generator import Generator
from ._posterior import posterior

NEEDS_ERRORS = (
    "`min_effect` needs each log2 fold change with its standard error, but {}. Use the counts: fdrsafe.tl.compare, "
    "tl.fdr on the cells or a DeseqStats, or a table with its `contrast`. Or pass a table that has both, as DESeq2's "
    "before any shrinkage and limma's do."
)


class Shrunken(NamedTuple):
    """One value for each tested gene."""

    lfsr: Floats
    effect: Floats
    effect_sd: Floats
    #: The chance that a real effect goes beyond `min_effect`; 0 where a gene has no error to tell by.
    large: Floats
    #: Where the fold changes and their errors came from, or why there are none.
    how: str


def null_widths(strata: Strata, generators: Sequence[Generator], size: int) -> Floats:
    """The width of each gene's null."""
    width = np.zeros(size)
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        width[genes] += weights * generator.null.width
    return width


def shrink(
    calibrated: Calibrated, strata: Strata, generators: Sequence[Generator], fdr: Floats, min_effect: float
) -> Shrunken:
    """Shrink the fold changes that have an error. The other genes get their lfsr from z."""
    lfsr, effect, effect_sd = (np.full(len(fdr), np.nan) for _ in range(3))
    large = np.zeros(len(fdr))
    if not calibrated.signed:
        return Shrunken(lfsr, effect, effect_sd, large, "none, as p-values alone have no direction")
    width = null_widths(strata, generators, len(fdr))
    changes, known = calibrated.fold_changes, np.zeros(len(fdr), dtype=bool)
    if not isinstance(changes, str):
        known = np.isfinite(changes.estimate) & np.isfinite(changes.error) & (changes.error > 0)
        if known.any():
            # What widens the null of z, such as a batch, is noise in the fold change too.
            estimate, error = changes.estimate[known], (changes.error * np.maximum(width, 1))[known]
            wrong, small, effect[known], effect_sd[known] = posterior(estimate, error, fdr[known], min_effect)
            large[known] = (1 - small) * (estimate * calibrated.z[known] > 0)
            # A rank test can point one way and the means the other. The direction is the test's.
            lfsr[known] = np.where(estimate * calibrated.z[known] < 0, 1 - wrong, wrong)
    if not known.all():
        standard = np.clip(calibrated.z / width, -Z_LIMIT, Z_LIMIT)
        lfsr[~known] = posterior(standard, np.ones(len(fdr)), fdr).wrong[~known]
    lfsr = np.minimum(fdr + (1 - fdr) * lfsr, 1)
    return Shrunken(lfsr, effect, effect_sd, large, f"none, as {changes}" if isinstance(changes, str) else changes.how)
