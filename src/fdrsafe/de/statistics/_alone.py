"""Taking statistics to the z scale with nothing but what their source reports."""

from functools import partial

import numpy as np

from ..._settings import Settings
from ..._stats import alternate_signs, as_pvalues, two_sided_pvalues, z_from_pvalues
from ..._types import Floats, Mask, PValueFunction
from ...read import FoldChanges, Reported
from .._evidence import Evidence, choose_covariate, within_limits
from .._prior import PLAIN, STUDENT, TABLE, TABLE_OF_CELLS, NullPrior
from ._guards import guard

_SPIKE_SHARE = 0.01
_WILD_GAP = 3
_WILD_SCALES = 20
#: Core scales that the generator's nulls reach.
_RESOLVED = (0.4, 4)


def as_published(comparison: Reported, settings: Settings) -> Evidence:
    """The paper calibrates nothing; only what would wreck its fit is set aside."""
    z = comparison.statistic[comparison.tested]
    cautions = []
    if comparison.origin == "wilcoxon":
        cautions.append(
            'method="paper" assumes one normal null for all genes, but the spread of Wilcoxon scores without tie '
            'correction depends on the detection rate. Expect many false discoveries; use method="adaptive".'
        )
    if comparison.covariate is not None and comparison.covariate_chosen:
        cautions.append('method="paper" has no covariate, so it was not used. Leave it out, or use method="adaptive".')
    if (wild := _wild(z)).any():
        cautions.append(
            "A few statistics lie far beyond all others. They were left out of the fit, with an fdr of 0. Check that "
            "they are real, and set any that are errors to NaN."
        )
    fitted = np.where(wild, np.copysign(np.inf, z), z)
    fitted = fitted if comparison.signed else alternate_signs(fitted)
    to_pvalues = _null_pvalues(comparison, settings)
    return Evidence(
        z,
        fitted,
        to_pvalues=to_pvalues,
        signed=comparison.signed,
        cautions=tuple(cautions),
        fold_changes=_tested_changes(comparison),
    )


def from_statistics(comparison: Reported, settings: Settings, *, why: str = "") -> Evidence:
    """The z of each statistic, as safely as the source allows. `why` says why the cells were not used."""
    z = comparison.statistic[comparison.tested]
    if comparison.df is not None or settings.pvalue_function is not None:
        z = z_from_pvalues(_null_pvalues(comparison, settings)(z), z)
    reported, (z, how, cautions) = z, guard(comparison, z, why or "a table holds no expression matrix")
    fitted = z
    if comparison.spread is not None:
        # A spread value is no longer its test's own, so it takes the factor that the guard gave the reported one.
        plain = np.isfinite(reported) & (reported != 0)
        fitted = comparison.spread[comparison.tested] * np.divide(z, reported, out=np.ones(len(z)), where=plain)
    fitted = fitted if comparison.signed else alternate_signs(fitted)
    changes = _tested_changes(comparison)
    if settings.null == "empirical" and not _RESOLVED[0] < (unit := _core_scale(fitted)) < _RESOLVED[1]:
        how, z, fitted = f"divided by {unit:.3g}", z / unit, fitted / unit
        changes = _tested_changes(comparison, unit)
    rate = None if comparison.detection is None else comparison.detection.rate[comparison.tested]
    return Evidence(
        within_limits(z),
        _without_spike(within_limits(fitted)),
        how,
        _prior(comparison),
        *choose_covariate(comparison, rate, "detection rate"),
        signed=comparison.signed,
        cautions=cautions,
        fold_changes=changes,
    )


def _prior(comparison: Reported) -> NullPrior:
    if comparison.origin == "unknown":
        return PLAIN if comparison.df is None else STUDENT
    return TABLE if comparison.origin in ("test", "wald") else TABLE_OF_CELLS


def _tested_changes(comparison: Reported, unit: float = 1) -> FoldChanges | str:
    """The source's fold changes, with errors that are `unit` times its own."""
    changes, tested = comparison.fold_changes, comparison.tested
    if isinstance(changes, str):
        return changes
    return FoldChanges(changes.estimate[tested], changes.error[tested] * unit, changes.how)


def _null_pvalues(comparison: Reported, settings: Settings) -> PValueFunction:
    if settings.pvalue_function is None:
        return partial(two_sided_pvalues, df=comparison.df)
    return partial(_checked_pvalues, settings.pvalue_function)


def _checked_pvalues(function: PValueFunction, statistics: Floats) -> Floats:
    pvalues = as_pvalues(function(statistics.copy()))
    if pvalues.shape != statistics.shape or np.isnan(pvalues).any():
        raise ValueError("`pvalue_function` must return one p-value, not NaN, for each statistic that it is given.")
    return pvalues


def _wild(z: Floats) -> Mask:
    """The few finite values, if any, that a wide gap separates from all the others.

    The paper's generator would spend its whole alternative on them, and its histograms would lose the core.
    """
    sizes = np.sort(np.abs(z[np.isfinite(z)]))
    top = sizes[-max(len(sizes) // 100, 5) - 1 :]
    beyond_gap = top[1:][(top[1:] > _WILD_GAP * top[:-1]) & (top[1:] > _WILD_SCALES * _core_scale(z))]
    return np.isfinite(z) & (np.abs(z) >= beyond_gap.min(initial=np.inf))


def _core_scale(z: Floats) -> float:
    return float(np.median(np.abs(z[np.isfinite(z) & (z != 0)]))) / 0.6745


def _without_spike(z: Floats) -> Floats:
    """Leave a pile of exact zeros out of the fit: it is untested genes or p-values of 1, not part of a density."""
    zero = z == 0
    if zero.mean() < _SPIKE_SHARE:
        return z
    # Where all values are rounded, zero is just one more of them.
    largest_other_tie = np.unique(z[~zero], return_counts=True)[1].max(initial=0)
    is_spike = zero.sum() > 3 * largest_other_tie + 5 and np.count_nonzero(~zero) >= 20
    return np.where(zero, np.nan, z) if is_spike else z
