"""The record of a check, beside that of the run which it is about."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._lazy import is_a, loaded
from .._messages import choose_groups, listing
from .._options import SETTING_NAMES
from .._settings import Settings
from ..read import Source
from ._cells import cells_table, labels_in_obs
from ._contrast import is_of_contrast
from ._layout import FORMAT, record_keys
from ._migration import migrated, with_call
from ._reading import find_groups
from ._renaming import check_keys, follow_in_check
from ._tables import by_group
from ._target import run_options, valid_key

_SUFFIX = "_check"
_SCANPY_KEY = "rank_genes_groups"
#: The parameters in which two runs must agree for a check of one to be a check of the other.
_DECISIVE = (
    *SETTING_NAMES,
    "covariate",
    "sample_key",
    "adjust_for",
    "counts_layer",
    "key",
    "source",
    "groupby",
    "contrast",
    "contrasts",
    "design",
    "n_cells_key",
    "ambient",
    "library_key",
)


def find_run(data: Any, key: str | None, key_added: str | None) -> tuple[str, str | None, Mapping[str, Any] | None]:
    """The key of the run to check, that of the test's results, and the run's record if it is about those results."""
    adata = _adata(data)
    runs, named = record_keys(adata), key_added
    if named is None and key in runs:
        named, key = key, None
    if data is not adata and key is not None:
        raise ValueError("A DeseqStats holds one result, so it takes no `key`. To name the run, use `key_added`.")
    first = valid_key(named)
    if key is None and data is adata:
        key = str(adata.uns[first]["params"]["key"]) or None if first in runs else None

    def is_about(record: Mapping[str, Any]) -> bool:
        if data is not adata:
            return is_of_contrast(record, data)
        if record["params"]["call"] == "compare":
            return key is None
        ours, ranking = record["params"], adata.uns.get(key or _SCANPY_KEY)
        theirs = ranking.get("params", {}) if isinstance(ranking, Mapping) else {}
        return ours["key"] == (key or _SCANPY_KEY) and ours.get("groupby") in (None, theirs.get("groupby"))

    about = [name for name in runs if named in (None, name) and is_about(migrated(adata, name))]
    if len(about) > 1 and first not in about:
        raise ValueError(f"There are several runs to check: {listing(about)}. Name one with `key_added`.")
    run = about[0] if about and first not in about else first
    return run, key, migrated(adata, run) if about else None


def compared_types(adata: Any, run: str) -> list[str]:
    """The present labels of a run's cell types, which must all still be in `obs`."""
    record, _ = find_groups(adata, run, None)
    types, now = list(loaded(record["cells"])["group"].cat.categories), labels_in_obs(adata, record)
    if gone := [each for each in types if now is None or each not in now.categories]:
        raise ValueError(f"The cells of {listing(gone, 5)} are no longer labelled in adata.obs. Rerun tl.compare.")
    return types


def choose_comparisons(names: Mapping[str, Sequence[str]], wanted: Any) -> list[str]:
    """The labels that are `wanted`, by themselves or else by the `names` of their cell type or contrast."""
    if wanted is not None:
        asked = map(str, wanted if pd.api.types.is_list_like(wanted) else [wanted])
        meant = ([each] if each in names else [key for key in names if each in names[key]] or [each] for each in asked)
        wanted = list(chain(*meant))
    return choose_groups(list(names), wanted)


