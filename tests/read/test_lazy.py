"""An AnnData from read_lazy, whose tables are not DataFrames."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making


@pytest.fixture(scope="module")
def reopen(_estimated, tmp_path_factory):
    """Opens one store anew each time, as writing it takes seconds."""
    adata, folder = _estimated.copy(), tmp_path_factory.mktemp("estimated")
    adata.var["order"] = np.arange(adata.n_vars)
    making.read_lazily(adata, folder)
    return lambda: ad.experimental.read_lazy(folder / "lazy.zarr")


def test_stored_results_are_read(estimated, reopen):
    lazy = reopen()
    making.assert_same_results(lazy, estimated)
    pd.testing.assert_frame_equal(*(fdrsafe.get.summary_df(each) for each in (lazy, estimated)), check_index_type=False)
    assert fdrsafe.get.genes(lazy, "a") == fdrsafe.get.genes(estimated, "a")


@pytest.mark.parametrize("options", [{}, {"key_added": "again"}, {"covariate": "order"}, {"copy": True}], ids=str)
def test_a_rerun_gives_the_result_in_memory(estimated, reopen, options):
    estimated.var["order"] = np.arange(estimated.n_vars)
    lazy = reopen()
    lazy, estimated = (fdrsafe.tl.fdr(each, **options) or each for each in (lazy, estimated))
    making.assert_same_results(lazy, estimated, key=options.get("key_added", "fdrsafe"), rounding=True)
    assert set(lazy.var.columns) == set(estimated.var.columns)
    assert hasattr(lazy.X, "dask")


@pytest.mark.parametrize("where", ["varm", "uns"])
def test_a_table_is_read(ranked, tmp_path, where):
    getattr(ranked, where)["deseq2"] = making.table("DESeq2", ranked.n_vars).set_axis(ranked.var_names)
    lazy = making.read_lazily(ranked, tmp_path)
    making.assert_same_results(*(fdrsafe.tl.fdr(each, "deseq2") or each for each in (lazy, ranked)))


def test_nested_samples_are_noticed(ranked, tmp_path):
    ranked.obs["donor"] = ranked.obs["kind"].astype(str) + (np.arange(ranked.n_obs) % 3).astype(str)
    lazy = making.read_lazily(ranked, tmp_path)
    with pytest.warns(fdrsafe.FdrWarning, match="sample_key='donor'"):
        fdrsafe.tl.fdr(lazy)


def test_a_check_is_made_and_a_stored_one_is_drawn(ranked, tmp_path):
    options = {"groups": "a", "n_repetitions": 1}
    expected = fdrsafe.tl.check(ranked, **options)
    lazy = making.read_lazily(ranked, tmp_path)
    stored = fdrsafe.pl.check(lazy, show=False)
    assert len(stored.lines) == len(fdrsafe.pl.check(ranked, show=False).lines) > 0
    pd.testing.assert_frame_equal(fdrsafe.tl.check(lazy, **options), expected)
