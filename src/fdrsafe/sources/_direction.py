"""Whether a table's statistic and its fold change point the same way."""

import numpy as np

from .._types import Floats
from ._columns import Columns
from ._table_checks import is_unsigned

#: Signs agree, or disagree, throughout if they do for this share of the genes. Ranks and means can differ for a few.
THROUGHOUT = 0.9
_FEWEST_GENES = 10


def agreement(statistic: Floats, fold_change: Floats) -> float:
    """The share of equal signs in the half of the genes with the larger statistics; NaN if there are too few."""
    usable = (np.abs(statistic) > 0) & (np.abs(fold_change) > 0)
    if np.count_nonzero(usable) < _FEWEST_GENES:
        return np.nan
    size, same = np.abs(statistic[usable]), (statistic[usable] > 0) == (fold_change[usable] > 0)
    return float(np.mean(same[size >= np.quantile(size, 0.5, method="lower")]))


def along_fold_change(values: dict[str, Floats], columns: Columns) -> tuple[dict[str, Floats], str]:
    """`values` with the statistic turned round if it opposes the fold change throughout, and then a caution."""
    statistic, fold_change = values.get("statistic"), values.get("sign")
    if statistic is None or fold_change is None or is_unsigned(statistic, fold_change):
        return values, ""
    if not 1 - agreement(statistic, fold_change) >= THROUGHOUT:
        return values, ""
    caution = (
        f"{columns.statistic!r} and {columns.sign!r} have opposite signs throughout, so up and down follow "
        f"{columns.sign!r}. To follow {columns.statistic!r}, pass `sign_col=False`."
    )
    return values | {"statistic": -statistic}, caution
