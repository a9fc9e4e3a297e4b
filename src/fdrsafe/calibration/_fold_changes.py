"""Log2 fold changes with errors that a normal likelihood can stand on, also where a gene is absent on one side."""

import numpy as np
from scipy import special

from .._types import Floats
from ..sources import Comparison, FoldChanges
from ._calibrated import Calibrated, CellMoments

#: A side without counts is given at most this many.
_ABSENT_COUNT = 0.27
#: Beyond this z the posterior lies near the estimate, and what the likelihood does at zero matters less and less.
_FAR_FROM_ZERO = 4
#: No logarithm of expression is this large.
_LARGEST_LOGARITHM = 20
_LOG_BASES = np.array([1, np.log(2), np.log(10)])


def fold_changes(comparison: Comparison, calibrated: Calibrated) -> FoldChanges | str:
    """The tested genes' fold changes, or why there are none."""
    if calibrated.moments is None:
        return calibrated.fold_changes
    reported = comparison.reported.get(comparison.fold_change_name)
    return _from_moments(calibrated.moments, None if reported is None else reported[comparison.tested])


def compare_means(means: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Two sides' means, with a small one for a side that has none; and the errors of their natural logarithms.

    A mean is taken for a Poisson count of its `units`, which are its variance over itself. That likelihood is lopsided
    for few counts, so the errors are scaled for a normal one to lose as much at a ratio of 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        counts = means / units
        pooled = counts.sum(axis=0) / (1 / units).sum(axis=0)
        z = np.sqrt(np.maximum(2 * special.xlogy(counts, means / pooled).sum(axis=0), 0))
        other = means[::-1]
        means = np.where(means > 0, means, _ABSENT_COUNT * other * units / (other + units))
        variances = units / means
        wald = np.abs(np.log(means[0] / means[1])) / np.sqrt(variances.sum(axis=0))
        ratio = np.where(z > 1e-3, wald / z, 1) ** (1 / (1 + (z / _FAR_FROM_ZERO) ** 4))
    return means, np.sqrt(variances) * ratio


def _from_moments(moments: CellMoments, reported: Floats | None) -> FoldChanges | str:
    """Scanpy's fold change, ``log2(expm1(mean) / expm1(mean of the reference))``, with errors by the delta method."""
    means, detected, sizes = moments.means, moments.detected, np.array(moments.sizes)[:, None]
    if means.min() < 0:
        return "the tested values can be negative, and so have no fold change"
    levels = (means * sizes).sum(axis=0) / np.maximum(detected.sum(axis=0), 1)
    # One more cell, at a typical gene's level, steadies the variance of a side that has few or none.
    dispersions = detected * np.maximum(moments.variances, 0) / np.where(means > 0, means, 1) + np.median(levels)
    present = (means > 0).all(axis=0)
    means, errors = compare_means(means, dispersions / (detected + 1) / sizes)
    with np.errstate(divide="ignore", invalid="ignore"):
        if reported is None or levels.max() > _LARGEST_LOGARITHM:
            estimate, how = np.log2(means[0] / means[1]), "ratio of the cells' means, with errors from their variances"
        else:
            means = means * _log_base(means[:, present], reported[present])
            errors *= means / -np.expm1(-means)
            estimate = np.where(present, reported, _of_logarithms(means))
            how = "scanpy's fold change, with errors from the cells' variances"
    return FoldChanges(estimate, np.sqrt((errors**2).sum(axis=0)) / np.log(2), how)


def _of_logarithms(means: Floats) -> Floats:
    return np.log2(np.expm1(means[0]) / np.expm1(means[1]))


def _log_base(means: Floats, reported: Floats) -> float:
    """The natural logarithm of the base that scanpy undid, told from the genes with the largest means."""
    if not reported.size:
        return 1.0
    largest = means[0] >= np.quantile(means[0], 0.98)
    means, reported = means[:, largest], reported[largest]
    misses = [np.median(np.abs(_of_logarithms(means * base) - reported)) for base in _LOG_BASES]
    return float(_LOG_BASES[np.argmin(misses)])
