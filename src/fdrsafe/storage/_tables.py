"""Tables and values in the forms that every version of anndata can write, to h5ad and to zarr."""

from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd


def categorical(values: Sequence[str | None], always: Sequence[str] = ()) -> pd.Categorical:
    """Text as categories, in the order of `always` and then of appearance."""
    categories = [value for value in dict.fromkeys([*always, *values]) if value is not None]
    return pd.Categorical(values, categories=pd.Index(categories, dtype=object))


def group_column(groups: list[str], parts: Sequence[Sized]) -> pd.Categorical:
    """Each group's label, once for each row of its part."""
    codes = np.repeat(np.arange(len(groups), dtype=np.min_scalar_type(-len(groups))), [len(part) for part in parts])
    return pd.Categorical.from_codes(codes, pd.Index(groups, dtype=object))


def stack(groups: list[str], tables: Sequence[Any]) -> pd.DataFrame:
    """One table of DataFrames or dicts of columns, with the group as a value and all text as categories."""
    firsts = [next((table[name] for name in table), ()) for table in tables]
    # An empty table has no say in the columns' types.
    filled = [(table, len(first)) for table, first in zip(tables, firsts, strict=True) if len(first)]
    columns: dict[str, Any] = {"group": group_column(groups, firsts)}
    for name in dict.fromkeys(name for table, _ in filled or [(tables[0], 0)] for name in table):
        parts = [table[name] if name in table else np.full(size, np.nan) for table, size in filled]
        example = next(np.asarray(table[name]) for table in (*(each for each, _ in filled), *tables) if name in table)
        if example.dtype.kind in "biuf":
            columns[name] = np.concatenate(parts or [example])
        else:
            text = [value if isinstance(value, str) else "" for part in parts for value in part]
            columns[name] = categorical(text, () if text else [""])
    table = pd.DataFrame(columns, copy=False)
    return table.set_axis(table.columns.astype(object), axis="columns")


def by_group(groups: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """One row a group. A value that only some groups have is missing for the others."""
    names = dict.fromkeys(name for row in rows for name in row)
    index = pd.Index(groups, dtype=object, name="group")
    return pd.DataFrame({name: _column([row.get(name) for row in rows], index) for name in names}, index=index)


def _column(values: list[Any], index: pd.Index) -> pd.Series:
    kind = pd.api.types.infer_dtype([value for value in values if value is not None], skipna=False)
    has_gaps = any(value is None for value in values)
    if kind in ("boolean", "integer"):
        return pd.Series(values, index, {"boolean": "boolean", "integer": "Int64"}[kind] if has_gaps else None)
    if kind in ("floating", "mixed-integer-float", "integer-na", "empty"):
        return pd.Series(values, index, float)
    text = [None if pd.isna(value) is True else str(value) for value in values]
    return pd.Series(categorical(text), index) if None in text else pd.Series(text, index, object)


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without None, and with each sequence as a list of numbers or of text."""
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    return np.asarray(list(value)).tolist() if pd.api.types.is_list_like(value) else value
