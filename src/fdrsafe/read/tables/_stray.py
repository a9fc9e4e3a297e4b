"""Rows that people add to a table and that are no gene's: units, a second header, totals."""

import re

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._types import Floats
from .._checks import MIN_TESTS
from ._columns import Columns
from ._numbers import is_number

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sums?|means?|averages?)\W*", re.IGNORECASE)
#: The relative error of a total that was rounded, or summed before its terms were.
_ROUNDING = 1e-3


def stray_row(table: pd.DataFrame, columns: Columns) -> str:
    """In words, a row that holds text in place of its numbers, or that sums up the others; empty if there is none."""
    roles = (columns.statistic, columns.pvalue, columns.sign, columns.adjusted, columns.covariate)
    used = table[[name for name in dict.fromkeys(roles) if name is not None]]
    numbers = np.column_stack([_numbers(column) for _, column in used.items()])
    # One sign of a total can be chance, so it takes two.
    for row in dict.fromkeys([len(table) - 1, 0]):
        name = next((cell for cell in (table.index[row], *table.iloc[row]) if isinstance(cell, str) and cell), "")
        named = bool(_SUMMARY.fullmatch(name))
        if len(table) > MIN_TESTS and named + _n_summaries(numbers[row], np.delete(numbers, row, axis=0)) >= 2:
            where = f"Row {table.index[row]}" + (f" ({name!r})" if named and name != table.index[row] else "")
            return f"{where} holds the totals or means of the other rows, and is no test. Delete it."
    rows = np.flatnonzero(np.isnan(numbers).all(axis=1))
    # Where a whole column is text, no row is at fault.
    rows = rows[:0] if np.isnan(numbers).all(axis=0).any() else rows
    for label, cells in zip(table.index[rows], used.iloc[rows].to_numpy(dtype=object), strict=True):
        words = [cell for cell in cells if isinstance(cell, str) and not is_number(cell.replace(",", ""))]
        if len(words) > 1:
            return (
                f"Row {label} holds text in place of its numbers ({listing(words, 3)}), like a row of units "
                "or a second header. Delete it."
            )
    return ""


def _numbers(column: pd.Series) -> Floats:
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _n_summaries(row: Floats, others: Floats) -> int:
    """In how many columns the row holds the sum or the mean of the others."""
    count = 0
    for value, column in zip(row, others.T, strict=True):
        column = column[np.isfinite(column)]
        # Where values hardly vary, any of them is their mean.
        if column.size and value != 0 and column.std() > 100 * _ROUNDING * abs(column.mean()):
            count += bool(np.isclose(value, [column.sum(), column.mean()], rtol=_ROUNDING, atol=0).any())
    return count
