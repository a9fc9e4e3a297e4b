"""Overlapping windows of like genes along a covariate."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Floats, Ints
from ..de import Evidence
from ..models import Statistics

_TARGET_SIZE = 1000
_MIN_SIZE = 200
_MAX_STRATA = 10


@dataclass(frozen=True)
class Strata:
    """Each stratum's sample, the genes that read their fdr from it, and with what weight.

    A gene's weights sum to 1 and change linearly with the rank of its covariate, so the fdr has no jumps.
    """

    n_genes: int
    samples: list[Statistics]
    genes: list[Ints]
    weights: list[Floats]
    #: The lowest and highest covariate in each stratum.
    ranges: list[tuple[float, float]]

    @cached_property
    def proportions(self) -> Floats:
        """How much of the result each stratum accounts for."""
        # Sorted, so that not even rounding depends on the order of the genes.
        totals = np.array([np.sort(weights).sum() for weights in self.weights])
        return totals / totals.sum()

    def blend(self, values: Iterable[Floats | float]) -> Floats:
        """Each gene's weighted mean over its strata, from one number a stratum or one for each of its genes."""
        blended = np.zeros(self.n_genes)
        for genes, weights, each in zip(self.genes, self.weights, values, strict=True):
            blended[genes] += weights * each
        return blended


def stratify(evidence: Evidence) -> Strata:
    """One stratum without a covariate, and up to ten with one."""
    usable = np.isfinite(evidence.fitted)
    covariate = np.full(len(usable), np.nan) if evidence.covariate is None else evidence.covariate
    position = np.zeros(len(usable)) if evidence.covariate is None else _positions(covariate, usable)
    strata = Strata(len(usable), [], [], [], [])
    for index in range(int(position.max()) + 1):
        genes = np.flatnonzero(np.abs(position - index) < 1)
        strata.samples.append(Statistics(np.sort(evidence.fitted[genes[usable[genes]]]), evidence.to_pvalues))
        strata.genes.append(genes)
        strata.weights.append(1 - np.abs(position[genes] - index))
        strata.ranges.append((covariate[genes].min(), covariate[genes].max()))
    return strata


def _positions(covariate: Floats, usable: np.ndarray) -> Floats:
    """Each gene's place along the strata: 2.25 is three parts stratum 2 and one part stratum 3."""
    ordered = np.sort(covariate[usable])

    def rank(values: Floats) -> Floats:
        return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2

    count = int(np.clip(2 * len(ordered) // _TARGET_SIZE - 1, 2, _MAX_STRATA))
    centres = np.unique(ordered[(np.arange(count) * 2 + 1) * len(ordered) // (2 * count)])
    while len(centres) > 1:
        # A stratum runs from the centre before its own to the one after, both left out.
        starts = np.append(0, np.searchsorted(ordered, centres[:-1], side="right"))
        sizes = np.append(np.searchsorted(ordered, centres[1:]), len(ordered)) - starts
        if sizes.min() >= _MIN_SIZE:
            break
        centres = np.delete(centres, np.argmin(sizes))
    distinct, value_of = np.unique(covariate, return_inverse=True)
    return np.interp(rank(distinct), rank(centres), np.arange(len(centres)))[value_of]
