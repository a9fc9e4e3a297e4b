"""Where calibration has a quick way of its own, it agrees with the general one."""

import numpy as np
import pytest
from scipy import sparse, special

from fdrsafe.counts._rows import ByLabel, add_up_each
from fdrsafe.de.cells._binomial import _exact_tail


@pytest.mark.parametrize("n_labels", [3, 200])
def test_sums_of_chunks_are_those_of_the_whole(n_labels):
    rng = np.random.default_rng(0)
    values, labels = rng.poisson(0.2, (600, 30)).astype(float), rng.integers(-1, n_labels - 1, 600)
    # One chunk has no values, and another no labelled row.
    values[:100], labels[100:200] = 0, -1
    chunks = [ByLabel(sparse.csr_array(values[rows]), labels[rows], n_labels) for rows in np.arange(600).reshape(6, -1)]
    parts = [[chunk.sums(chunk.values.data**power) for power in (1, 2)] for chunk in chunks]
    summed = add_up_each([add_up_each(parts[:2]), add_up_each(parts[2:])])
    for power, found in enumerate(summed, start=1):
        expected = (labels == np.arange(n_labels)[:, None]) @ values**power
        np.testing.assert_array_equal(sparse.csr_array(found).toarray(), expected)


def test_the_tail_of_few_successes_is_the_incomplete_beta_function():
    rng = np.random.default_rng(0)
    chance = special.expit(rng.uniform(-12, 12, 5000))
    trials = 5 * 10 ** rng.uniform(-4, 0, 5000) / np.minimum(chance, 1 - chance)
    successes = np.minimum(chance * trials + rng.choice([0, 0.1, 3, 30], 5000) * rng.random(5000), trials)
    at_least, _ = _exact_tail(successes, trials, chance)
    np.testing.assert_allclose(at_least, special.betainc(successes, trials - successes + 1, chance), rtol=1e-6)
