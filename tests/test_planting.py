import numpy as np
import pytest
from scipy import sparse

from fdrsafe import studies

IN_GROUP, ELIGIBLE = np.arange(40) < 15, np.arange(500) % 5 > 0


@pytest.mark.parametrize(("scenario", "n_changed", "typical"), [("sparse", 40, 1.25), ("dense", 200, 0.5)])
def test_planted_changes_have_the_stated_number_and_size(scenario, n_changed, typical):
    counts = np.full((40, 500), 1000)
    thinned, changed = studies.plant(counts, IN_GROUP, ELIGIBLE, scenario)
    change = np.log2(thinned[IN_GROUP].mean(axis=0) / thinned[~IN_GROUP].mean(axis=0))
    assert changed.sum() == changed[ELIGIBLE].sum() == n_changed
    assert (counts == 1000).all()
    assert (thinned[:, ~changed] == 1000).all()
    assert np.abs(change[changed]).mean() == pytest.approx(typical, rel=0.15)
    assert 0.3 < np.mean(change[changed] > 0) < 0.7


@pytest.mark.parametrize("scenario", studies.PLANTED_SHARES)
def test_arrays_and_sparse_matrices_get_the_same_draws(scenario):
    counts = np.random.default_rng(0).poisson(0.7, (40, 500))
    dense, changed = studies.plant(counts, IN_GROUP, ELIGIBLE, scenario)
    thinned, also = studies.plant(sparse.csr_matrix(counts, dtype=np.float32), IN_GROUP, ELIGIBLE, scenario)
    np.testing.assert_array_equal(thinned.toarray(), dense)
    np.testing.assert_array_equal(changed, also)


def test_only_counts_are_thinned():
    with pytest.raises(ValueError, match="whole numbers"):
        studies.plant(np.full((40, 500), 0.5), IN_GROUP, ELIGIBLE)
    with pytest.raises(ValueError, match="a value a row"):
        studies.plant(np.ones((41, 500)), IN_GROUP, ELIGIBLE)
