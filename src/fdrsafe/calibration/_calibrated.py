"""The record that calibration hands to the rest of the pipeline."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._stats import Z_LIMIT, two_sided_pvalues
from .._types import Floats, PValueFunction
from ..sources import NO_ERRORS, Comparison, FoldChanges
from ._prior import PLAIN, NullPrior


@dataclass(frozen=True)
class Calibrated:
    """The tested genes' statistics, on the scale that the models work on."""

    #: Where each gene's fdr is read.
    z: Floats
    #: What the models are fitted to: `z`, with ties spread out. Values that are not finite stay out of the fit.
    fitted: Floats
    #: What was done, as stored with the result.
    how: str = "none"
    #: What is known of the null of `z`.
    prior: NullPrior = PLAIN
    covariate: Floats | None = None
    covariate_name: str = ""
    to_pvalues: PValueFunction = two_sided_pvalues
    signed: bool = True
    cautions: tuple[str, ...] = ()
    #: The statistics to report, where the evidence is not the source's own test.
    statistic: Floats | None = None
    #: More about the evidence, for the diagnostics.
    facts: dict[str, Any] = field(default_factory=dict)
    #: The fold changes with their errors, or in words why there are none.
    fold_changes: FoldChanges | str = NO_ERRORS


@dataclass(frozen=True)
class Refusal:
    """Why a comparison has no estimate, although others of its source may."""

    reason: str
    facts: dict[str, Any] = field(default_factory=dict)


#: It is sent to the workers with the evidence that it holds.
Calibrator = Callable[[Comparison], Calibrated | Refusal]


def choose_covariate(comparison: Comparison, known: Floats | None, name: str) -> tuple[Floats | None, str]:
    """The tested genes' covariate and its name: the user's or the source's, or else the one `known` to calibration."""
    if comparison.covariate is not None:
        return comparison.covariate[comparison.tested], comparison.covariate_name
    return (None, "") if comparison.covariate_chosen or known is None else (known, name)


def within_limits(z: Floats) -> Floats:
    return np.clip(z, -Z_LIMIT, Z_LIMIT)
