"""Which cells were compared, so that a group is recognised by its cells and not by its label."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import columns_of
from .._types import Ints
from ..read import Comparison, Source

if TYPE_CHECKING:
    from anndata import AnnData


def sizes(adata: AnnData, source: Source, comparison: Comparison) -> dict[str, float]:
    """How many cells or samples a comparison has on each side; NaN where that is not known."""
    inside, outside = np.nan, np.nan
    contrast = list(source.compared.get("contrast", ()))
    if (split := comparison.split) is not None and (conditions := source.conditions) is not None:
        if conditions.two_sided:
            inside, outside = (int(np.sum(conditions.value[split.group] == side)) for side in (1, -1))
    elif split is not None:
        inside = len(split.group)
        outside = adata.n_obs - inside if split.reference is None else len(split.reference)
    elif len(contrast) == 3 and contrast[0] in adata.obs:
        counts = columns_of(adata.obs, contrast[:1])[contrast[0]].astype(str).value_counts()
        inside, outside = (counts.get(str(level), np.nan) for level in contrast[1:])
    return {"n_group": float(inside), "n_reference": float(outside)}


def cells_table(adata: AnnData, source: Source) -> pd.DataFrame | None:
    """Each cell's `id`, and its `group` if that was tested or was the reference. None without labelled cells."""
    members: dict[str, Ints] = {}
    for comparison in source.comparisons:
        if (split := comparison.split) is not None:
            members[comparison.group] = split.group
            if split.reference is not None:
                members[source.compared["reference"]] = split.reference
    if not members or "groupby" not in source.compared:
        return None
    codes = np.full(adata.n_obs, -1)
    for code, rows in enumerate(members.values()):
        codes[rows] = code
    groups = pd.Categorical.from_codes(codes, pd.Index(list(members), dtype=object))
    return pd.DataFrame({"id": _ids(adata), "group": groups})


def labels_in_obs(adata: AnnData, record: Mapping[str, Any]) -> pd.Categorical | None:
    """Each cell's present label, as text, if the column that was tested is still there."""
    if (groupby := record["params"].get("groupby")) not in adata.obs:
        return None
    column = columns_of(adata.obs, [groupby])[groupby]
    codes, labels = pd.factorize(column, sort=column.dtype == "category")
    text_codes, text = pd.factorize(np.array([str(label) for label in labels], dtype=object))
    return pd.Categorical.from_codes(np.append(text_codes, -1)[codes], pd.Index(text, dtype=object))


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
