"""Our columns of `var`: what they are called, and how to tell them from the user's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._names import unique_suffixes

#: The fields of the `pi0` table that name a group's columns, and the results that those columns hold.
COLUMN_FIELDS = {"fdr_column": "fdr", "Fdr_tail_column": "Fdr_tail"}


def column_names(groups: Sequence[str], prefix: str, *, grouped: bool = True) -> pd.DataFrame:
    """Each group's two column names."""
    suffixes = [f"_{suffix}" for suffix in unique_suffixes(groups)] if grouped else [""]
    names = {field: [f"{prefix}{name}{suffix}" for suffix in suffixes] for field, name in COLUMN_FIELDS.items()}
    return pd.DataFrame(names, index=pd.Index(groups, dtype=object), dtype=object)


def our_columns(var: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    """The columns that a run wrote, unless the user has put other values in them since."""
    rows = record["results"].groupby("group", observed=True).indices
    ours = []
    for field, stored in COLUMN_FIELDS.items():
        for group, name in record["pi0"][field].items():
            if name and name in var and var[name].dtype == np.float64:
                values = var[name].dropna().to_numpy()
                if np.isin(values, record["results"][stored].to_numpy()[rows[group]]).all():
                    ours.append(name)
    return ours
