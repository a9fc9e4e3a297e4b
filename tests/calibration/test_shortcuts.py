"""Where calibration has a quick way of its own, it agrees with the general one."""

import numpy as np
import pytest
from scipy import sparse

from fdrsafe.calibration._rows import ByLabel, add_up_each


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
