"""The record of gene sets, beside that of their run.

Its groups keep the labels that they were `tested_as`. The run's record knows their present ones.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._lazy import is_a, loaded
from .._messages import listing
from ._reading import find_groups
from ._tables import by_group, plain_values, stack
from ._target import valid_key

_FORMAT = 1
_SUFFIX = "_sets"


def sets_key(adata: Any, run: str, key_added: str | None) -> str:
    """Where the sets will go. Nothing but earlier sets is replaced."""
    key = run + _SUFFIX if key_added is None else valid_key(key_added)
    if key in adata.uns and key not in _keys(adata):
        raise ValueError(f"uns[{key!r}] holds something else, and will not be overwritten. Pass another `key_added`.")
    if adata.is_view and adata.isbacked:
        raise ValueError("A backed view cannot be written to. Call .to_memory() first.")
    return key


def write_sets(
    adata: Any, key: str, run: Mapping[str, Any], params: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> None:
    """Store a table for each of the `run`'s groups that has one."""
    labels, prints = list(run["groups"].loc[list(tables), "tested_as"]), _fingerprints(run)
    record = {
        "format": _FORMAT,
        "params": plain_values(params),
        "groups": by_group(labels, [{"fingerprint": prints[each]} for each in labels]),
        "sets": stack(labels, list(tables.values())),
    }
    # Another AnnData may share this `uns`; and a view becomes an object of its own.
    adata.uns = {**adata.uns, key: record}


def find_sets(data: Any, key: str, wanted: Any, contrast: Any) -> tuple[pd.DataFrame, pd.DataFrame, Mapping[str, Any]]:
    """The `wanted` groups' rows under their present labels, the run's table of those groups, and the run's record."""
    adata = data.dds if is_a(data, "DeseqStats") else data
    if not is_a(adata, "AnnData"):
        raise TypeError(f"Expected an AnnData or a DeseqStats, not {type(adata).__name__}.")
    if (key := key if key in _keys(adata) else key + _SUFFIX) not in (ours := _keys(adata)):
        way_out = f"Keys with some: {listing(ours)}." if ours else "Run fdrsafe.tl.gene_sets first."
        raise KeyError(f"uns[{key!r}] holds no gene sets. {way_out}")
    record = {name: loaded(entry) for name, entry in adata.uns[key].items()}
    if record["format"] > _FORMAT:
        raise ValueError(f"uns[{key!r}] is from a newer fdrsafe. Upgrade fdrsafe to read it.")
    run, labels = find_groups(data, str(record["params"]["run"]), wanted, contrast)
    then = record["groups"]["fingerprint"].to_dict()
    if not then.items() <= _fingerprints(run).items():
        raise ValueError(
            f"uns[{key!r}] is about an earlier run than the one now in uns[{record['params']['run']!r}]. Run "
            "fdrsafe.tl.gene_sets again."
        )
    groups, table = run["groups"].loc[labels], record["sets"]
    if (groups := groups[groups["tested_as"].isin(then)]).empty:
        raise KeyError(f"No sets were tested in {listing(labels)}.")
    codes = pd.Index(groups["tested_as"]).get_indexer(table["group"].cat.categories)[table["group"].cat.codes]
    rows = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    group = pd.Categorical.from_codes(codes[rows], groups.index.rename(None))
    return table.iloc[rows].reset_index(drop=True).assign(group=group), groups, run


def _keys(adata: Any) -> list[str]:
    needed = {"format", "params", "groups", "sets"}
    return [key for key, entry in adata.uns.items() if isinstance(entry, Mapping) and needed <= set(entry)]


def _fingerprints(run: Mapping[str, Any]) -> dict[str, str]:
    """A number for each group's genes and their z, in any order."""
    results = run["results"]
    sums = pd.util.hash_pandas_object(results[["names", "z"]].fillna({"z": 0.0}), index=False) // 2**32
    of_group = sums.groupby(results["group"], observed=True).sum()
    return {first: f"{of_group[label]:x}" for label, first in run["groups"]["tested_as"].items()}
