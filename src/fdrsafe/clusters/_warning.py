"""What ``tl.fdr`` says where scanpy's groups are clusters that are not shown apart."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from .._messages import listing
from .._types import FdrWarning
from ..read import Source, combinations
from ..result import Result, changed
from ._distinct import is_ours
from ._merging import MERGED, merge
from ._reading import read_clusters, read_embedding

if TYPE_CHECKING:
    from anndata import AnnData

_NAMED = re.compile(r"leiden|louvain|clust|snn.?res|k.?means|phenograph", re.IGNORECASE)
#: Such as "3", "c3" or "Cluster 3"; and "3,1" for a subcluster.
_NUMBERED = re.compile(r"(c|cl|cluster)?[ _]?-?\d+([,._]\d+)*", re.IGNORECASE)
_WHY = "Markers of a piece of one population can come from the cut alone, which the fdr does not allow for."


def with_cluster_warnings(results: list[Result], adata: AnnData, source: Source) -> list[Result]:
    """The results, with a warning for each cluster that is not shown apart."""
    if not source.test or (groupby := source.compared.get("groupby")) is None:
        return results
    try:
        labels = read_clusters(adata, groupby)
        if (origin := _clustering(adata, groupby, labels)) is None:
            return results
        embedding = read_embedding(adata, labels, None, None)
        table = merge(embedding.values, labels)
    except Exception:  # noqa: BLE001
        # This is only advice, and must not cost the user a finished run. tl.distinct says what is wrong.
        return results
    merged = table["merged"][table["verdict"] == MERGED]
    advice, said = f"fdrsafe.tl.distinct(adata, {groupby!r}) merges such clusters.", {}
    for group in (result.group for result in results if result.group in merged):
        others = merged.index[merged == merged[group]].drop(group)
        said[group] = f"This cluster is not shown apart from {listing(others, 5)}. {_WHY} {advice}"
    if said:
        copied = "" if origin == groupby else f", which has the groups of obs[{origin!r}],"
        message = (
            f"In obs[{groupby!r}]{copied or ','} the clusters {listing(said, 10)} are not shown apart from their "
            f"neighbours in {embedding}. They may still be real subtypes. {_WHY} {advice}"
        )
        warnings.warn(message, FdrWarning, stacklevel=3)
    return [
        changed(each, warnings=(*each.warnings, said[each.group])) if each.group in said else each for each in results
    ]


def _clustering(adata: AnnData, groupby: str, labels: pd.Categorical) -> str | None:
    """The clustering that has these groups under any labels, unless tl.distinct has already shown them apart."""
    found = []
    for name in dict.fromkeys([groupby, *sorted(each for each in adata.obs.columns if isinstance(each, str))]):
        entry = adata.uns.get(name)
        recorded = name in ("leiden", "louvain") or (
            isinstance(entry, Mapping) and isinstance(params := entry.get("params"), Mapping) and "resolution" in params
        )
        try:
            ours = is_ours(adata, name)
            if not (ours or recorded or _NAMED.search(name)):
                continue
            other = read_clusters(adata, name)
        except ValueError:
            continue
        n_pairs = combinations(labels.codes.astype(int) + 1, other.codes.astype(int) + 1).max() + 1
        if n_pairs == len(set(labels.codes)) == len(set(other.codes)):
            if ours:
                return None
            # Published types often stand in a column called "cluster", so a name alone is not enough.
            if recorded or all(map(_NUMBERED.fullmatch, other.categories)):
                found.append(name)
    return found[0] if found else None
