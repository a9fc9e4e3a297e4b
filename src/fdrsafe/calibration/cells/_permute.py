"""Rerunning a test on shuffled labels, a tier of genes at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._settings import Settings, Stream
from ..._types import Floats, Ints
from ...engine import checkpoint, csr
from .._rows import sum_runs
from ._null_table import NullTable
from ._sketch import Sketch, tiers_of
from ._survey import Totals
from ._tests import Draw, Shape, Welch, Wilcoxon, carry, prepare, straighten_wilcoxon

_DRAWS = 800_000
#: A draw takes at most this share of a halved tier's cells, so that the draws are nearly independent.
_MOST_DRAWN = 0.1
#: Below this share their common luck is slight, and taking it off would blur the ties of genes absent from a draw.
_LEAST_CENTRED = 0.02
#: Above this share of the cells, one dense product is quicker than picking out the drawn cells.
_DENSE_SHARE = 0.06
#: Shuffles that are summed at once, and statistics that are worked on at once: few enough for the processor's cache.
_SUMMED = 64
_SCORED = 100_000


class Tier(NamedTuple):
    """The genes that are shuffled among the same cells."""

    number: int
    #: In the order of their detection counts.
    genes: Ints
    #: The matrix's rows that have a value of any of them.
    cells: Ints
    test: Wilcoxon | Welch


def split_into_tiers(sketch: Sketch, cells: Ints | slice, pool: Totals, test: str) -> list[Tier]:
    """The tiers of a comparison of these `cells`."""
    rows, numbers = np.arange(len(sketch.depths))[cells], tiers_of(pool)
    by_detection = np.argsort(pool.detected, kind="stable")
    tiers = []
    for number in np.flatnonzero(np.bincount(numbers)).tolist():
        checkpoint()
        genes, sampled = by_detection[numbers[by_detection] == number], rows[sketch.depths[rows] >= number]
        block = _columns(sketch.values if len(sampled) == len(sketch.depths) else sketch.values[sampled], genes)
        filled = np.flatnonzero(np.diff(block.indptr))
        starts = np.append(block.indptr[filled], block.indptr[-1:])
        block = csr(block.data, block.indices, starts, len(genes))
        tiers.append(Tier(number, genes, sampled[filled], prepare(test, block, pool.among(genes), len(sampled))))
    return tiers


def _columns(block: sparse.csr_array, genes: Ints) -> sparse.csr_array:
    if len(genes) < block.shape[1]:
        return block[:, genes]
    place = np.empty(len(genes), dtype=block.indices.dtype)
    place[genes] = np.arange(len(genes))
    return csr(block.data, place.take(block.indices), block.indptr, len(genes))


def smaller_side(size: int, n_cells: int) -> Draw:
    return Draw(min(size, n_cells - size), 2 * size <= n_cells)


def observe(tier: Tier, group: Ints, side: Draw) -> Floats:
    """The group's own scores in tier 0, by the same arithmetic as the shuffles', so that their ties are exact."""
    members = np.flatnonzero(np.isin(tier.cells, group, invert=not side.is_group))
    scores = tier.test.scores(_sums(tier.test.addends, [members]), side)[0]
    return scores if side.is_group else -scores


def straighten(scores: Floats, detected: Ints, n_cells: int, size: int, *, welch: bool) -> Floats:
    return scores if welch else straighten_wilcoxon(scores, detected, n_cells, size)


def permute(
    tiers: Sequence[Tier], detected: Ints, tested: Ints, size: int, settings: Settings
) -> tuple[NullTable, int]:
    """The permutation null of the `tested` genes for a group of this size, and the number of shuffles."""
    n_cells = tiers[0].test.pool.n_cells
    count = settings.n_permutations or int(np.clip(_DRAWS // len(tested), 60, 1000))
    table, place = NullTable(n_cells, size, detected[tested], count), np.full(len(detected), -1)
    place[tested] = np.arange(len(tested))
    for tier in tiers:
        if (wanted := np.flatnonzero(place[tier.genes] >= 0)).size:
            genes, welch = tier.genes[wanted], isinstance(tier.test, Welch)
            rng = settings.rng(Stream.PERMUTATIONS, 1, tier.number)
            for shuffles, scores in _shuffle(tier, smaller_side(size, n_cells), count, rng):
                scores = scores if len(wanted) == len(tier.genes) else scores.take(wanted, axis=1)
                table.add(place[genes], shuffles, straighten(scores, detected[genes], n_cells, size, welch=welch))
    return table, count


def _shuffle(tier: Tier, side: Draw, count: int, rng: np.random.Generator) -> Iterator[tuple[slice, Floats]]:
    """The group's scores in a few shuffles at a time.

    A halved tier's genes are so common that a smaller draw tells their null, once its skewness is allowed for.
    """
    test, n_filled = tier.test, len(tier.cells)
    draw = side._replace(size=min(side.size, int(_MOST_DRAWN * test.n_sampled))) if tier.number else side
    start, end = (Shape(*map(_single, each)) for each in (_shape_in_sample(test, draw), test.shape(side)))
    # Cells without a value add nothing, so only their number is drawn.
    sizes = rng.hypergeometric(n_filled, test.n_sampled - n_filled, draw.size, count)
    step = max(_SCORED // len(tier.genes), 1)
    dense = draw.size > _DENSE_SHARE * test.n_sampled
    together = _SUMMED if dense else min(step, _SUMMED)
    for batch in np.array_split(np.arange(count), -(-count // together)):
        checkpoint()
        members = [np.sort(rng.choice(n_filled, size, replace=False, shuffle=False)) for size in sizes[batch]]
        sums = (_dense_sums if dense else _sums)(test.addends, members)
        for first in range(0, len(batch), step):
            with np.errstate(invalid="ignore", over="ignore"):
                scores = test.scores([np.ascontiguousarray(each[first : first + step]) for each in sums], draw)
                scores = carry(scores, start, end) if tier.number else scores
            yield slice(batch[first], batch[first] + len(scores)), scores if side.is_group else -scores


def _shape_in_sample(test: Wilcoxon | Welch, draw: Draw) -> Shape:
    """The null of draws from the sampled cells, which share that sample's luck and so vary less."""
    shape, share = test.shape(draw), draw.size / test.n_sampled
    if share < _LEAST_CENTRED:
        return shape
    left = 1 - draw.size / test.pool.n_cells
    luck = test.offset * np.sqrt(draw.size / (1 - share))
    return Shape(shape.scale * np.sqrt((1 - share) / left), shape.bend, shape.shift + luck)


def _single(values: Floats | float) -> Floats:
    return np.asarray(values, dtype=np.float32)


def _sums(addends: Sequence[sparse.csr_array], members: Sequence[Ints]) -> list[Floats]:
    """Draws × genes, for the values and, if there is a second addend, their squares."""
    picked = addends[0][np.concatenate(members)]
    edges = np.cumsum([0, *map(len, members)])
    powers = [picked.data] if len(addends) == 1 else [picked.data, picked.data * picked.data]
    return [sum_runs(picked, each, edges) for each in powers]


def _dense_sums(addends: Sequence[sparse.csr_array], members: Sequence[Ints]) -> list[Floats]:
    indicator = np.zeros((addends[0].shape[0], len(members)), dtype=np.float32)
    for draw, cells in enumerate(members):
        indicator[cells, draw] = 1
    return [(addend.T @ indicator).T for addend in addends]
