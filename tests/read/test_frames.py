"""Tables whose logarithms have another base, and those of Polars."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import fdrsafe
import making
from making_tables import layouts, read

QUICK = dict(n_synthetic=1, n_jobs=1)


def model_table(base=2.0):
    table = making.table("DESeq2")[["log2FoldChange", "lfcSE", "stat", "pvalue"]]
    return table.set_axis(["logFC", "SE", "z", "PValue"], axis=1) / [np.log2(base), np.log2(base), 1, 1]


@pytest.mark.parametrize(("base", "stated", "left_out"), [(np.e, "e", []), (np.e, np.e, ["SE"]), (10, 10, ["z"])])
def test_a_stated_base_gives_log2_effects(base, stated, left_out):
    expected = fdrsafe.estimate(model_table().drop(columns=left_out), log_base=2, min_effect=0.5, **QUICK)
    result = fdrsafe.estimate(model_table(base).drop(columns=left_out), log_base=stated, min_effect=0.5, **QUICK)
    np.testing.assert_allclose([result.effect, result.qvalue], [expected.effect, expected.qvalue], atol=1e-4)
    np.testing.assert_allclose(result.reported[result.diagnostics["fold_change"]], model_table()["logFC"])
    assert not result.warnings


def test_the_base_of_a_table_in_an_anndata():
    table = model_table(np.e)
    adata = ad.AnnData(var=table[[]], varm={"glm": table})
    fdrsafe.tl.fdr(adata, "glm", log_base="e", **QUICK)
    expected = fdrsafe.estimate(model_table(), **QUICK)
    np.testing.assert_allclose(fdrsafe.get.result(adata).effect, expected.effect, atol=1e-4)


def test_min_effect_warns_only_where_the_base_is_not_known():
    with pytest.warns(fdrsafe.FdrWarning, match=r"'logFC'.*log_base"):
        fdrsafe.estimate(model_table(), min_effect=0.5, **QUICK)
    assert read(model_table()).cautions == ()
    known = [*map(making.table, ["DESeq2", "edgeR", "limma"]), *map(layouts().get, ["muscat", "sleuth", "MSstats"])]
    for table in known:
        assert read(table, min_effect=0.5).cautions == ()


@pytest.mark.parametrize("base", [1, 0.5, np.inf, np.nan, True, "ln"])
def test_an_impossible_base(base):
    with pytest.raises(ValueError, match="`log_base` must be"):
        fdrsafe.estimate(model_table(), log_base=base)


def test_a_base_without_logarithms_is_refused():
    for table in (model_table()[["PValue"]], layouts()["PLINK 1"]):
        with pytest.raises(ValueError, match="needs a column of log fold changes"):
            fdrsafe.estimate(table, log_base="e")
    with pytest.raises(TypeError, match="only in a DataFrame"):
        fdrsafe.estimate(making.statistics(), log_base="e")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_polars_frame_gives_the_result_of_pandas(lazy):
    polars = pytest.importorskip("polars")
    table = pd.concat(making.table("DESeq2").assign(cluster=label) for label in (1, 2))
    table.iloc[5, :6] = np.nan
    frame = polars.read_csv(f"{table.to_csv()}blank,,,,,,,\n".encode()).with_columns(terms=polars.lit(["a", "b"]))
    results = fdrsafe.estimate(frame.lazy() if lazy else frame, **QUICK)
    assert list(results) == ["1", "2"]
    assert results["2"].names[3] == "g3"
    np.testing.assert_allclose(results.fdr, np.append(fdrsafe.estimate(table, **QUICK).fdr, np.nan))
    z = making.statistics(400)
    np.testing.assert_array_equal(fdrsafe.estimate(polars.Series(z), **QUICK).fdr, fdrsafe.estimate(z, **QUICK).fdr)
