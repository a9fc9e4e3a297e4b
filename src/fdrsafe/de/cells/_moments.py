"""The second pass: sums of powers of each gene's shares, for every side and batch.

A cell of depth d has the weight ``w = √d``: counting noise would ask for d, and variation between cells for 1. For a
count x, its *share* is ``x / d``. Its *capped* share is ``(1 − (1 − s / d)^x) / s``, whose mean for a true share λ is
``(1 − exp(−s λ)) / s`` at any depth. So an outlying cell counts for at most ``1 / s``, and depth still cancels. That
cap is the gene's typical share in the cells that have it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._compiled import compiled
from ..._types import Columns, Floats, Ints, Singles
from ...counts import Counts, Rows, Scale, Slots, add_up_each, join_rows, labelled_rows
from ...engine import Chunk, Engine, LazyRows, Pending
from ...read import Split

#: The formula needs ``s < d``, so s stays below this quantile of the depths.
_SHALLOW = 0.01
#: A small group has at most this many cells, and this part of all cells.
_SMALL_CELLS, _SMALL_PART = 2000, 1 / 64
#: Small groups' values that are held at once. A pass costs little in memory, and much from disk.
_PART_IN_MEMORY, _PART_ON_DISK, _MOST_PARTS = 2**26, 2**28, 16
_N_FIELDS = 10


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


@dataclass(frozen=True)
class Moments:
    """The sums for some comparisons. A *unit* is one group's cells in one batch; a named reference is the last group.

    A screen's groups have few cells each, scattered over the chunks, whose sums would take ten times their room. So a
    small group's cells are kept as they are, and summed when it is tested.
    """

    job: _Job
    batches: Ints
    against_rest: bool
    #: Each large group's number among the units.
    large: dict[str, int]
    weights: tuple[Floats, Floats]
    #: Against the rest: the fields of `SideSums` by unit, and then those and the fields of `PoolSums` by batch.
    #: Otherwise nothing, and then all fields by unit.
    sums: tuple[list[Any], ...] = ()
    #: The small groups' cells in order, and their values; but for groups whose splits bring their own.
    kept: tuple[Ints, sparse.csr_array] | None = None

    @property
    def n_batches(self) -> int:
        return self.job.n_pools if self.against_rest else self.job.n_pools // (len(self.large) + 1)

    def side_weights(self, group: str, split: Split) -> tuple[WeightSums, WeightSums]:
        if group not in self.large:
            cells = split.group[self.job.scale.depth[split.group] > 0]
            own = _sum_weights(self.job.scale.depth[cells], self.batches[cells], self.n_batches)
        else:
            own = self.weights[0][:, self.large[group] * self.n_batches + np.arange(self.n_batches)]
        other = self.weights[1] - own if self.against_rest else self.weights[1][:, -self.n_batches :]
        return WeightSums(*own[..., None]), WeightSums(*other[..., None])

    def side_sums(self, group: str, split: Split, batches: Ints) -> tuple[SideSums, SideSums, PoolSums]:
        """The group's, its reference's and their pool's, in these batches."""
        n, by_pool = len(SideSums._fields), self.sums[1]
        if group not in self.large:
            own = self._sum_small(split, batches)
        else:
            own = _dense(self.sums[not self.against_rest], self.large[group] * self.n_batches + batches)
        if self.against_rest:
            own, both = own[:n], _dense(by_pool, batches)
            other = both[:n] - own
            # The subtraction leaves rounding errors where the rest has no values.
            other = np.where(other > 1e-12 * own, other, 0)
            return SideSums(*own), SideSums(*other), PoolSums(*both[n:])
        other = _dense(by_pool, self.job.n_pools - self.n_batches + batches)
        return SideSums(*own[:n]), SideSums(*other[:n]), PoolSums(*(own[n:] + other[n:]))

    def _sum_small(self, split: Split, batches: Ints) -> Floats:
        cells = split.group
        values = split.values.read() if self.kept is None else self.kept[1][np.searchsorted(self.kept[0], cells)]
        if not (used := np.isin(self.batches[cells], batches) & (self.job.scale.depth[cells] > 0)).all():
            cells, values = cells[used], values[np.flatnonzero(used)]
        terms = _Terms.of(self.job, Chunk(cells, slice(0, values.shape[1]), values))
        return np.array(terms.sums(np.searchsorted(batches, self.batches[cells]), len(batches), _N_FIELDS))


