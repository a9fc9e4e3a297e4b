"""Which cells were compared, so that a group is recognised by its cells and not by its label."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import columns_of
from .._types import Ints
from ..read import Source, as_text

if TYPE_CHECKING:
    from anndata import AnnData


def cells_table(adata: AnnData, source: Source) -> pd.DataFrame | None:
    """Each cell's `id`, and its `group` if that was tested or was the reference. None without labelled cells."""
    if source.study is None or source.study.group is None:
        return None
    return pd.DataFrame({"id": _ids(adata), "group": source.study.group})


def labels_in_obs(adata: AnnData, record: Mapping[str, Any]) -> pd.Categorical | None:
    """Each cell's present label, as text, if the column that was tested is still there."""
    if (groupby := record["params"].get("groupby")) not in adata.obs:
        return None
    return as_text(columns_of(adata.obs, [groupby])[groupby])


def trace(adata: AnnData, cells: pd.DataFrame, now: pd.Categorical) -> dict[str, str]:
    """The present label of each stored group that is still a group: its cells, or some of them, and no others."""
    then = cells["group"].array
    if len(then) == len(now) and np.array_equal(then.codes, now.set_categories(then.categories).codes):
        return {label: label for label in then.categories}
    old_rows, new_rows = _same_cells(cells["id"].to_numpy(), _ids(adata))
    pairs = pd.DataFrame({"old": then.codes[old_rows], "new": now.codes[new_rows]}).drop_duplicates()
    one_to_one = ~pairs["old"].duplicated(keep=False) & ~pairs["new"].duplicated(keep=False) & (pairs >= 0).all(axis=1)
    old_sizes, new_sizes = (labels.value_counts().to_numpy() for labels in (then, now))
    return {
        then.categories[old]: now.categories[new]
        for old, new in pairs[one_to_one].to_numpy()
        if new_sizes[new] <= old_sizes[old]
    }


def _ids(adata: AnnData) -> np.ndarray:
    """Eight bytes a cell, where names would take tens."""
    return pd.util.hash_array(adata.obs_names.to_numpy(dtype=object), categorize=False)


def _same_cells(old: np.ndarray, new: np.ndarray) -> tuple[Ints, Ints]:
    """Rows that hold the same cell then and now: by name where names tell, and otherwise by position."""
    old_rows, new_rows = (np.flatnonzero(~pd.Index(ids).duplicated(keep=False)) for ids in (old, new))
    found = pd.Index(old[old_rows]).get_indexer(new[new_rows])
    old_rows, new_rows = old_rows[found[found >= 0]], new_rows[found >= 0]
    if len(old) == len(new) and np.array_equal(old_rows, new_rows):
        return np.arange(len(old)), np.arange(len(new))
    return old_rows, new_rows
