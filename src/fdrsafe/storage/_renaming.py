"""Giving a record and its columns of `var` the labels that their cells now have."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._lazy import loaded
from ._cells import labels_in_obs, trace
from ._var import COLUMN_FIELDS, column_names, our_columns

if TYPE_CHECKING:
    from anndata import AnnData


def obs_labels(record: Mapping[str, Any]) -> dict[str, str]:
    """What `obs` calls the cells of each of the record's labels: their cell type, or else that label."""
    groups = record["groups"]
    types = groups.get("cell_type", groups.index)
    return {
        label: each if isinstance(each, str) and each else label
        for label, each in zip(groups.index, types, strict=True)
    }


def new_labels(record: Mapping[str, Any], traced: Mapping[str, str]) -> dict[str, str]:
    """The labels of `obs` that change. A group that is gone gives way where another has taken its label."""
    labels, taken = dict(traced), set(traced.values())
    stored = dict.fromkeys(
        [*obs_labels(record).values(), *(record["cells"]["group"].cat.categories if "cells" in record else ())]
    )
    for old in stored:
        if old not in labels and old in taken:
            new = old
            while new in taken or new in stored:
                new += " (former)"
            labels[old] = new
            taken.add(new)
    return {old: new for old, new in labels.items() if old != new}


def relabelled(record: Mapping[str, Any], labels: Mapping[str, str]) -> dict[str, Any]:
    """A record in which all tables follow these new `labels` of `obs`. The numbers are shared with the original."""
    own = _own_labels(record, labels)
    renamed = dict(record) | {
        name: _relabelled_table(entry, labels if name == "cells" else own, labels)
        for name, entry in record.items()
        if isinstance(entry, pd.DataFrame)
    }
    if (reference := record["params"].get("reference", "rest")) != "rest":
        renamed["params"] = {**record["params"], "reference": labels.get(reference, reference)}
    return renamed


def store_relabelled(adata: AnnData, key: str, old: Mapping[str, Any], new: dict[str, Any]) -> None:
    """Replace the record, and rename its columns. One whose new name the user has taken is removed instead."""
    before = old["pi0"][list(COLUMN_FIELDS)].to_numpy()
    prefix = f"{key}_" if any(name.startswith(f"{key}_fdr_") for name in before[:, 0]) else ""
    after = column_names(list(new["pi0"].index), prefix)
    var = loaded(adata.var).copy()
    # A `raw` that was set after the run has the columns too.
    frames: list[Any] = (
        [var] if adata.raw is None or not isinstance(adata.raw.var, pd.DataFrame) else [var, adata.raw.var]
    )
    for frame in frames:
        ours = our_columns(frame, old)
        others = set(frame.columns) - set(ours)
        moves = {name: to for name, to in zip(before.ravel(), after.to_numpy().ravel(), strict=True) if name in ours}
        for name in (name for name, to in moves.items() if to in others):
            del frame[name]
        frame.columns = frame.rename(columns=moves).columns
    new["pi0"] = new["pi0"].assign(**after.where(before != "", ""))
    written = our_columns(var, new)
    new["pi0"] = new["pi0"].assign(**after.where(after.isin(written), ""))
    adata.var = var
    # Another AnnData may share this `uns`, and has its own labels.
    adata.uns = {**adata.uns, key: new}
    for check in check_keys(adata):
        follow_in_check(adata, check)


def check_keys(adata: AnnData) -> list[str]:
    """The keys of `uns` that hold checks."""
    needed = {"format", "params", "groups", "check", "curves"}
    return [key for key, entry in adata.uns.items() if isinstance(entry, Mapping) and needed <= set(entry)]


def follow_in_check(adata: AnnData, key: str) -> Mapping[str, Any]:
    """A check's record under the present labels, which is stored too unless that would copy a view."""
    record: Mapping[str, Any] = {name: loaded(entry) for name, entry in adata.uns[key].items()}
    if "cells" not in record or (now := labels_in_obs(adata, record)) is None:
        return record
    if labels := new_labels(record, trace(adata, record["cells"], now)):
        record = relabelled(record, labels)
        if not adata.is_view:
            adata.uns = {**adata.uns, key: record}
    return record


def _own_labels(record: Mapping[str, Any], labels: Mapping[str, str]) -> dict[str, str]:
    """The record's labels that change with those of `obs`. ``<type>_<contrast>`` is numbered if it would be taken."""
    in_obs = obs_labels(record)
    taken, own = {label for label, name in in_obs.items() if name not in labels}, {}
    for label, name in in_obs.items():
        if name in labels:
            plain = labels[name] if name == label else f"{labels[name]}_{record['groups'].loc[label, 'contrast']}"
            own[label] = next(each for each in chain([plain], (f"{plain}_{n}" for n in count(2))) if each not in taken)
            taken.add(own[label])
    return own


def _relabelled_table(table: pd.DataFrame, labels: Mapping[str, str], types: Mapping[str, str]) -> pd.DataFrame:
    def renamed(index: pd.Index, new: Mapping[str, str] = labels) -> pd.Index:
        return pd.Index([new.get(label, label) for label in index], dtype=object, name=index.name)

    table = table.copy(deep=False)
    if table.index.name == "group":
        table.index = renamed(table.index)
    elif "group" in table:
        groups = table["group"].astype("category")
        table["group"] = groups.cat.rename_categories(renamed(groups.cat.categories))
    if "cell_type" in table and table["cell_type"].notna().any():
        now = renamed(pd.Index(table["cell_type"]), types)
        table["cell_type"] = pd.Series(
            now, table.index, "category" if table["cell_type"].dtype == "category" else object
        )
    return table
