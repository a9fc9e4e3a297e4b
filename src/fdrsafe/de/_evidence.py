"""The record that calibration hands to the rest of the pipeline."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._stats import Z_LIMIT, two_sided_pvalues
from .._types import Floats, Ints, Mask, PValueFunction
from ..read import NO_ERRORS, Comparison, FoldChanges
from ._prior import PLAIN, NullPrior


class Residuals(NamedTuple):
    """What each donor adds to the noise in each gene's z. Groups with the same donors have correlated noise."""

    donors: Ints
    #: How far each donor's noise moves a typical gene's z; their squares sum to 1.
    pulls: Floats
    #: Donors × genes, with a mean square of 1 in each gene.
    values: np.ndarray
    df: float
    #: The share of each gene's variance that is not counting, and so can be common to groups.
    beyond_counting: Floats


@dataclass(frozen=True)
class Evidence:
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
    residuals: Residuals | None = None
    #: Where there was no test before ours: which genes all this is about, and our plain fold change and p-values.
    kept: Mask | None = None
    reported: dict[str, Floats] = field(default_factory=dict)

    def of_fitted(self) -> "Evidence":
        """Without the genes that are too faint to be fitted."""
        kept, changes, residuals = np.isfinite(self.fitted), self.fold_changes, self.residuals
        if isinstance(changes, FoldChanges):
            changes = FoldChanges(changes.estimate[kept], changes.error[kept], changes.how)
        if residuals is not None:
            residuals = residuals._replace(
                values=residuals.values[:, kept], beyond_counting=residuals.beyond_counting[kept]
            )
        covariate = None if self.covariate is None else self.covariate[kept]
        z = self.z[kept]
        arrays: dict[str, Any] = {"z": z, "fitted": z, "statistic": z, "covariate": covariate, "kept": kept}
        return replace(self, fold_changes=changes, residuals=residuals, **arrays)

    def completing(self, comparison: Comparison) -> Comparison:
        """The comparison with our test as its own, if it had none."""
        if (kept := self.kept) is None:
            return comparison
        table = np.full((1 + len(self.reported), len(kept)), np.nan)
        table[:, kept] = [self.z, *self.reported.values()]
        name = "log2FoldChange" if "log2FoldChange" in self.reported else ""
        reported = dict(zip(self.reported, table[1:], strict=True))
        return replace(comparison, statistic=table[0], reported=reported, fold_change_name=name)


@dataclass(frozen=True)
class Refusal:
    """Why a comparison has no estimate, although others of its source may."""

    reason: str
    facts: dict[str, Any] = field(default_factory=dict)


#: It is sent to the workers with the evidence that it holds.
Calibrator = Callable[[Comparison], Evidence | Refusal]


def choose_covariate(comparison: Comparison, known: Floats | None, name: str) -> tuple[Floats | None, str]:
    """The tested genes' covariate and its name: the user's or the source's, or else the one `known` to calibration."""
    if comparison.covariate is not None:
        return comparison.covariate[comparison.tested], comparison.covariate_name
    return (None, "") if comparison.covariate_chosen or known is None else (known, name)


def within_limits(z: Floats) -> Floats:
    return np.clip(z, -Z_LIMIT, Z_LIMIT)
