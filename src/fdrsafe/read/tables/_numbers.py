"""Numbers as people and spreadsheets write them."""

import re

import numpy as np
import pandas as pd

from ..._stats import as_vector
from ..._types import Floats

MISSING = frozenset({
    "", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "nd", "-", "--", "–", "—", ".",
    "#n/a", "#nv", "#num!", "#div/0!", "#value!",
})  # fmt: skip
_COMMA = re.compile(r"\s*-?\d+,\d+([eE][-+]?\d+)?\s*")


def as_numbers(column: pd.Series) -> Floats:
    """A column as floats. A bound such as ``<2e-16`` stands for its number; other text is refused, never skipped."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        return as_vector(column, f"values of {column.name!r}")
    cells = column.to_numpy(dtype=object)
    numbers = np.full(len(cells), np.nan)
    for row in np.flatnonzero(~pd.isna(cells)).tolist():
        cell = cells[row]
        try:
            numbers[row] = parse_number(cell) if isinstance(cell, str) else float(cell)
        except (TypeError, ValueError):
            way_out = "Use one decimal mark throughout." if _COMMA.fullmatch(str(cell)) else "Correct or empty it."
            finding = f"Column {column.name!r} should hold numbers, but has {str(cell)!r} in row {column.index[row]}."
            raise ValueError(f"{finding} {way_out}") from None
    return numbers


def is_number(text: str) -> bool:
    """Whether a cell is a number, or a mark of a missing one."""
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


def parse_number(text: str) -> float:
    """One cell as a float; NaN for the usual marks of a missing value."""
    text = text.strip()
    if text.casefold() in MISSING:
        return np.nan
    if "_" in text:  # float() would read "1_0" as 10
        raise ValueError(text)
    return float(text.lstrip("<≤ ").replace("−", "-"))
