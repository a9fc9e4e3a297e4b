"""Plain statistics."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._stats import as_vector, two_sided_pvalues, z_from_pvalues
from .._types import Floats
from ._checks import as_covariate
from ._comparison import Reported, Source

UNGROUPED = "all"


def read_array(statistics: ArrayLike, *, df: ArrayLike | None, covariate: Any) -> Source:
    """One comparison from a vector of z or t statistics."""
    values = as_vector(statistics, "statistics")
    names = statistics.index if isinstance(statistics, pd.Series) else None
    if isinstance(covariate, str):
        raise TypeError("A covariate can be given by name only with a table; here, pass one value a statistic.")
    values, shared_df = apply_df(values, align(df, names, "df"))
    given = covariate is not None and covariate is not False
    comparison = Reported(
        UNGROUPED,
        values,
        names=names,
        df=shared_df,
        covariate=as_covariate(align(covariate, names, "covariate"), len(values)) if given else None,
        covariate_name="covariate" if given else "",
        covariate_chosen=covariate is not None,
    )
    return Source([comparison], "statistics" if df is None else "t statistics")


def apply_df(statistics: Floats, df: ArrayLike | None) -> tuple[Floats, float | None]:
    """Keep t where all tests share their degrees of freedom; otherwise only z gives them one null."""
    if df is None:
        return statistics, None
    degrees = as_vector(np.atleast_1d(df), "degrees of freedom")
    if np.ndim(df) and len(degrees) != len(statistics):
        raise ValueError(f"`df` has {len(degrees)} values, but there are {len(statistics)} statistics.")
    if not np.all((degrees > 0) | np.isnan(statistics)):
        raise ValueError("`df` must be positive for every statistic.")
    if len(np.unique(degrees)) == 1:
        return statistics, float(degrees[0])
    return z_from_pvalues(two_sided_pvalues(statistics, degrees), statistics), None


def align(values: Any, names: pd.Index | None, what: str) -> Any:
    """Match a Series to the genes by name; anything else is taken in the order given."""
    if names is None or not isinstance(values, pd.Series) or values.index.equals(names):
        return values
    if not values.index.is_unique or not names.isin(values.index).all():
        raise ValueError(f"The index of `{what}` does not name each gene once. Fix it, or pass an array in gene order.")
    return values.reindex(names)
