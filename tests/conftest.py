import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import making

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("FDRSAFE_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs other people's data, which is not in the repository: set FDRSAFE_SHARED")
    return folder


@pytest.fixture(scope="session")
def _ranked():
    adata = making.cells()
    for test in ("t-test", "wilcoxon"):
        making.rank(adata, method=test, key_added=test)
    adata.uns["rank_genes_groups"] = adata.uns["wilcoxon"]
    return adata


@pytest.fixture
def ranked(_ranked):
    """Three groups of cells, with scanpy's results under "t-test", "wilcoxon" and the default key."""
    return _ranked.copy()


@pytest.fixture(scope="session")
def _estimated(_ranked):
    import fdrsafe

    return fdrsafe.tl.fdr(_ranked, copy=True)


@pytest.fixture
def estimated(_estimated):
    return _estimated.copy()


@pytest.fixture(scope="session")
def _deseq():
    return making.deseq_stats()


@pytest.fixture
def deseq(_deseq):
    """A DeseqStats after summary(); changes to it are undone afterwards."""
    var, attributes, table = _deseq.dds.var.copy(), dict(vars(_deseq)), _deseq.results_df.copy()
    uns, varm = set(_deseq.dds.uns), set(_deseq.dds.varm)
    _deseq.LFC, _deseq.SE = _deseq.LFC.copy(), _deseq.SE.copy()
    yield _deseq
    vars(_deseq).update(attributes, results_df=table)
    _deseq.dds.var = var
    for store, kept in ((_deseq.dds.uns, uns), (_deseq.dds.varm, varm)):
        for key in set(store) - kept:
            del store[key]
