"""From the test's fold changes and the ensemble's fdr to posterior summaries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._stats import Z_LIMIT
from ..._types import Floats
from ...de import Evidence
from ...fdr import Strata
from ...fdr.generator import Generator
from ._posterior import posterior

NEEDS_ERRORS = (
    "`min_effect` needs each log2 fold change with its standard error, but {}. Use the counts: fdrsafe.tl.compare, "
    "tl.fdr on the cells or a DeseqStats, or a table with its `contrast`. Or pass a table that has both, as DESeq2's "
    "before any shrinkage and limma's do."
)
#: Below this range a ratio of two statistics is noise. Above it z has settled the matter, and hardly grows any more.
_INFORMATIVE_Z = (2, 6)


class Shrunken(NamedTuple):
    """One value for each tested gene."""

    lfsr: Floats
    effect: Floats
    effect_sd: Floats
    #: The chance that a real effect is within `min_effect`, which it is taken to be where there is no error to tell by.
    small: Floats
    #: Where the fold changes and their errors came from, or why there are none.
    how: str


def shrink(
    evidence: Evidence, strata: Strata, generators: Sequence[Generator], fdr: Floats, min_effect: float
) -> Shrunken:
    """Shrink the fold changes that have an error. The other genes get their lfsr from z."""
    wrong, effect, effect_sd = (np.full(len(fdr), np.nan) for _ in range(3))
    small, short = np.full((2, len(fdr)), float(min_effect > 0))
    if not evidence.signed:
        return Shrunken(wrong, effect, effect_sd, small, "none")
    width = strata.blend(strata.in_pairs([each.null.width for each in generators]))
    changes, known = evidence.fold_changes, np.zeros(len(fdr), dtype=bool)
    if not isinstance(changes, str):
        known = np.isfinite(changes.estimate) & np.isfinite(changes.error) & (changes.error > 0)
        if known.any():
            # What widens the null of z, such as a batch, is noise in the fold change too.
            wider = np.maximum(width[known], 1)
            estimate, error, z = changes.estimate[known], changes.error[known] * wider, evidence.z[known] / wider
            wrong[known], effect[known], effect_sd[known] = _summaries(estimate, error, z, fdr[known])
            if min_effect:
                typical = evidence.facts.get("typical_change", 0)
                small[known], short[known] = below_threshold(estimate, error, z, min_effect, typical)
    if not known.all():
        standard = np.clip(evidence.z / width, -Z_LIMIT, Z_LIMIT)
        wrong_by_z, _, _ = posterior(standard, np.ones(len(fdr)))
        wrong[~known] = wrong_by_z[~known]
    lfsr = np.minimum(fdr + (1 - fdr) * np.maximum(wrong, short), 1)
    return Shrunken(lfsr, effect, effect_sd, small, f"none, as {changes}" if isinstance(changes, str) else changes.how)


def _summaries(estimate: Floats, error: Floats, z: Floats, fdr: Floats) -> tuple[Floats, Floats, Floats]:
    """A real effect's chance to go against `z`; the posterior mean; and how far from that a real effect lies."""
    wrong, mean, deviation = posterior(estimate, error)
    # Where the test sees far more than the fold change shows, the mean would lie beyond the estimate.
    size = np.clip((1 - fdr) * mean, 0, np.abs(estimate))
    # A rank test can point one way and the means the other. The direction is the test's.
    wrong = np.where(estimate * z < 0, 1 - wrong, wrong)
    return wrong, np.sign(estimate) * size + 0.0, np.hypot(deviation, mean - size)


def below_threshold(
    estimate: Floats, error: Floats, z: Floats, threshold: float, typical: float
) -> tuple[Floats, Floats]:
    """``P(|β| ≤ threshold)`` and ``P(β sign z ≤ threshold)`` for a real effect β, from a normal posterior.

    `z` is N(0, 1) under the null, and `typical` the change that the test takes for none, beside 0.
    """
    side = np.sign(estimate)
    size = np.maximum(np.abs(estimate) - np.maximum(side * typical, 0), 0)
    # The test knows of few samples, outliers and hidden factors. No estimate is surer of its size than the test is.
    inflation = np.maximum(np.clip(size / error, *_INFORMATIVE_Z) / np.clip(np.abs(z), *_INFORMATIVE_Z), 1)
    _, mean, deviation = posterior(size, error * inflation)
    along = np.where(side * z < 0, -mean, mean)
    short, opposite = (special.ndtr((edge - along) / deviation) for edge in (threshold, -threshold))
    return short - opposite, short
