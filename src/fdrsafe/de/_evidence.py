"""The record that the test hands to the rest of the pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._stats import Z_LIMIT, benjamini_hochberg, two_sided_pvalues
from .._types import Floats, Ints, Mask, PValueFunction
from ..engine import Pending
from ..read import NO_ERRORS, Comparison, FoldChanges, Reported
from ._prior import PLAIN, NullPrior


class Residuals(NamedTuple):
    """What each donor adds to the noise in each gene's z. Groups with the same donors have correlated noise."""

    donors: Ints
    #: How far each donor's noise moves a typical gene's z; their squares sum to 1.
    pulls: Floats
    #: Donors × genes, with a mean square of 1 in each gene.
    values: np.ndarray
    df: float
    #: The proportion of each gene's variance that is not counting, and so can be common to groups.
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
    #: What to tell the user if no gene is listed.
    if_empty: tuple[str, ...] = ()
    #: The statistics to report, where the evidence is not the source's own test.
    statistic: Floats | None = None
    #: More about the evidence, for the diagnostics.
    facts: dict[str, Any] = field(default_factory=dict)
    #: The fold changes with their errors, or in words why there are none.
    fold_changes: FoldChanges | str = NO_ERRORS
    residuals: Residuals | None = None
    #: Where there was no test before ours: which of the comparison's genes all this is about.
    kept: Mask | None = None
    #: Where ambient RNA is allowed for: its part of the counts of each of the comparison's genes, kept or not.
    ambient: Floats | None = None
    #: Sides × the comparison's genes: mean counts per million; or without counts, the matrix's means.
    means: Floats | None = None


def as_reported(comparison: Comparison, evidence: Evidence | None) -> Reported:
    """The comparison with our test as its own, if it had none: its z, and plain fold change and p-values."""
    if isinstance(comparison, Reported):
        return comparison

    def expand(values: Floats | float) -> Floats:
        expanded = np.full(comparison.n_genes, np.nan)
        expanded[slice(None) if evidence is None else evidence.kept] = values
        return expanded

    if evidence is None:
        return Reported(statistic=expand(np.nan), **vars(comparison))
    pvalues, changes = two_sided_pvalues(evidence.z), evidence.fold_changes
    name = "" if isinstance(changes, str) else "log2FoldChange" if changes.are_log2 else "mean_difference"
    reported = {} if isinstance(changes, str) else {name: changes.estimate}
    reported |= {"pvalue": pvalues, "padj": benjamini_hochberg(pvalues)}
    return Reported(
        statistic=expand(evidence.z),
        signed=evidence.signed,
        reported={column: expand(values) for column, values in reported.items()},
        fold_change_name=name,
        **vars(comparison),
    )


#: Tests one comparison, or raises a `Refusal`. The second argument keeps the fits that several can share.
#: It is sent to the workers with the sums that it holds.
Tester = Callable[[Any, dict], Evidence]
#: Some of a source's comparisons, and their tester.
Part = tuple[Sequence[Comparison], Tester | Pending[Tester]]


def choose_covariate(comparison: Comparison, known: Floats | None, name: str) -> tuple[Floats | None, str]:
    """The tested genes' covariate and its name: the user's or the source's, or else the one `known` to the test."""
    if comparison.covariate is not None:
        return comparison.covariate[comparison.tested], comparison.covariate_name
    return (None, "") if comparison.covariate_chosen or known is None else (known, name)


def within_limits(z: Floats) -> Floats:
    return np.clip(z, -Z_LIMIT, Z_LIMIT)
