"""Permutations of the labels of cells or of samples, in which the real difference cancels or is absent."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from .._types import Floats, Ints, Mask, Refusal
from ..read import combinations, first_of_each

GROUP, REFERENCE, LEFT_OUT = 1, 0, -1
#: Gives each cell its new side.
Draw = Callable[[np.random.Generator], Ints]

#: The permutations that one is chosen from, for cells and for samples.
_CANDIDATES, _SAMPLE_CANDIDATES = 200, 20
#: Any permutation that is this close to the best will do, so that repetitions differ.
_GOOD_ENOUGH = 0.8
_LEAST_KEPT = 0.1
_Drawn = TypeVar("_Drawn")


class _Candidates(NamedTuple):
    """Random permutations of whole samples, one a row."""

    #: For each donor, whether its samples change sides.
    flipped: Mask
    #: The proportion of the real group in both new sides, and the cells that each side keeps to have it.
    mix: Floats
    kept: Floats
    #: The lesser of the two over that side's real size; and the same, lowered for samples that mix unevenly.
    size: Floats
    merit: Floats


def choose_draw(real: Mask, donor: Ints | None, name: str | None, batches: Ints | None = None) -> tuple[Draw, str]:
    """The way to draw labels that best keeps the real sizes, and in words. `name` is that of the donors' column."""
    if donor is None:
        words = "by cell" if batches is None else "by cell, within batches"
        return partial(_by_cell, real, np.zeros(len(real), dtype=np.intp) if batches is None else batches), words
    donor = np.unique(donor, return_inverse=True)[1]
    candidates = _candidates(real, donor, np.random.default_rng(0))
    whole = candidates.size[candidates.merit.argmax()] * (candidates.merit.max() > 0)
    part = donor if batches is None else combinations(donor, batches)
    sides = _within_donors(real, part, np.random.default_rng(0))
    within = min(np.sum(sides == GROUP) / np.sum(real), np.sum(sides == REFERENCE) / np.sum(~real))
    if max(whole, within) < _LEAST_KEPT or (within > whole and np.sum(sides == GROUP) < 2):
        raise Refusal(
            f"Its {donor.max() + 1} donors cannot be permuted in a way that cancels the real difference. "
            "More donors are needed; sample_key=False draws the labels by cell."
        )
    if whole >= within:
        return partial(_by_sample, real, donor), f"by {name}"
    return partial(_within_donors, real, part), f"within each {name}"


def _by_cell(real: Mask, batches: Ints, rng: np.random.Generator) -> Ints:
    """In each batch, the sides have their real sizes and the same proportion of the real group."""
    sides = np.full(len(real), REFERENCE)
    for cells in (batches == batch for batch in np.unique(batches)):
        size = int(real[cells].sum())
        from_group = int(size * real[cells].mean() + rng.random())
        sides[_pick(cells & real, from_group, rng)] = sides[_pick(cells & ~real, size - from_group, rng)] = GROUP
    return sides


def _by_sample(real: Mask, donor: Ints, rng: np.random.Generator) -> Ints:
    """Donors on one side are permuted, and the two samples of any other donor keep or trade places.

    Cells are then left out until both sides have the same proportion of the real group, and at most their real sizes.
    """
    candidates = _candidates(real, donor, rng)
    chosen = np.argmax(candidates.merit >= _GOOD_ENOUGH * candidates.merit.max())
    in_group = real != candidates.flipped[chosen, donor]
    sides = np.full(len(real), LEFT_OUT)
    for side, members, size in zip((GROUP, REFERENCE), (in_group, ~in_group), candidates.kept[chosen], strict=True):
        from_group = round(size * candidates.mix[chosen])
        sides[_pick(members & real, from_group, rng)] = side
        sides[_pick(members & ~real, int(size) - from_group, rng)] = side
    return sides


