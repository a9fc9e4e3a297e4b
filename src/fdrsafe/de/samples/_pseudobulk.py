"""Sums of cells, and the test of the samples that they add up to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...counts import Scale, sum_cells
from ...engine import Engine
from ...read import Comparison, Expression, Samples
from .._evidence import Evidence, Refusal, choose_covariate, within_limits
from .._fold_changes import NOT_SHARES
from ._covariance import indicators
from ._evidence import SampleTest
from ._response import CELL_NOISE, levelled, size_factors

_LEAST_GENES = 20
#: A gene with fewer counts in all has few possible z, none of them far out.
LEAST_COUNTS = 10


class Sums(NamedTuple):
    """Sums of the cells that no comparison tells apart, from which every comparison's samples are added up."""

    #: Each cell's part, or -1.
    of_cell: Ints
    #: Parts × genes: the counts; and then their squares, where single cells were summed.
    moments: np.ndarray | sparse.csr_array
    scale: Scale

    @classmethod
    def read(
        cls, expression: Expression, scale: Scale, of_cell: Ints, engine: Engine, *, are_cells: bool = True
    ) -> "Sums":
        """One pass over the matrix."""
        return cls(of_cell, sum_cells(expression, scale, of_cell, engine, with_squares=are_cells), scale)

    def pooled(self, cells: Ints, sample: Ints) -> tuple[Floats, Floats | None]:
        """Samples × genes: the counts, and their squares."""
        parts, first = np.unique(self.of_cell[cells], return_index=True)
        pooled, n_genes = indicators(sample[first]).T @ self.moments[parts], len(self.scale.level)
        pooled = pooled.toarray() if sparse.issparse(pooled) else pooled
        return pooled[:, :n_genes], pooled[:, n_genes:] if pooled.shape[1] > n_genes else None


def from_sums(
    sums: Sums, cells: Ints, sample: Ints, samples: Samples, comparison: Comparison, columns: Ints
) -> Evidence | Refusal:
    """Test the genes at these `columns`, in the samples that the `cells` belong to."""
    scale, (values, squares) = sums.scale, sums.pooled(cells, sample)
    depth, are_counts = scale.depth[cells].astype(float), scale.kind != "values"
    factors = bursts = None
    if are_counts:
        factors = _size_factors(values, samples.side) if scale.own_depth else np.maximum(np.bincount(sample, depth), 1)
        bursts = None if squares is None else _bursts(values[:, columns], squares[:, columns], sample, depth)
    else:
        values /= np.bincount(sample)[:, None]
    values = values[:, columns]
    test = SampleTest(values, replace(samples, are_counts=are_counts, size_factors=factors), bursts)
    fitted = test.varies & (values.sum(axis=0) >= LEAST_COUNTS) if are_counts else test.varies
    facts = dict(zip(("n_donors", "n_reference_donors"), samples.sides or (), strict=False))
    if np.count_nonzero(fitted) < _LEAST_GENES:
        return Refusal(f"Fewer than {_LEAST_GENES} genes vary between the donors. Test more genes or cells.", facts)
    evidence = test.evidence()
    z = within_limits(evidence.z)
    return Evidence(
        np.where(fitted, z, 0),
        np.where(fitted, z, np.nan),
        samples.describe("donors"),
        evidence.prior,
        *choose_covariate(comparison, evidence.mean, "mean count" if are_counts else "mean value"),
        statistic=z,
        fold_changes=evidence.fold_changes("donors") if are_counts else NOT_SHARES,
        residuals=evidence.residuals,
        facts=facts | evidence.facts,
    )


def count_sides(donor: Ints, side: Floats) -> dict[str, int]:
    """The diagnostics of a comparison that cannot be made."""
    return {"n_donors": len(np.unique(donor[side > 0])), "n_reference_donors": len(np.unique(donor[side < 0]))}


def _size_factors(counts: Floats, side: Ints | None) -> Floats:
    """From all the matrix's genes, as the tested ones may be a chosen few."""
    counts = counts[:, counts.any(axis=0)]
    return size_factors(counts) if side is None else levelled(size_factors(counts), counts, side > 0)


def _bursts(counts: Floats, squares: Floats, sample: Ints, depth: Floats) -> Floats:
    """By what factor each gene's counts are more clumped in single cells than the model of samples allows for.

    A sum that a few cells make up is as skewed as a count of those cells, and a small sample usually lacks it.
    """
    evenness = np.bincount(sample, depth**2) / np.maximum(np.bincount(sample, depth), 1) ** 2
    expected = (counts * (1 - evenness)[:, None]).sum(axis=0)
    of_mean = (counts**2 * evenness[:, None]).sum(axis=0)
    allowed = expected + CELL_NOISE * of_mean
    clumping = np.divide(squares.sum(axis=0) - of_mean, allowed, out=np.ones(len(allowed)), where=expected > 1e-3)
    # Single precision hides the rounding of sums, which depends on the chunks.
    return np.maximum(clumping, 1).astype(np.float32).astype(float)
