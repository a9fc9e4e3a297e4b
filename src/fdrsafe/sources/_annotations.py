"""The rows under its header in which Perseus describes the columns."""

import numpy as np
import pandas as pd

_TOP_ROWS = 100


def is_annotation(first_cell: object) -> bool:
    """Whether a row that starts with this cell is one, such as ``#!{Type}``."""
    return isinstance(first_cell, str) and first_cell.startswith("#!{")


def without_annotations(table: pd.DataFrame) -> pd.DataFrame:
    """The table with those rows emptied, so that results still follow its rows."""
    top = table.iloc[:_TOP_ROWS, 0]
    rows = np.zeros(len(table), dtype=bool)
    rows[: len(top)] = [is_annotation(name) or is_annotation(cell) for name, cell in top.items()]
    return table.mask(np.broadcast_to(rows[:, None], table.shape)) if rows.any() else table