def _within_donors(real: Mask, donor: Ints, rng: np.random.Generator) -> Ints:
    """For a small group among the same donors as its reference: as many of each donor's other cells stand in for it.

    Each of a donor's batches counts as a `donor` here, so the new group is spread over them as the real one is.
    """
    small, (new, old) = (real, (GROUP, REFERENCE)) if real.mean() <= 0.5 else (~real, (REFERENCE, GROUP))
    sides = np.where(small, LEFT_OUT, old)
    for each in np.unique(donor[small]):
        others = (donor == each) & ~small
        sides[_pick(others, min(np.sum(donor[small] == each), others.sum() // 2), rng)] = new
    return sides


def _candidates(real: Mask, donor: Ints, rng: np.random.Generator) -> _Candidates:
    inside, outside = np.bincount(donor, real), np.bincount(donor, ~real)
    flipped = rng.random((_CANDIDATES, len(inside))) < 0.5
    one_sided = inside * outside == 0
    was_inside = np.tile(inside[one_sided] > 0, (_CANDIDATES, 1))
    flipped[:, one_sided] = rng.permuted(was_inside, axis=1) != was_inside

    # Candidates × new sides × donors: the cells that come from the real group, and from its reference.
    stays = np.stack([~flipped, flipped], axis=1)
    from_group, from_reference = stays * inside, ~stays * outside
    sizes = np.array([inside.sum(), outside.sum()])
    mix, kept = _common_mix(from_group.sum(axis=2), from_reference.sum(axis=2), sizes)
    samples = np.count_nonzero(from_group, axis=2), np.count_nonzero(from_reference, axis=2)
    unevenness = np.ptp(samples[0] / np.maximum(sum(samples), 1), axis=1)
    size = (kept / sizes).min(axis=1) * (kept >= 2).all(axis=1)
    return _Candidates(flipped, mix, kept, size, size * (1 - unevenness))


def _common_mix(from_group: Floats, from_reference: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """For each candidate, the real group's proportion that costs the fewest cells, and what each side then keeps."""
    own = from_group / np.maximum(from_group + from_reference, 1)
    mixes = np.stack([*own.T, own.mean(axis=1)])[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        possible = np.fmin(from_group / mixes, from_reference / (1 - mixes))
    kept = np.minimum(np.floor(possible + 1e-6), sizes)
    best, candidates = (kept / sizes).prod(axis=2).argmax(axis=0), np.arange(len(own))
    return mixes[best, candidates, 0], kept[best, candidates]


def _pick(among: Mask, count: int, rng: np.random.Generator) -> Ints:
    return rng.permutation(np.flatnonzero(among))[:count]


def permute_samples(condition: Ints, subject: Ints, stratum: Ints, moving: Mask, rng: np.random.Generator) -> Ints:
    """For each sample, one whose `condition` it takes; itself, unless it is `moving`.

    Subjects of a `stratum` that have equally many conditions trade them, and each shuffles those that it gets. So a
    subject's samples of one condition stay together, in all cell types, and a pair stays a pair.
    """
    taken, rows = np.arange(len(subject)), np.flatnonzero(moving)
    subject = combinations(subject[rows])
    place = combinations(subject, condition[rows])
    owner = subject[first := first_of_each(place)]
    sizes = np.bincount(owner)
    start, partner = np.cumsum(sizes) - sizes, np.arange(len(sizes))
    turn = np.lexsort((rng.random(len(owner)), owner)) - start[owner]
    kinds = combinations(stratum[rows][first_of_each(subject)], sizes)
    for alike in (kinds == kind for kind in np.unique(kinds)):
        partner[alike] = rng.permutation(partner[alike])
    taken[rows] = rows[first[start[partner[owner]] + turn][place]]
    return taken


def most_precise(
    draw: Callable[[np.random.Generator], _Drawn], precision: Callable[[_Drawn], float], rng: np.random.Generator
) -> _Drawn:
    """Of a few permutations, the one that has least in common with the real conditions, and so loses least to them."""
    return max((draw(rng) for _ in range(_SAMPLE_CANDIDATES)), key=precision)
