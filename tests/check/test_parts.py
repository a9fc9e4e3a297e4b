"""The parts of a check: its permutations, its thinning and its verdict."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from fdrsafe.check._permutation import GROUP, REFERENCE, choose_draw, most_precise, permute_samples
from fdrsafe.check._thinning import Directions, thin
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
def test_samples_are_permuted_whole_and_in_several_ways(name):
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


def test_one_donor_a_side_cannot_be_permuted():
    with pytest.raises(ValueError, match="2 donors cannot be permuted"):
        draws([50, 0], [0, 60])


DESIGNS = {
    "repeats": (np.repeat(np.arange(8), 3), np.repeat([1.0, -1.0], 12)),
    "paired, with repeats": (np.repeat(np.arange(6), 4), np.tile([1.0, -1.0], 12)),
    "partly paired": (np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7]), np.tile([1.0, -1.0], 6)),
    "ages": (np.repeat(np.arange(10), 2), np.repeat(np.arange(20.0, 70, 5), 2)),
    "times": (np.repeat(np.arange(6), 3), np.tile([0.0, 1, 5], 6)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_permutation_keeps_the_design_and_is_unrelated_to_the_real_one(name):
    subject, real = DESIGNS[name]
    # Two cell types, of which the second lacks a sample.
    rows = np.append(np.arange(len(subject)), np.arange(1, len(subject)))
    subject, real, types = subject[rows], real[rows], np.split(np.arange(len(rows)), [len(subject)])
    matrix, condition = np.column_stack([real**0, real]), np.unique(real, return_inverse=True)[1]

    def precision(taken):
        return sum(Directions.of(matrix[taken], np.eye(2)[1:]).precision(each, matrix) for each in types)

    draw = partial(permute_samples, condition, subject, 0 * subject, rows >= 0)
    permuted = [real[most_precise(draw, precision, np.random.default_rng(seed))] for seed in range(10)]
    for new in permuted:
        table = pd.DataFrame({"subject": subject, "real": real, "new": new})
        assert table.groupby(["subject", "real"])["new"].nunique().max() == 1
        assert table.groupby("subject")["new"].nunique().equals(table.groupby("subject")["real"].nunique())
        np.testing.assert_array_equal(np.sort(new[types[0]]), np.sort(real[types[0]]))
        assert abs(np.corrcoef(new, real)[0, 1]) < 0.2
    assert len({new.tobytes() for new in permuted}) >= 6


@pytest.mark.parametrize("scenario", ["null", "sparse"])
def test_an_interaction_is_planted_over_main_effects(scenario):
    first, second = np.indices((2, 2)).reshape(2, -1)
    matrix = np.column_stack([first**0, first, second, first * second])
    directions, counts = Directions.of(matrix, np.eye(4)[3:]), np.full((4, 400), 10**7)
    arguments = [(np.arange(4), directions)], np.ones(400, dtype=bool), scenario, np.random.default_rng(0)
    thinned, (planted,) = thin(counts, directions, *arguments, lower_order=True)
    _, *main, interaction = np.linalg.solve(matrix, np.log2(thinned))
    np.testing.assert_allclose(interaction, planted, atol=0.02)
    assert np.count_nonzero(planted) == pytest.approx(40 * (scenario == "sparse"), rel=0.3)
    assert np.mean(np.abs(main).sum(axis=0)[planted == 0] > 0.45) == pytest.approx(0.5, abs=0.1)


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
