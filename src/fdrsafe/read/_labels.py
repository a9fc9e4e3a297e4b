"""Columns of `obs` as labels and numbers: the one place where they are cleaned."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._lazy import columns_of
from .._messages import listing
from .._types import Ints


def read_variables(obs: Any, names: Iterable[str] | str | None, option: str) -> pd.DataFrame:
    """The columns that an `option` names: numbers as floats, with NaN for infinite ones, and all else as labels."""
    table = _columns(obs, names, option)
    cleaned = {
        str(name): _numbers(column) if is_continuous(column) else _labels(column) for name, column in table.items()
    }
    return pd.DataFrame(cleaned, index=table.index)


def read_labels(obs: Any, name: str, option: str) -> pd.Categorical:
    """A column as labels, even if they are numbers."""
    return _labels(_columns(obs, name, option)[name])


def as_text(column: pd.Series) -> pd.Categorical:
    """Each value as text, in the order of the column's categories or numbers, or else of the alphabet."""
    has_order = column.dtype == "category" or is_continuous(column)
    codes, levels = pd.factorize(column, sort=has_order)
    text_codes, text = pd.factorize(np.array([str(level) for level in levels], dtype=object), sort=not has_order)
    return pd.Categorical.from_codes(np.append(text_codes, -1)[codes], pd.Index(text, dtype=object))


def find_level(labels: pd.Categorical, wanted: object) -> str | None:
    """The label that the user means."""
    return str(wanted) if str(wanted) in labels.categories else None


def rows_by_level(labels: pd.Categorical) -> dict[str, Ints]:
    order = np.argsort(labels.codes, kind="stable")
    bounds = np.searchsorted(labels.codes[order], np.arange(len(labels.categories) + 1))
    return {label: order[bounds[i] : bounds[i + 1]] for i, label in enumerate(labels.categories)}


def is_continuous(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_bool_dtype(column.dtype)


def level_codes(values: pd.Series | pd.Categorical) -> Ints:
    """A number from 0 up for each value of a clean column, whatever the order of its categories."""
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    return np.unique(np.asarray(levels, dtype=str if values.dtype == "category" else float), return_inverse=True)[1][
        codes
    ]


def combinations(*codes: Ints) -> Ints:
    """One number for each combination of these that occurs, in their order."""
    combined = np.zeros(len(codes[0]), dtype=np.intp)
    for each in codes:
        combined = np.unique(combined * (int(each.max(initial=0)) + 1) + each, return_inverse=True)[1]
    return combined


def first_of_each(codes: Ints) -> Ints:
    """Where each number first occurs, in the order of the numbers."""
    return np.unique(codes, return_index=True)[1]


def _columns(obs: Any, names: Iterable[str] | str | None, option: str) -> pd.DataFrame:
    wanted = [] if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if missing := [name for name in wanted if name not in obs.columns]:
        raise KeyError(f"`{option}` names {listing(missing)}, which adata.obs lacks. It has {listing(obs.columns)}.")
    return columns_of(obs, wanted)


def _numbers(column: pd.Series) -> np.ndarray:
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _labels(column: pd.Series) -> pd.Categorical:
    labels = as_text(column.mask(np.isnan(_numbers(column))) if is_continuous(column) else column)
    return labels.set_categories(pd.Index([each for each in labels.categories if each.strip()], dtype=object))
