"""The second pass: a sample of the matrix that is enough to shuffle, and does not grow with the cells.

Cells are halved at random, again and again. A gene's *tier* is the number of halvings that still leave it some hundreds
of values, and the *sketch* holds its values in the cells that are left. Rare genes are in tier 0, and are kept whole.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._settings import Settings, Stream
from ..._types import Floats, Ints
from ...engine import Chunk, Engine, Pending, csr
from .._rows import Rows, join_rows, only
from ._survey import Sides, Survey, Totals

#: Halving leaves at least this many values of a gene, and this many cells.
_LEAST_VALUES = 500
_LEAST_CELLS = 2000
_NEVER = np.iinfo(np.int8).max


class Sketch(NamedTuple):
    """Cells × the comparisons' genes, measured from their baselines."""

    values: sparse.csr_array
    #: The halvings that each cell survives.
    depths: np.ndarray


class _Plan(NamedTuple):
    #: Each cell's row of `tiers`.
    labels: np.ndarray
    depths: np.ndarray
    #: Labels × columns: the lowest tier in which a comparison needs these cells' values.
    tiers: np.ndarray
    #: Each column's gene.
    genes: np.ndarray
    n_genes: int
    baseline: Floats


def tiers_of(pool: Totals) -> Ints:
    """Each gene's tier in a comparison. One with heavy tails counts as rarer than it is."""
    spare = np.minimum(np.fmin(pool.detected, 2 * pool.effective) / _LEAST_VALUES, pool.n_cells / _LEAST_CELLS)
    return np.log2(np.maximum(spare, 1)).astype(np.int8)


def sketch(matrix: Any, found: Survey, settings: Settings, engine: Engine) -> Pending[Sketch] | Sketch:
    sides, depths = found.sides, _depths(found.sides, settings)
    n_groups = 1 if sides.against_rest else len(sides.sizes) - 1
    # After the groups come the reference, and the cells that are in neither.
    tiers = np.full((n_groups + 2, len(found.baseline)), _NEVER, dtype=np.int8)
    for label in range(n_groups):
        small = not sides.against_rest and sides.sizes[[label, -1]].sum() < 2 * _LEAST_CELLS
        tiers[label, found.columns] = 0 if small else tiers_of(found.pool(label))
    tiers[n_groups] = tiers.min(axis=0)
    genes = np.zeros(len(found.baseline), dtype=np.int32)
    genes[found.columns] = np.arange(len(found.columns))
    labels = np.zeros(len(depths), dtype=np.int8) if sides.against_rest else sides.labels
    plan = _Plan(labels, depths, tiers, genes, len(found.columns), found.baseline)
    return engine.then(lambda rows: Sketch(rows.values, depths), engine.fold(_thin, plan, matrix, join_rows))


def _depths(sides: Sides, settings: Settings) -> np.ndarray:
    """Drawn so that a comparison's cells get theirs whatever other groups there are."""

    def draw(size: int, stream: int) -> Ints:
        return (settings.rng(Stream.PERMUTATIONS, 0, stream).geometric(0.5, size) - 1).astype(np.int8)

    if sides.against_rest:
        return draw(len(sides.labels), 0)
    depths, of_a_group = np.zeros(len(sides.labels), dtype=np.int8), draw(int(sides.sizes[:-1].max()), 1)
    by_label = np.concatenate([*(of_a_group[:size] for size in sides.sizes[:-1]), draw(sides.sizes[-1], 0)])
    depths[np.argsort(sides.labels, kind="stable")[len(depths) - len(by_label) :]] = by_label
    return depths


def _thin(plan: _Plan, chunk: Chunk) -> Rows:
    block, labels = chunk.values, plan.labels[chunk.rows]
    lengths = np.diff(block.indptr)
    tiers = plan.tiers[np.repeat(labels, lengths), block.indices] if labels.any() else plan.tiers[0].take(block.indices)
    kept = only(block, tiers <= np.repeat(plan.depths[chunk.rows], lengths))
    values = kept.data - plan.baseline.take(kept.indices) if plan.baseline.any() else kept.data
    thinned = csr(values.astype(np.float32, copy=False), plan.genes.take(kept.indices), kept.indptr, plan.n_genes)
    if plan.baseline.any():
        thinned.eliminate_zeros()
    return Rows(chunk.rows.start, thinned)
