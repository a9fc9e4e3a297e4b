"""The tables of an AnnData from ``read_lazy``, which stay on disk until they are asked for."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd


def is_a(value: object, class_name: str) -> bool:
    """`isinstance` by name, for classes of packages that need not be installed."""
    return any(base.__name__ == class_name for base in type(value).__mro__)


def loaded(value: Any) -> Any:
    """A lazy table as a DataFrame, and anything else as it is."""
    return value.to_memory() if is_a(value, "Dataset2D") else value


def columns_of(table: Any, names: Sequence[Hashable]) -> pd.DataFrame:
    """These columns, without reading the others."""
    if isinstance(table, pd.DataFrame):
        return table[list(names)]
    return loaded(table[list(names)])[list(names)] if len(names) else pd.DataFrame(index=table.index)