@dataclass(frozen=True)
class CheckTarget:
    """Where a check of a source will go."""

    data: Any
    source: Source
    run: str

    @classmethod
    def check(cls, data: Any, source: Source, run: str) -> CheckTarget:
        """Refuse to replace anything but an earlier check."""
        adata, key = _adata(data), run + _SUFFIX
        if key in adata.uns and key not in check_keys(adata):
            raise ValueError(f"uns[{key!r}] holds something else, and will not be overwritten. Rename it.")
        if adata.is_view and adata.isbacked:
            raise ValueError("A backed view cannot be written to. Call .to_memory() first.")
        return cls(data, source, run)

    def write(
        self,
        settings: Settings,
        drawn: Mapping[str, Any],
        groups: Mapping[str, Mapping[str, Any]],
        tables: Mapping[str, pd.DataFrame],
    ) -> dict[str, Any]:
        """Store the record, and return it. `drawn` holds the check's own options, and `groups` a row for each."""
        adata, source = _adata(self.data), self.source
        prints = _fingerprints(self.data, source.key, self.run)
        names = {
            each.group: {"cell_type": each.cell_type or "", "contrast": each.contrast.name if each.contrast else ""}
            for each in source.comparisons
        }
        rows = [
            {"tested_as": group, **names[group], **row, "fingerprint": prints.get(group, prints.get(""))}
            for group, row in groups.items()
        ]
        cells = cells_table(adata, source)
        record = {
            "format": FORMAT,
            "params": run_options(source, settings) | dict(drawn),
            "run_then": _run_now(adata, self.run),
            "groups": by_group(list(groups), rows),
            **({} if cells is None else {"cells": cells}),
            **tables,
        }
        # Another AnnData may share this `uns`; and a view becomes an object of its own.
        adata.uns = {**adata.uns, self.run + _SUFFIX: record}
        return record


def find_check(data: Any, run: str, wanted: Any) -> tuple[Mapping[str, Any], list[str]]:
    """The check of a run under the present labels, and the `wanted` groups in it; refused if it is out of date."""
    adata, key = _adata(data), run + _SUFFIX
    if not is_a(adata, "AnnData"):
        raise TypeError(f"Expected an AnnData or a DeseqStats, not {type(adata).__name__}.")
    if key not in (checks := check_keys(adata)):
        others = listing(name.removesuffix(_SUFFIX) for name in checks)
        raise KeyError(
            f"uns[{key!r}] holds no check. "
            + (f"Keys with one: {others}." if checks else "Run fdrsafe.tl.check first.")
        )
    if adata.uns[key]["format"] > FORMAT:
        raise ValueError(f"uns[{key!r}] is from a newer fdrsafe. Upgrade fdrsafe to read it.")
    record = follow_in_check(adata, key)
    prints = set(_fingerprints(data, record["params"]["key"], run).values())
    if prints and not prints.issuperset(record["groups"]["fingerprint"]):
        raise ValueError(f"uns[{key!r}] is a check of other test results than the present ones. Run fdrsafe.tl.check.")
    if _run_now(adata, run) not in ("", record["run_then"], _signature(record["params"])):
        raise ValueError(
            f"uns[{key!r}] is from before fdrsafe was run with other options, or on another comparison. Run "
            "fdrsafe.tl.check again."
        )
    names = record["groups"].filter(["cell_type", "contrast"])
    groups = choose_comparisons(dict(zip(names.index, names.to_numpy().tolist(), strict=True)), wanted)
    return {**record, "params": with_call(record["params"])}, groups


def _adata(data: Any) -> Any:
    return data.dds if is_a(data, "DeseqStats") else data


def _fingerprints(data: Any, key: str, run: str) -> dict[str, str]:
    """A number for each group's p-values, in any order; none where the test's results are not at hand."""
    if is_a(data, "DeseqStats"):
        columns = {"": data.p_values} if hasattr(data, "p_values") else {}
    elif not key and run in record_keys(data) and migrated(data, run)["params"]["call"] == "compare":
        # One for all groups, as each one's list depends on the others.
        columns = {"": loaded(data.uns[run]["results"])["pvalue"].dropna()}
    elif isinstance(ranking := data.uns.get(key), Mapping) and "pvals" in ranking:
        columns = {label: ranking["pvals"][label] for label in ranking["pvals"].dtype.names}
    else:
        return {}
    return {label: f"{pd.util.hash_array(np.asarray(each, dtype=float)).sum():x}" for label, each in columns.items()}


def _run_now(adata: Any, run: str) -> str:
    return _signature(adata.uns[run]["params"]) if run in record_keys(adata) else ""


def _signature(params: Mapping[str, Any]) -> str:
    return json.dumps({name: np.asarray(params[name]).tolist() for name in _DECISIVE if name in params})
