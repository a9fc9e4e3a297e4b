"""Labels as text and as codes."""

import numpy as np
import pandas as pd

from .._types import Ints


def as_text(column: pd.Series) -> pd.Categorical:
    """Each value as text, in the order of the column's categories or numbers, or else of the alphabet."""
    has_order = column.dtype == "category" or is_continuous(column)
    codes, levels = pd.factorize(column, sort=has_order)
    text_codes, text = pd.factorize(np.array([str(level) for level in levels], dtype=object), sort=not has_order)
    return pd.Categorical.from_codes(np.append(text_codes, -1)[codes], pd.Index(text, dtype=object))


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
