"""Log2 fold changes with errors that a normal likelihood can stand on, also where a gene is absent on one side."""

from typing import NamedTuple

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
_NEGATIVE = "the tested values can be negative, and so have no fold change"


class SideMeans(NamedTuple):
    """Sides × genes, the group first. Each mean is taken for a Poisson count of its unit."""

    means: Floats
    #: The variance of each mean over itself.
    units: Floats

    def ratio(self, whose: str) -> FoldChanges:
        """The log2 ratio of the means."""
        means, errors = self._steadied()
        how = f"ratio of the {whose}' means, with errors from their variances"
        return FoldChanges(np.log2(means[0] / means[1]), np.hypot(*errors) / np.log(2), how)

    def as_scanpy(self, reported: Floats, whose: str) -> FoldChanges:
        """The fold change of scanpy for means of logarithms, ``log2(expm1(m₁) / expm1(m₂))``, in its base."""
        means, errors = self._steadied()
        means = means * _log_base(self.means, reported)
        errors = errors * means / -np.expm1(-means)
        how = f"scanpy's fold change, with errors from the {whose}' variances"
        return FoldChanges(_of_logarithms(means), np.hypot(*errors) / np.log(2), how)

    def _steadied(self) -> tuple[Floats, Floats]:
        """The means, with a small one for a side that has none; and the errors of their natural logarithms.

        The likelihood of few counts is lopsided, so the errors are scaled for a normal one to lose as much as it does
        at a ratio of 1.
        """
        means, units = self
        with np.errstate(divide="ignore", invalid="ignore"):
            counts = means / units
            pooled = counts.sum(axis=0) / (1 / units).sum(axis=0)
            z = np.sqrt(np.maximum(2 * special.xlogy(counts, means / pooled).sum(axis=0), 0))
            other = np.where(means[::-1] > 0, means[::-1], np.nan)
            means = np.where(means > 0, means, _ABSENT_COUNT * other * units / (other + units))
            variances = units / means
            wald = np.abs(np.log(means[0] / means[1])) / np.sqrt(variances.sum(axis=0))
            scale = np.where(z > 1e-3, wald / z, 1) ** (1 / (1 + (z / _FAR_FROM_ZERO) ** 4))
        return means, np.sqrt(variances) * scale


def fold_changes(comparison: Comparison, calibrated: Calibrated) -> FoldChanges | str:
    """The tested genes' fold changes, or why there are none."""
    return calibrated.fold_changes if calibrated.moments is None else _of_cells(calibrated.moments, comparison)


def of_donors(sides: SideMeans | None, comparison: Comparison, *, are_counts: bool) -> FoldChanges | str:
    """From the donors' counts, or else from their means of the tested values."""
    assert sides is not None
    if are_counts:
        return sides.ratio("donors")
    # A stray negative mean comes from the weights; centred values have them throughout.
    if np.mean(sides.means.min(axis=0) < 0) > 0.1:
        return _NEGATIVE
    sides = sides._replace(means=np.maximum(sides.means, 0))
    reported = _reported_for_logarithms(comparison, sides.means)
    return sides.ratio("donors") if reported is None else sides.as_scanpy(reported, "donors")


def _of_cells(moments: CellMoments, comparison: Comparison) -> FoldChanges | str:
    means, detected, sizes = moments.means, moments.detected, np.array(moments.sizes)[:, None]
    if means.min() < 0:
        return _NEGATIVE
    levels = (means * sizes).sum(axis=0) / np.maximum(detected.sum(axis=0), 1)
    # One more cell, at a typical gene's level, steadies the variance of a side that has few or none.
    dispersions = detected * np.maximum(moments.variances, 0) / np.where(means > 0, means, 1) + np.median(levels)
    sides = SideMeans(means, dispersions / (detected + 1) / sizes)
    if (reported := _reported_for_logarithms(comparison, levels)) is None:
        return sides.ratio("cells")
    changes = sides.as_scanpy(reported, "cells")
    # scanpy can also average after undoing the logarithm, so its own number stands wherever it has one.
    return FoldChanges(np.where((means > 0).all(axis=0), reported, changes.estimate), changes.error, changes.how)


def _reported_for_logarithms(comparison: Comparison, values: Floats) -> Floats | None:
    """The source's fold changes, unless scanpy took `values` for logarithms that cannot be."""
    reported = comparison.reported.get(comparison.fold_change_name)
    return None if reported is None or values.max() > _LARGEST_LOGARITHM else reported[comparison.tested]


def _of_logarithms(means: Floats) -> Floats:
    return np.log2(np.expm1(means[0]) / np.expm1(means[1]))


def _log_base(means: Floats, reported: Floats) -> float:
    """The natural logarithm of the base that scanpy undid, told from the genes with the largest means."""
    lower = means.min(axis=0)
    largest = (lower > 0) & (lower >= np.quantile(lower, 0.98))
    if not largest.any():
        return 1.0
    misses = [np.median(np.abs(_of_logarithms(means[:, largest] * base) - reported[largest])) for base in _LOG_BASES]
    return float(_LOG_BASES[np.argmin(misses)])
