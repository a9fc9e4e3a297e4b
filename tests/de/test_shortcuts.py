"""Where calibration has a quick way of its own, it agrees with the general one."""

import numpy as np
import pytest
from scipy import optimize, sparse, special

from fdrsafe._stats import Z_GRID, quantile
from fdrsafe.counts._rows import Slots, add_up_each, labelled_rows
from fdrsafe.de.cells._binomial import _exact_tail
from fdrsafe.fdr.ensemble._shape import monotone


@pytest.mark.parametrize("n_labels", [3, 200])
def test_sums_of_chunks_are_those_of_the_whole(n_labels):
    rng = np.random.default_rng(0)
    values, labels = rng.poisson(0.2, (600, 30)).astype(float), rng.integers(-1, n_labels - 1, 600)
    # One chunk has no values, and another no labelled row.
    values[:100], labels[100:200] = 0, -1
    parts = []
    for rows in np.arange(600).reshape(6, -1):
        rows = rows[labelled_rows(labels[rows])]
        slots = Slots.by_label(block := sparse.csr_array(values[rows]), labels[rows], n_labels)
        parts.append([slots.sums(block.data**power) for power in (1, 2)])
    summed = add_up_each([add_up_each(parts[:2]), add_up_each(parts[2:])])
    for power, found in enumerate(summed, start=1):
        expected = (labels == np.arange(n_labels)[:, None]) @ values**power
        np.testing.assert_array_equal(sparse.csr_array(found).toarray(), expected)


@pytest.mark.parametrize("centre", [0, 0.7, -50])
def test_the_monotone_fdr_is_scipys_isotonic_regression(centre):
    rng = np.random.default_rng(0)
    curves, density = rng.random((5, len(Z_GRID))) * np.exp(-np.abs(Z_GRID)), rng.random(len(Z_GRID))
    expected, weights, split = curves.copy(), density * np.gradient(Z_GRID) + 1e-12, Z_GRID.searchsorted(centre)
    for curve in expected:
        for side, increasing in ((slice(split + 1), True), (slice(split, None), False)):
            curve[side] = optimize.isotonic_regression(curve[side], weights=weights[side], increasing=increasing).x
    np.testing.assert_allclose(monotone(curves, density, centre), expected, rtol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 11])
def test_the_quantile_is_numpys(size):
    values = np.random.default_rng(0).normal(size=size)
    assert [quantile(values, level) for level in (0.5, 0.75)] == pytest.approx(np.quantile(values, [0.5, 0.75]))


def test_the_tail_of_few_successes_is_the_incomplete_beta_function():
    rng = np.random.default_rng(0)
    chance = special.expit(rng.uniform(-12, 12, 5000))
    trials = 5 * 10 ** rng.uniform(-4, 0, 5000) / np.minimum(chance, 1 - chance)
    successes = np.minimum(chance * trials + rng.choice([0, 0.1, 3, 30], 5000) * rng.random(5000), trials)
    at_least, _ = _exact_tail(successes, trials, chance)
    np.testing.assert_allclose(at_least, special.betainc(successes, trials - successes + 1, chance), rtol=1e-6)
