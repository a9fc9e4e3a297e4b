"""The second pass: sums of powers of each gene's shares, for every side and batch.

A cell of depth d has the weight ``w = √d``: counting noise would ask for d, and variation between cells for 1. For a
count x, its *share* is ``x / d``. Its *capped* share is ``(1 − (1 − s / d)^x) / s``, whose mean for a true share λ is
``(1 − exp(−s λ)) / s`` at any depth. So an outlying cell counts for at most ``1 / s``, and depth still cancels. That
cap is the gene's typical share in the cells that have it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...counts import ByLabel, Counts, Scale, add_up_each, with_data
from ...engine import Chunk, Engine, Pending
from ...read import Split

#: The formula needs ``s < d``, so s stays below this quantile of the depths.
_SHALLOW = 0.01


class SideSums(NamedTuple):
    """Batches × genes, over one side's cells: y is the weight times the capped share, and v times the share."""

    y: Floats
    v: Floats
    vv: Floats


class PoolSums(NamedTuple):
    """Batches × genes, over both sides' cells."""

    detected: Floats
    yyy: Floats
    #: The part of `yy` that counting alone would give.
    counting: Floats
    yw: Floats
    yww: Floats
    yy: Floats
    yyw: Floats


class WeightSums(NamedTuple):
    """Batches × 1, over one side's cells."""

    n: Floats
    w: Floats
    ww: Floats
    www: Floats
    ww_d: Floats
    www_dd: Floats


class _Job(NamedTuple):
    scale: Scale
    #: Each column's s; None for values that are not shares.
    steepness: Floats | None
    #: Each cell's row of the sums by side, and of those by pool; -1 for none.
    units: Ints
    pools: Ints
    n_units: int
    n_pools: int
    against_rest: bool


@dataclass(frozen=True)
class Moments:
    """The sums for all comparisons. A *unit* is one group's cells in one batch; a named reference is the last group."""

    n_batches: int
    against_rest: bool
    weights: tuple[Floats, Floats]
    #: The fields of `SideSums` by unit. Then those and the fields of `PoolSums`, by batch against the rest and
    #: otherwise by unit.
    by_unit: list[Any]
    by_pool: list[Any]

    def side_weights(self, label: int) -> tuple[WeightSums, WeightSums]:
        own, of_pools = self.weights[0][:, self._rows(label)], self.weights[1]
        other = of_pools - own if self.against_rest else of_pools[:, -self.n_batches :]
        return WeightSums(*own[..., None]), WeightSums(*other[..., None])

    def sums(self, label: int, batches: Ints) -> tuple[SideSums, SideSums, PoolSums]:
        """The group's, its reference's and their pool's, in these batches."""
        rows, split = self._rows(label)[batches], len(SideSums._fields)
        if self.against_rest:
            own, both = _dense(self.by_unit, rows), _dense(self.by_pool, batches)
            other = both[:split] - own
            # The subtraction leaves rounding errors where the rest has no values.
            other = np.where(other > 1e-12 * own, other, 0)
            return SideSums(*own), SideSums(*other), PoolSums(*both[split:])
        own, other = (
            _dense(self.by_pool, rows),
            _dense(self.by_pool, self.weights[1].shape[1] - self.n_batches + batches),
        )
        return SideSums(*own[:split]), SideSums(*other[:split]), PoolSums(*(own + other)[split:])

    def _rows(self, label: int) -> Ints:
        return label * self.n_batches + np.arange(self.n_batches)


def sum_moments(counts: Counts, splits: Sequence[Split], batches: Ints, engine: Engine) -> Pending[Moments] | Moments:
    """One pass for all the `splits`, which have one reference, or else are each against the rest."""
    scale, reference = counts.scale, splits[0].reference
    depth, members = scale.depth.astype(float), [split.group for split in splits]
    members += [] if reference is None else [reference]
    n_batches, units = int(batches.max()) + 1, np.full(len(depth), -1, dtype=np.intp)
    for label, cells in enumerate(members):
        units[cells] = label * n_batches + batches[cells]
    units[depth == 0] = -1
    n_units = len(members) * n_batches
    # The rest has sums of its own over all cells, which the other groups asked for cannot round.
    pools, n_pools = (np.where(depth > 0, batches, -1), n_batches) if reference is None else (units, n_units)

    steepness = None if scale.kind == "values" else _steepness(scale)
    weights = _sum_weights(depth, units, n_units), _sum_weights(depth, pools, n_pools)
    job = _Job(scale, steepness, units, pools, n_units, n_pools, reference is None)
    summed = engine.fold(_sum_chunk, job, counts.expression.matrix, _join)
    return engine.then(lambda sums: Moments(n_batches, reference is None, weights, *sums), summed)


def _steepness(scale: Scale) -> Floats:
    shallow = np.quantile(scale.depth[scale.depth > 0], _SHALLOW)
    return np.minimum(1 / np.maximum(scale.level, 1e-20), shallow).astype(np.float32)


def _sum_weights(depth: Floats, rows: Ints, n_rows: int) -> Floats:
    d, rows = depth[rows >= 0], rows[rows >= 0]
    w = np.sqrt(d)
    return np.array([np.bincount(rows, each, n_rows) for each in (d**0, w, w**2, w**3, w**2 / d, w**3 / d**2)])


def _sum_chunk(job: _Job, chunk: Chunk) -> tuple[list[Any], ...]:
    counts, depth = job.scale.counts(chunk), job.scale.depth[chunk.rows]
    units, pools = job.units[chunk.rows], job.pools[chunk.rows]
    cells = ByLabel(counts, pools, job.n_pools)
    x, w = cells.values.data.astype(np.float32, copy=False), cells.each_value(np.sqrt(depth))
    v = x / w
    if job.steepness is None:
        y, counting = v, v
    else:
        step = np.minimum(job.steepness.take(cells.values.indices) / (w * w), np.float32(0.99))
        left = np.expm1(np.log1p(-step) * x)
        y = left / (step * -w)
        counting = np.square((left + 1) / (1 - step)) * v / w

    y, v = y.astype(float), v.astype(float)
    of_sides, yy, powers = (y, v, v * v), y * y, np.sqrt(depth, dtype=float)[:, None] ** np.arange(3)
    first, second = cells.weighted_sums(y, powers), cells.weighted_sums(yy, powers[:, :2])
    yy *= y
    others = [cells.sums(each) for each in (*of_sides[1:], np.ones(len(y)), yy, counting.astype(float))]
    by_pool = [first[0], *others, *first[1:], *second]
    by_unit = []
    if job.against_rest:
        places = ByLabel(with_data(cells.values, np.arange(len(y))), units[cells.rows], job.n_units)
        by_unit = [places.sums(each.take(places.values.data)) for each in of_sides]
    return by_unit, by_pool


def _join(parts: Sequence[tuple]) -> tuple[list[Any], ...]:
    return tuple(add_up_each(sums) for sums in zip(*parts, strict=True))


def _dense(sums: list[Any], rows: Ints) -> Floats:
    """Fields × rows × genes. Sparse rows are copied by hand, as scipy's indexing takes longer than the test."""
    if not sparse.issparse(sums[0]):
        return np.array([each[rows] for each in sums])
    dense = np.zeros((len(sums), len(rows), sums[0].shape[1]))
    starts = sums[0].indptr
    for index, row in enumerate(rows):
        stored = slice(starts[row], starts[row + 1])
        # The fields share their places.
        columns = sums[0].indices[stored].astype(np.intp)
        for target, each in zip(dense[:, index], sums, strict=True):
            target[columns] = each.data[stored]
    return dense
