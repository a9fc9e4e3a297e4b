"""Whether a table's statistic and its fold change point the same way."""

import numpy as np

from ..._types import Floats
from ._columns import Columns, plain
from ._layouts import Layout
from ._refusals import is_unsigned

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


def along_fold_change(values: dict[str, Floats], columns: Columns, layout: Layout) -> tuple[dict[str, Floats], str]:
    """`values` with the statistic turned round if it opposes the fold change throughout, and then a caution."""
    statistic, fold_change = values.get("statistic"), values.get("sign")
    if statistic is None or fold_change is None or is_unsigned(statistic, fold_change):
        return values, ""
    # Of scaled values most fold changes are missing and the rest can be reversed, so there the tool's custom counts.
    missing, backwards = np.isnan(fold_change), plain(columns.statistic) in layout.backwards.split()
    expected = np.where(missing, -statistic if backwards else statistic, fold_change)
    if not 1 - agreement(statistic, expected) >= THROUGHOUT:
        return values, ""
    finding = f"and {columns.sign!r} have opposite signs throughout, so up and down follow {columns.sign!r}"
    if missing.mean() > 0.5 and backwards:
        finding = f"was turned round, as {layout.tool} subtracts the group from its baseline"
    caution = f"{columns.statistic!r} {finding}. To follow {columns.statistic!r} as it is, pass `sign_col=False`."
    return values | {"statistic": -statistic}, caution