def sum_moments(
    counts: Counts, splits: Mapping[str, Split], batches: Ints, engine: Engine
) -> Iterator[tuple[dict[str, Split], Pending[Moments] | Moments]]:
    """One pass for all the `splits`, which have one reference, or else are each against the rest.

    Where the small groups' cells are too many to keep at once, they go in parts. Unless a group's rows can be
    picked from memory, each part takes one more pass.
    """
    scale, matrix, reference = counts.scale, counts.expression.matrix, next(iter(splits.values())).reference
    depth, most = scale.depth, min(_SMALL_CELLS, len(scale.depth) * _SMALL_PART)
    small = {name: each.group for name, each in splits.items() if len(each.group) <= most}
    large = {name: label for label, name in enumerate(name for name in splits if name not in small)}
    members = [splits[name].group for name in large] + ([] if reference is None else [reference])
    n_batches, units = int(batches.max()) + 1, np.full(len(depth), -1, dtype=np.intp)
    for label, cells in enumerate(members):
        units[cells] = label * n_batches + batches[cells]
    units[depth == 0] = -1
    n_units = len(members) * n_batches
    # The rest has sums of its own over all cells, which the other groups asked for cannot round.
    pools, n_pools = (np.where(depth > 0, batches, -1), n_batches) if reference is None else (units, n_units)
    weights = _sum_weights(depth, units, n_units), _sum_weights(depth, pools, n_pools)
    steepness = None if scale.kind == "values" else _steepness(scale)
    job = _Job(scale, steepness, units, pools, n_units if reference is None else 0, n_pools)
    moments = Moments(job, batches, reference is None, large, weights)

    def read(known: Moments, groups: list[str]) -> Pending[Moments] | Moments:
        cells = np.sort(np.concatenate([np.arange(0), *(small[name] for name in groups)]))
        found = engine.fold(_read_chunk, (None if known.sums else job, cells), matrix, _join)
        return engine.then(partial(_completed, known, cells), found)

    parts, can_pick = _in_parts(small, depth, matrix), LazyRows.can_pick(matrix)
    if len(parts) <= 1 and not (small and can_pick):
        yield dict(splits), read(moments, list(small))
        return
    moments = engine.compute(read(moments, []), label="summing")
    for place, part in enumerate(parts):
        chosen = {name: splits[name] for name in (*part, *(() if place else large))}
        if can_pick:
            chosen |= {name: replace(splits[name], values=LazyRows(matrix, small[name])) for name in part}
        yield chosen, moments if can_pick else read(moments, part)


