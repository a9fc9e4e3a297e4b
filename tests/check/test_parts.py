"""The parts of a check: its labels and its verdict."""

import numpy as np
import pandas as pd
import pytest

from fdrsafe.check._permutation import GROUP, REFERENCE, choose_draw
from fdrsafe.check._verdict import grade


def draws(inside, outside, *, by_donor=True):
    """Cells from each donor's numbers on the two sides, and 20 draws of their labels."""
    sizes = [*inside, *outside]
    real = np.repeat(np.arange(len(sizes)) < len(inside), sizes)
    donor = np.repeat(np.tile(np.arange(len(inside)), 2), sizes)
    draw, words = choose_draw(real, donor if by_donor else None, "donor")
    return real, donor, words, [draw(np.random.default_rng(seed)) for seed in range(20)]


NESTED = [60, 90, 40, 70, 0, 0, 0, 0], [0, 0, 0, 0, 50, 80, 100, 30]
LAYOUTS = {
    "nested": NESTED,
    "3 v 3": ([50, 50, 50, 0, 0, 0], [0, 0, 0, 50, 50, 50]),
    "3 v 12": ([50] * 3 + [0] * 12, [0] * 3 + [50] * 12),
    "strays": ([60, 90, 40, 70, 1, 2, 0, 1], [2, 0, 1, 1, 50, 80, 100, 30]),
    "paired": ([60, 90, 40, 70, 20, 50], [50, 80, 60, 70, 30, 40]),
    "a small cluster": ([5, 9, 0, 7, 2, 12], [150, 180, 160, 170, 130, 140]),
}


@pytest.mark.parametrize("by_donor", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_real_groups_cancel_and_the_sizes_stay(name, by_donor):
    real, _, _, drawn = draws(*LAYOUTS[name], by_donor=by_donor)
    for sides in drawn:
        first, second = real[sides == GROUP], real[sides == REFERENCE]
        assert abs(first.mean() - second.mean()) <= 1 / len(first) + 1 / len(second)
        for new, old in ((len(first), real.sum()), (len(second), (~real).sum())):
            assert (0.5 if by_donor else 1) * old <= new <= old
    assert len({sides.tobytes() for sides in drawn}) >= 15


@pytest.mark.parametrize("name", ["nested", "3 v 3", "paired"])
def test_samples_are_dealt_whole_and_in_several_ways(name):
    real, donor, words, drawn = draws(*LAYOUTS[name])
    sample = 2 * donor + real
    groups = {frozenset(sample[sides == GROUP]) for sides in drawn}
    assert words == "by donor"
    assert all(set(sample[sides == GROUP]).isdisjoint(sample[sides == REFERENCE]) for sides in drawn)
    assert {len(each) for each in groups} == {len(set(sample[real]))}
    assert len(groups) >= 6


def test_a_small_cluster_keeps_its_cells_in_each_donor():
    _, donor, words, drawn = draws(*LAYOUTS["a small cluster"])
    assert words == "within each donor"
    assert np.bincount(donor[drawn[0] == GROUP]).tolist() == LAYOUTS["a small cluster"][0]


def test_a_small_cluster_keeps_its_cells_in_each_batch_of_a_donor():
    donor, batch = np.repeat(np.arange(4), 100), np.tile(np.arange(2), 200)
    real = (np.arange(400) % 100 < 12) & (batch == donor % 2)
    sides = choose_draw(real, donor, "donor", batch)[0](np.random.default_rng(0))
    assert sorted((2 * donor + batch)[sides == GROUP]) == sorted((2 * donor + batch)[real])


def test_one_donor_a_side_cannot_be_dealt():
    with pytest.raises(ValueError, match="2 donors cannot be permuted"):
        draws([50, 0], [0, 60])


@pytest.mark.parametrize(
    ("true", "false", "word"),
    [
        (0, [0, 1, 0, 0, 0], "holds"),
        (950, [50] * 5, "holds"),
        (900, [90] * 5, "is in doubt"),
        (0, [0, 0, 300, 0, 0], "is in doubt"),
        (800, [200] * 5, "fails"),
        (0, [40], "fails"),
    ],
)
def test_the_grades(true, false, word):
    assert grade(pd.DataFrame({"scenario": "sparse", "true": true, "false": false})) == word


@pytest.mark.parametrize(("false", "word"), [([1, 0, 1, 0, 0], "holds"), ([1, 1, 1, 0, 0], "is in doubt")])
def test_discoveries_in_most_runs_without_signal_do_not_hold(false, word):
    assert grade(pd.DataFrame({"scenario": "null", "true": 0, "false": false})) == word
