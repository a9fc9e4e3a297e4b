"""The record that calibration hands to the rest of the pipeline, and the ways to make one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._mixture import Z_LIMIT
from .._settings import Settings
from .._stats import as_pvalues, two_sided_pvalues, z_from_pvalues
from .._types import Floats, Mask, PValueFunction
from ..sources import Comparison
from ._guards import guard
from ._permute import Permuted

_EMPIRICAL = ("wide", "heavy", "narrow", "peaked")
#: The nulls that ``null="auto"`` allows. The less is known about a test, the further its null may be from N(0, 1).
_AUTOMATIC = {
    "wilcoxon": ("theoretical", "shifted"),
    "welch": ("theoretical", "shifted"),
    "cells": ("theoretical", "inflated", "heavy"),
    "expression": ("theoretical", "tame", "tamer", "tamest", "inflated", "heavy"),
    "unknown": ("theoretical", *_EMPIRICAL),
}
_SPIKE_SHARE = 0.01
_WILD_GAP = 3
_WILD_SCALES = 20
#: Core scales that the mixtures' bins resolve.
_RESOLVED = (0.3, 6)


@dataclass(frozen=True)
class Calibrated:
    """The tested genes' statistics, on the scale that the models work on."""

    #: Where each gene's fdr is read.
    z: Floats
    #: What the models are fitted to: `z`, with ties spread out. Values that are not finite stay out of the fit.
    fitted: Floats
    #: What was done, as stored with the result.
    how: str = "none"
    #: The kinds of null that generators and models may use.
    nulls: tuple[str, ...] = ()
    covariate: Floats | None = None
    covariate_name: str = ""
    to_pvalues: PValueFunction = two_sided_pvalues
    signed: bool = True
    cautions: tuple[str, ...] = ()


def as_published(comparison: Comparison, settings: Settings) -> Calibrated:
    """The paper calibrates nothing; only what would wreck its fit is set aside."""
    z = comparison.statistic[comparison.tested]
    cautions = []
    if comparison.origin == "wilcoxon":
        cautions.append(
            'method="paper" assumes one normal null for all genes, but the spread of Wilcoxon scores without tie '
            'correction depends on the detection rate. Expect many false discoveries; use method="adaptive".'
        )
    if comparison.covariate is not None and comparison.covariate_chosen:
        cautions.append('method="paper" has no covariate, so it was not used.')
    if (wild := _wild(z)).any():
        cautions.append("A few statistics lie far beyond all others. They were left out of the fit, with an fdr of 0.")
    fitted = np.where(wild, np.copysign(np.inf, z), z)
    fitted = fitted if comparison.signed else _alternate_signs(fitted)
    to_pvalues = _null_pvalues(comparison, settings)
    return Calibrated(z, fitted, to_pvalues=to_pvalues, signed=comparison.signed, cautions=tuple(cautions))


def from_permutations(comparison: Comparison, permuted: Permuted, settings: Settings) -> Calibrated:
    """Map each statistic to z through the permutation null of genes with a like detection count."""
    tested = comparison.tested
    detected = permuted.detected[tested]
    covariate, name = _own_covariate(comparison)
    if not comparison.covariate_chosen:
        covariate, name = detected.astype(float), "detection count"
    z = permuted.table.sharpen(permuted.table.z(permuted.stored[tested], detected), permuted.needed[tested], detected)
    spread = permuted.table.spread_z(permuted.recomputed[tested], detected, z if covariate is None else covariate)
    # A skewed null can put its median beyond a small statistic. No gene is evidence for the other direction.
    same_side = np.where(z * comparison.statistic[tested] > 0, z, 0)
    return Calibrated(
        _within_limits(same_side),
        _within_limits(np.where(np.isnan(spread), z, spread)),
        f"{permuted.n_permutations} permutations",
        _allowed_nulls(comparison, settings),
        covariate,
        name,
    )


def without_permutations(comparison: Comparison, settings: Settings, *, why: str = "") -> Calibrated:
    """Take the statistics to the z scale with what the source reports, as safely as that allows."""
    z = comparison.statistic[comparison.tested]
    if comparison.df is not None or settings.pvalue_function is not None:
        z = z_from_pvalues(_null_pvalues(comparison, settings)(z), z)
    z, how, cautions = guard(comparison, z, why or "a table holds no expression matrix")
    fitted = z
    if comparison.spread is not None:
        fitted = guard(comparison, comparison.spread[comparison.tested], why)[0]
    fitted = fitted if comparison.signed else _alternate_signs(fitted)
    if settings.null == "empirical" and not _RESOLVED[0] < (unit := _core_scale(fitted)) < _RESOLVED[1]:
        how, z, fitted = f"divided by {unit:.3g}", z / unit, fitted / unit
    calibrated = Calibrated(_within_limits(z), _within_limits(fitted), how, _allowed_nulls(comparison, settings))
    covariate, name = _own_covariate(comparison)
    if comparison.detection is not None and covariate is None and not comparison.covariate_chosen:
        covariate, name = comparison.detection.rate[comparison.tested], "detection rate"
    return replace(
        calibrated,
        fitted=_without_spike(calibrated.fitted),
        covariate=covariate,
        covariate_name=name,
        signed=comparison.signed,
        cautions=cautions,
    )


def _own_covariate(comparison: Comparison) -> tuple[Floats | None, str]:
    covariate = comparison.covariate
    return None if covariate is None else covariate[comparison.tested], comparison.covariate_name


def _allowed_nulls(comparison: Comparison, settings: Settings) -> tuple[str, ...]:
    return {"auto": _AUTOMATIC[comparison.origin], "theoretical": ("theoretical",), "empirical": _EMPIRICAL}[
        settings.null
    ]


def _null_pvalues(comparison: Comparison, settings: Settings) -> PValueFunction:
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


def _within_limits(z: Floats) -> Floats:
    return np.clip(z, -Z_LIMIT, Z_LIMIT)


def _core_scale(z: Floats) -> float:
    return float(np.median(np.abs(z[np.isfinite(z) & (z != 0)]))) / 0.6745


def _alternate_signs(sizes: Floats) -> Floats:
    """Deal magnitudes to the two sides in turn, which makes a symmetric sample of the same size."""
    signed = sizes.copy()
    signed[np.argsort(sizes)[1::2]] *= -1
    return signed


def _without_spike(z: Floats) -> Floats:
    """Leave a pile of exact zeros out of the fit: it is untested genes or p-values of 1, not part of a density."""
    zero = z == 0
    if zero.mean() < _SPIKE_SHARE:
        return z
    # Where all values are rounded, zero is just one more of them.
    largest_other_tie = np.unique(z[~zero], return_counts=True)[1].max(initial=0)
    is_spike = zero.sum() > 3 * largest_other_tie + 5 and np.count_nonzero(~zero) >= 20
    return np.where(zero, np.nan, z) if is_spike else z