def _in_parts(small: dict[str, Ints], depth: Floats, matrix: Any) -> list[list[str]]:
    """A cell's depth is a bound on its number of values."""
    size = sum(np.minimum(depth[cells], matrix.shape[1]).sum(dtype=float) for cells in small.values())
    in_memory = sparse.issparse(matrix) or LazyRows.can_pick(matrix)
    count = min(int(size / (_PART_IN_MEMORY if in_memory else _PART_ON_DISK)) + 1, _MOST_PARTS, len(small))
    return [list(small)[len(small) * i // count : len(small) * (i + 1) // count] for i in range(count)]


def _steepness(scale: Scale) -> Floats:
    shallow = np.quantile(scale.depth[scale.depth > 0], _SHALLOW)
    return np.minimum(1 / np.maximum(scale.level, 1e-20), shallow).astype(np.float32)


def _sum_weights(depth: Floats, rows: Ints, n_rows: int) -> Floats:
    d, rows = depth[rows >= 0].astype(float), rows[rows >= 0]
    w = np.sqrt(d)
    return np.array([np.bincount(rows, each, n_rows) for each in (d**0, w, w**2, w**3, w**2 / d, w**3 / d**2)])


_Read = tuple[tuple[list[Any], ...], list[Rows]]


def _read_chunk(task: tuple[_Job | None, Ints], chunk: Chunk) -> _Read:
    job, wanted = task
    start, stop = np.searchsorted(wanted, [chunk.rows.start, chunk.rows.stop])
    kept = [Rows(chunk.rows.start, chunk.values[wanted[start:stop] - chunk.rows.start])]
    if job is None:
        return (), kept
    rows = labelled_rows(job.pools[chunk.rows])
    cells = rows + chunk.rows.start
    if not np.array_equal(rows, np.arange(chunk.values.shape[0])):
        chunk = Chunk(cells, chunk.columns, chunk.values[rows])
    terms = _Terms.of(job, chunk)
    by_unit = terms.sums(job.units[cells], job.n_units, len(SideSums._fields)) if job.n_units else []
    return (by_unit, terms.sums(job.pools[cells], job.n_pools, _N_FIELDS)), kept


def _join(parts: Sequence[_Read]) -> _Read:
    sums, kept = zip(*parts, strict=True)
    rows = [each for part in kept for each in part]
    # Chunks that lie below one another are stacked once, at the end.
    rows = [join_rows(rows)] if rows[0].start == rows[-1].start else rows
    return tuple(add_up_each(each) for each in zip(*sums, strict=True)), rows


def _completed(moments: Moments, cells: Ints, read: _Read) -> Moments:
    return replace(
        moments, sums=moments.sums or read[0], kept=(cells, join_rows(read[1]).values) if len(cells) else None
    )


class _Terms(NamedTuple):
    """Some cells' counts x and depths d; and for shares, each value's ``s / d`` and ``(1 − s / d)^x − 1``."""

    counts: sparse.csr_array
    depth: Floats
    step: Singles
    left: Singles

    @classmethod
    def of(cls, job: _Job, chunk: Chunk) -> "_Terms":
        counts, depth = job.scale.counts(chunk), job.scale.depth[chunk.rows]
        step, left = np.empty((2, 0 if job.steepness is None else len(counts.data)), np.float32)
        if job.steepness is not None:
            _steps(job.steepness, counts.indices, counts.indptr, depth, step)
            np.log1p(np.negative(step, out=left), out=left)
            np.expm1(np.multiply(left, counts.data, out=left), out=left)
        return cls(counts, depth, step, left)

    def sums(self, labels: Ints, n_labels: int, n_fields: int) -> list[Any]:
        """The first so many fields of `SideSums` and `PoolSums`, each as labels × genes."""
        slots = Slots.by_label(self.counts, np.maximum(labels, 0), n_labels)
        sums = np.zeros((slots.size, n_fields))
        _add(self.counts.data, self.counts.indptr, self.depth, self.step, self.left, labels, slots.of_values, sums)
        return [slots.shaped(field) for field in sums.T]


@compiled
def _steps(steepness: Singles, columns: Columns, starts: Ints, depth: Singles, step: Singles) -> None:
    for row in range(len(depth)):
        w = np.sqrt(depth[row])
        for place in range(starts[row], starts[row + 1]):
            step[place] = min(steepness[columns[place]] / (w * w), np.float32(0.99))


@compiled
def _add(
    x: Singles, starts: Ints, depth: Singles, step: Singles, left: Singles, labels: Ints, slots: Ints, sums: Floats
) -> None:
    one = np.float32(1)
    for row in range(len(depth)):
        if labels[row] < 0:
            continue
        root, w = np.sqrt(depth[row]), np.sqrt(np.float64(depth[row]))
        for place in range(starts[row], starts[row + 1]):
            share = capped = counting = x[place] / root
            if len(step):
                capped = left[place] / (step[place] * -root)
                kept = (left[place] + one) / (one - step[place])
                counting = kept * kept * share / root
            y, v, slot = np.float64(capped), np.float64(share), np.uintp(slots[place])
            sums[slot, 0] += y
            sums[slot, 1] += v
            sums[slot, 2] += v * v
            if sums.shape[1] > 3:
                sums[slot, 3] += 1
                sums[slot, 4] += y * y * y
                sums[slot, 5] += counting
                sums[slot, 6] += y * w
                sums[slot, 7] += y * (w * w)
                sums[slot, 8] += y * y
                sums[slot, 9] += y * y * w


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
