"""The rows under its header in which Perseus describes the columns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_TOP_ROWS = 100


def is_annotation(number: int, cells: Iterable[object]) -> bool:
    """Whether the row of this number is one. Its mark, such as ``#!{Type}``, moves if the columns are reordered."""
    return number < _TOP_ROWS and any(isinstance(cell, str) and cell.startswith("#!{") for cell in cells)


def without_annotations(table: pd.DataFrame) -> pd.DataFrame:
    """The table with those rows emptied, so that results still follow its rows."""
    top, rows = table.iloc[:_TOP_ROWS], np.zeros(len(table), dtype=bool)
    for number, cells in enumerate(top.to_numpy(dtype=object)):
        rows[number] = is_annotation(number, [top.index[number], *cells])
    return table.mask(np.broadcast_to(rows[:, None], table.shape)) if rows.any() else table
