"""What a result must not depend on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdrsafe
from making_studies import study

few = settings(max_examples=5)
seeds = st.integers(0, 2**16)


def untidy():
    """With stray cells, a second spelling, a donor "nan", and a covariate of each kind."""
    cells = study(12, 25, "B", 60)
    number, cell = np.divmod(np.arange(cells.n_obs), 25)
    donor = np.where(cell == 1, "nan", np.char.add(number.astype(str), np.where(cell < 9, " ", "")))
    columns = {"donor": donor, "dose": 10 * ((number % 2 == 0) ^ (cell == 0)), "age": 40 + number * 7 % 23}
    cells.obs = pd.DataFrame(columns | {"batch": number // 4}, index=cells.obs_names)
    return cells


def table(cells, levels=(10, 0)):
    fdrsafe.tl.compare(cells, ["dose", *levels], sample_key="donor", adjust_for=["age", "batch"], n_jobs=1)
    return (
        fdrsafe.get.fdr_df(cells)
        .set_index("names")
        .loc[cells.var_names, ["fdr", "qvalue", "effect", "log2FoldChange", "pvalue"]]
    )


@pytest.fixture(scope="module")
def expected():
    found = table(untidy())
    assert (found["qvalue"] < 0.05).sum() > 20
    return found


@few
@given(seed=seeds)
def test_the_order_of_the_rows(expected, seed):
    cells = untidy()
    shuffled = cells[np.random.default_rng(seed).permutation(cells.n_obs)].copy()
    np.testing.assert_allclose(table(shuffled), expected, atol=1e-6)


@few
@given(
    dtypes=st.lists(st.sampled_from(["float32", "Int64", "category", object, str, "string"]), min_size=3, max_size=3)
)
def test_the_dtypes_of_obs(expected, dtypes):
    cells = untidy()
    cells.obs = cells.obs.astype(dict(zip(["dose", "age", "batch"], dtypes, strict=True)) | {"donor": "category"})
    np.testing.assert_allclose(table(cells), expected, atol=1e-6)


@few
@given(seed=seeds, name=st.sampled_from(["leiden", "sample", "total_counts", "Donor"]))
def test_an_unrelated_column(expected, seed, name):
    cells = untidy()
    cells.obs.insert(0, name, np.random.default_rng(seed).choice(["a", "a ", "nan", None], cells.n_obs))
    np.testing.assert_array_equal(table(cells), expected)


def test_swapping_the_levels_only_flips_the_signs(expected):
    swapped = table(untidy(), (0, 10)) * [1, 1, -1, -1, 1]
    np.testing.assert_allclose(swapped.iloc[:, 3:], expected.iloc[:, 3:], rtol=1e-8)
    np.testing.assert_allclose(swapped, expected, atol=1e-7)
