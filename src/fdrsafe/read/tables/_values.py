"""A table's columns as numbers, on the scales that the rest expects."""

import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._stats import as_pvalues
from ..._types import Floats, Mask
from ._columns import Columns, columns_called, plain
from ._layouts import RATIOS, UNSTATED_LOG10, Layout
from ._numbers import as_numbers

_NUMERIC_ROLES = ("statistic", "pvalue", "sign", "adjusted", "standard_error")
_REPORTED_ROLES = ("sign", "pvalue", "adjusted")
#: So few impossible p-values are the fault of their rows, not of the column's scale.
_FEW_ROWS = 3
_LOGARITHM = re.compile(r"log10|^lp$")


def read_values(table: pd.DataFrame, columns: Columns, layout: Layout) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The numbers of each role, and the columns to report with the result, the effect first."""
    values = {role: as_numbers(table[name]) for role in _NUMERIC_ROLES if (name := getattr(columns, role)) is not None}
    labels = {role: str(getattr(columns, role)) for role in _REPORTED_ROLES if role in values}
    is_ratio = "sign" in values and plain(columns.sign) in RATIOS.split() and not (values["sign"] < 0).any()
    if columns.log_base and (is_ratio or "sign" not in values):
        raise ValueError(
            "`log_base` needs a column of log fold changes. Name it with `sign_col`, or leave `log_base` out."
        )
    if is_ratio:
        with np.errstate(divide="ignore"):
            values["sign"], labels["sign"] = np.log2(values["sign"]), f"log2({columns.sign})"
    reported = {label: values[role] for role, label in labels.items()}
    if columns.log_base not in (None, 2):
        # Plots take the reported fold change for log2.
        reported = {f"{columns.sign}_log2": values["sign"] * np.log2(columns.log_base)} | reported
    if "pvalue" in values:
        pvalues = np.minimum(values["pvalue"], 1) if layout.overshoots else values["pvalue"]
        values["pvalue"] = _as_pvalues(pvalues, columns.pvalue, table.index)
    return values | _detection_shares(table, columns, layout), reported


def other_pvalues(table: pd.DataFrame, name: Hashable | None) -> dict[str, Floats]:
    """The p-values that the user passed over, if they can be read, to check the chosen ones against."""
    if name is not None:
        with suppress(ValueError, AttributeError):
            return {"passed_over": _as_pvalues(as_numbers(table[name]), name, table.index)}
    return {}


def passed_filter(values: dict[str, Floats]) -> Floats | None:
    """1 where DESeq2 adjusted a p-value, and 0 where it left the gene out for its low mean; None if it left none out.

    That is all that a table without the mean tells of it.
    """
    if not values.keys() >= {"pvalue", "adjusted"}:
        return None
    pvalues, passed = values["pvalue"], ~np.isnan(values["adjusted"])
    left_out = pvalues[~passed & ~np.isnan(pvalues)]
    # Blanks that only the larger p-values have were made by hand, and are not independent of the test.
    by_mean = len(left_out) and np.any(pvalues[passed] > np.median(left_out))
    return passed.astype(float) if by_mean else None


def tested_rows(table: pd.DataFrame, layout: Layout) -> tuple[Mask, str]:
    """The rows that the tool marks as tests, and those in words if there are others."""
    found = columns_called(table, layout.tested[0]) if layout.tested else []
    if layout.tested is None or len(found) != 1:
        return np.ones(len(table), dtype=bool), ""
    column = table[found[0]].astype(str)
    labels = [label for label in column.unique() if plain(label) in layout.tested[1].split()]
    if not labels:
        raise ValueError(
            f"No row of this {layout.tool} table is a test: {found[0]!r} is {listing(column.unique(), 5)}, and never "
            f"{listing(layout.tested[1].upper().split())}. To use the rows all the same, rename that column."
        )
    tested = column.isin(labels).to_numpy()
    return tested, "" if tested.all() else f"only rows whose {found[0]!r} is {listing(labels)}"


def has_outcome(values: dict[str, Floats]) -> Mask:
    """The rows that hold a test's result: neither blank, nor the p of 1 without a change that stands in for one."""
    if "pvalue" not in values:
        return ~np.isnan(values["statistic"])
    change = values.get("sign", values.get("statistic", 0))
    return (values["pvalue"] < 1) | ((values["pvalue"] == 1) & (np.abs(change) > 0))


def _as_pvalues(numbers: Floats, name: Hashable, rows: pd.Index) -> Floats:
    """P-values, from their logarithms of either sign where the values cannot be p-values and the name says why."""
    if plain(name) in UNSTATED_LOG10.split():
        return 10.0 ** -np.abs(numbers)
    try:
        return as_pvalues(numbers)
    except ValueError as error:
        if not _LOGARITHM.search(plain(name)):
            way_out = "If the column holds −log10 p, put 'log10' in its name."
            if 0 < len(outside := np.flatnonzero(np.abs(numbers - 0.5) > 0.5)) <= _FEW_ROWS:
                way_out = f"Correct or delete row {', '.join(map(str, rows[outside]))}."
            raise ValueError(f"Column {name!r}: {error} {way_out}") from None
        if (numbers < 0).any() and (numbers > 0).any():
            raise ValueError(f"Column {name!r} has values of both signs, so it is not log10 p or −log10 p.") from None
    return 10.0 ** -np.abs(numbers)


def _detection_shares(table: pd.DataFrame, columns: Columns, layout: Layout) -> dict[str, Floats]:
    """The shares of cells with each gene, if they can be read as such. The test can do without them."""
    if columns.in_group is None or columns.in_reference is None:
        return {}
    try:
        shares = {role: as_numbers(table[getattr(columns, role)]) for role in ("in_group", "in_reference")}
    except ValueError:
        return {}
    shares = {role: share / layout.all_cells for role, share in shares.items()}
    return {} if any(((share < 0) | (share > 1)).any() for share in shares.values()) else shares
