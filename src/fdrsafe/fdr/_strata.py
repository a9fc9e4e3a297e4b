"""Overlapping windows of like genes along a covariate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._compiled import compiled
from .._stats import on_grid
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
    #: Each gene's place along the strata: 2.25 is three parts stratum 2 and one part stratum 3.
    position: Floats

    @cached_property
    def proportions(self) -> Floats:
        """How much of the result each stratum accounts for."""
        # Sorted, so that not even rounding depends on the order of the genes.
        totals = np.array([np.sort(weights).sum() for weights in self.weights])
        return totals / totals.sum()

    @cached_property
    def pairs(self) -> Ints:
        """The stratum below each gene's position, and that above. The two are the same where it has only one."""
        return np.array([np.floor(self.position), np.ceil(self.position)], dtype=np.intp)

    @cached_property
    def _upper_weight(self) -> Floats:
        return self.position - self.pairs[0]

    def in_pairs(self, values: ArrayLike) -> Floats:
        """A number for each stratum, in the places of `pairs`."""
        return np.asarray(values, dtype=float).take(self.pairs)

    def blend(self, values: Floats) -> Floats:
        """Each gene's weighted mean of its two `values`, which lie as `pairs` do."""
        return values[0] + self._upper_weight * (values[1] - values[0])

    def read(self, curves: Floats, z: Floats) -> Floats:
        """`blend` for curves × strata × `Z_GRID`, read at one z for each gene or at two."""
        left, along = on_grid(z.reshape(-1, self.n_genes))
        values = np.empty((len(curves), self.n_genes))
        _read(curves, left, along, self.pairs, self._upper_weight, values)
        return values


@compiled
def _read(curves: Floats, left: Ints, along: Floats, pairs: Ints, upper_weight: Floats, values: Floats) -> None:
    for index in range(len(curves)):
        for gene in range(len(upper_weight)):
            total = 0.0
            for side in range(2):
                stratum, place = np.uintp(pairs[side, gene]), np.uintp(left[-side, gene])
                below, above = curves[index, stratum, place], curves[index, stratum, place + np.uintp(1)]
                weight = upper_weight[gene] if side else 1 - upper_weight[gene]
                total += weight * (below + along[-side, gene] * (above - below))
            values[index, gene] = total


def stratify(evidence: Evidence) -> Strata:
    """One stratum without a covariate, and up to ten with one."""
    usable = np.isfinite(evidence.fitted)
    covariate = np.full(len(usable), np.nan) if evidence.covariate is None else evidence.covariate
    position = np.zeros(len(usable)) if evidence.covariate is None else _positions(covariate, usable)
    strata = Strata(len(usable), [], [], [], [], position)
    for index in range(int(position.max()) + 1):
        genes = np.flatnonzero((position > index - 1) & (position < index + 1))
        strata.samples.append(Statistics(np.sort(evidence.fitted[genes[usable[genes]]]), evidence.to_pvalues))
        strata.genes.append(genes)
        strata.weights.append(1 - np.abs(position[genes] - index))
        strata.ranges.append(((own := covariate[genes]).min(), own.max()))
    return strata


def _positions(covariate: Floats, usable: np.ndarray) -> Floats:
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
