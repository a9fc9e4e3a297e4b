"""Refusals that hold whatever the source."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._stats import as_vector, two_sided_pvalues
from .._types import Floats
from ._comparison import Asked, Reported

MIN_TESTS = 20
RELIABLE_TESTS = 200
#: Among even a few null tests, some p-value is larger than this.
_LARGEST_P_OF_HITS = 0.25
#: The share of the tested genes that may lack a covariate.
_MOST_MISSING = 0.1
#: Statistics have one sign if less than this share lie below zero by this share of their typical size.
_FEW_NEGATIVES = 0.002
_CLEARLY_NEGATIVE = 0.05
WAY_OUT_OF_HITS = "The null cannot be estimated from hits alone: pass every tested gene, unfiltered."


def check_comparison(
    comparison: Reported, *, grouped: bool, on_z_scale: bool = True, two_sided: bool = True
) -> Reported:
    """Refuse what no method can answer, and add a caution where the answer will be rough."""
    where = f"Group {comparison.group!r}: " if grouped else ""
    values = comparison.statistic[comparison.tested]
    finite = values[np.isfinite(values)]
    if len(finite) < MIN_TESTS:
        raise ValueError(
            f"{where}An fdr is learned from many tests, and needs at least {MIN_TESTS} finite statistics; there are "
            f"{len(finite)}. With so few, use Benjamini-Hochberg adjusted p-values."
        )
    if finite.min() == finite.max():
        raise ValueError(f"{where}All statistics equal {finite[0]:g}, so there is nothing to estimate. Check the test.")
    largest_p = two_sided_pvalues(np.abs(finite).min(keepdims=True), comparison.df)[0]
    if on_z_scale and largest_p < _LARGEST_P_OF_HITS:
        raise ValueError(
            f"{where}These look like significant hits only: no p-value is above {largest_p:.2g}. {WAY_OUT_OF_HITS} "
            'If these are all the tests, on a scale of their own, pass null="empirical".'
        )
    if two_sided and comparison.signed and (lacks_negatives(finite) or lacks_negatives(-finite)):
        raise ValueError(
            f"{where}The statistics have one sign, so they are unsigned (F, LRT, absolute values), from a "
            "one-sided test, or filtered to one direction. Pass signed statistics of every tested gene, or a table "
            "with the two-sided p-values and the fold changes. If these are all the tests, use their p-values alone, "
            "with `sign_col=False` and `statistic_col=False`."
        )
    return before_test(comparison, grouped=grouped)


def before_test(comparison: Asked, *, grouped: bool) -> Asked:
    """The part of that which needs no statistics."""
    comparison = _with_complete_covariate(comparison, f"Group {comparison.group!r}: " if grouped else "")
    if len(comparison.tested) >= RELIABLE_TESTS:
        return comparison
    caution = (
        f"With fewer than {RELIABLE_TESTS} tests, the fdr and π0 are rough. Pass every tested gene if there are "
        "more; otherwise report adjusted p-values beside them."
    )
    return replace(comparison, cautions=(*comparison.cautions, caution))


def lacks_negatives(statistics: Floats) -> bool:
    """Whether hardly any value is clearly below zero. An LRT that has not quite converged can be a little below."""
    finite = statistics[np.isfinite(statistics)]
    return finite.size > 0 and bool(np.mean(finite < -_CLEARLY_NEGATIVE * np.median(np.abs(finite))) < _FEW_NEGATIVES)


def _with_complete_covariate(comparison: Asked, where: str) -> Asked:
    """A few genes without a covariate are treated as typical ones."""
    if comparison.covariate is None:
        return comparison
    values = comparison.covariate[comparison.tested]
    if not (missing := np.isnan(values)).any():
        return comparison
    finding = f"The covariate {comparison.covariate_name!r} is missing for"
    way_out = "Fill it in, or pass covariate=False."
    if missing.mean() > _MOST_MISSING:
        raise ValueError(f"{where}{finding} {missing.sum()} tested genes. {way_out}")
    typical = np.quantile(values[~missing], 0.5, method="lower")
    return replace(
        comparison,
        covariate=np.where(np.isnan(comparison.covariate), typical, comparison.covariate),
        cautions=(*comparison.cautions, f"{finding} a few tested genes, which were given its median. {way_out}"),
    )


def as_covariate(values: Any, size: int) -> Floats:
    """A covariate as numbers; categories go by their order."""
    categories = getattr(values, "array", values)
    if hasattr(categories, "codes"):
        values = np.where(categories.codes < 0, np.nan, categories.codes)
    covariate = as_vector(values, "covariate's values")
    if len(covariate) != size:
        raise ValueError(f"The covariate has {len(covariate)} values, but there are {size} genes.")
    return covariate
