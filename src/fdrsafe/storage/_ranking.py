"""What scanpy's results still tell about a record that does not list its cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from anndata import AnnData

_COMPARED = ("logfoldchanges", "pvals")


def labels_in_ranking(adata: AnnData, record: Mapping[str, Any]) -> dict[str, str]:
    """Each stored group's label in scanpy's results, found by its numbers. Empty if those results are gone."""
    ranking, results = adata.uns.get(record["params"]["key"]), record["results"]
    if not isinstance(ranking, Mapping) or not all(name in ranking and name in results for name in _COMPARED):
        return {}
    theirs = {
        _fingerprint([ranking[name][label] for name in _COMPARED]): label for label in ranking["names"].dtype.names
    }
    columns = [results[name].to_numpy() for name in _COMPARED]
    found = {
        group: theirs.get(_fingerprint([column[rows] for column in columns]))
        for group, rows in results.groupby("group", observed=True).indices.items()
    }
    labels = {group: label for group, label in found.items() if label is not None}
    return labels if len(set(labels.values())) == len(found) else {}


def renamed_with_ranking(adata: AnnData, record: Mapping[str, Any], now: pd.Categorical) -> dict[str, str]:
    """The labels in scanpy's results, where those of `obs` bear them out."""
    if not (labels := labels_in_ranking(adata, record)):
        return {}
    # Copies of an AnnData share the field names of scanpy's arrays, so renaming in one copy renames them in all.
    fields = adata.uns[record["params"]["key"]]["names"].dtype.names
    return labels if [label for label in fields if label in now.categories] == list(now.categories) else {}


def _fingerprint(columns: list[np.ndarray]) -> tuple[int, ...]:
    """The same for the same numbers in any order."""
    return tuple(int(pd.util.hash_array(column.astype(float)).sum()) for column in columns)
