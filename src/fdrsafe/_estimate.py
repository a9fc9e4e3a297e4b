"""The entry point for statistics and tables, without an AnnData."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ._docs import with_shared_parameters
from ._options import read_options
from ._pipeline import run
from ._settings import Method, Null, Seed
from ._types import PValueFunction
from .models import GridLike, Loss
from .read import read_array
from .read.tables import Columns, from_polars, read_table
from .result import GroupedResult, Result


@with_shared_parameters
def estimate(
    statistics: ArrayLike | pd.DataFrame,
    df: ArrayLike | None = None,
    *,
    covariate: ArrayLike | str | bool | None = None,
    min_effect: float = 0.0,
    share: bool = False,
    method: Method = "adaptive",
    null: Null = "auto",
    n_synthetic: int = 10,
    ensemble_size: int = 10,
    synthetic_size: int | None = None,
    grid: GridLike | None = None,
    loss: Loss | None = None,
    pvalue_function: PValueFunction | None = None,
    symmetric: bool = False,
    drop_pi0_1: bool | None = None,
    statistic_col: Hashable | None = None,
    pvalue_col: Hashable | None = None,
    sign_col: Hashable | None = None,
    group_col: Hashable | list[Hashable] | None = None,
    names_col: Hashable | None = None,
    log_base: float | str | None = None,
    trust: bool = False,
    rng: Seed = 0,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Result | GroupedResult:
    """Estimate the local fdr, the tail-end Fdr and π0 of test statistics, or of a result table.

    Parameters
    ----------
    statistics
        Signed, two-sided z or t statistics of every test, with NaN for those not made. Or a table from DESeq2,
        PyDESeq2, limma, edgeR, Seurat, scanpy, decoupler or pertpy, as a DataFrame of pandas or Polars. For
        p-values alone, pass a table with a ``pvalue`` column.
    df
        Degrees of freedom, where the statistics are Student's t: one number, or one for each.
    covariate
        A number for each test that marks like tests, such as mean expression, or the name of a table's column. It
        must be independent of the statistic under the null. By default a table's own is used; False uses none.
    {shared}

    Returns
    -------
    A :class:`Result`; for a table with a column of groups, a :class:`GroupedResult`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> result = estimate(np.append(rng.normal(0, 1, 1800), rng.normal(4, 1, 200)))
    >>> round(result.pi0, 1)
    0.9
    """
    settings, named, workers = read_options(locals())
    statistics, df, covariate = from_polars(statistics), from_polars(df), from_polars(covariate)
    if isinstance(statistics, pd.DataFrame):
        source = read_table(statistics, named, covariate=covariate, df=df)
    elif named != Columns():
        raise TypeError("Columns can be named, and `trust` or `log_base` given, only in a DataFrame.")
    else:
        source = read_array(statistics, df=df, covariate=covariate)
    results = run(source, settings, **workers)
    if isinstance(statistics, pd.DataFrame) and source.grouped:
        return GroupedResult(
            results, [each.rows for each in source.comparisons if each.rows is not None], statistics.index
        )
    return results[0]
