"""Polars frames, read without importing Polars or needing Arrow."""

from typing import Any

import pandas as pd


def from_polars(value: Any) -> Any:
    """A Polars frame, lazy or not, as one of pandas, and a Series as an array; anything else as it is."""
    if not any(base.__module__.startswith("polars.") for base in type(value).__mro__):
        return value
    if not hasattr(value, "lazy"):
        return value.to_numpy()
    columns = {}
    for number, column in enumerate(value.lazy().collect().get_columns()):
        # As objects, whole numbers with gaps stay whole, and so keep their spelling as labels.
        values = column.to_numpy() if column.dtype.is_float() else pd.Series(column.to_list(), dtype=object)
        columns[column.name or f"Unnamed: {number}"] = values
    return pd.DataFrame(columns)
