"""Records of earlier releases, brought to the present format in memory."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._lazy import loaded
from ..result import EFFECTS, LAST, SHARED
from ._layout import FORMAT, storable
from ._ranking import labels_in_ranking
from ._tables import by_group

if TYPE_CHECKING:
    from anndata import AnnData


def migrated(adata: AnnData, key: str) -> Mapping[str, Any]:
    """The record in ``uns[key]``, which is left as it is."""
    record = {name: loaded(entry) for name, entry in adata.uns[key].items()}
    if record["format"] > FORMAT:
        raise ValueError(
            f"uns[{key!r}] has format {record['format']}, from a newer fdrsafe. Upgrade fdrsafe to read it."
        )
    if record["format"] == 1:
        record = _from_format_1(adata, record)
    # Format 2 had neither sharing nor `min_effect`, and their absence means the same now.
    if record["format"] == 2:
        record |= _making_room(record, SHARED) | {"format": 3}
    return _from_format_3(record) if record["format"] == 3 else record


def _from_format_3(record: dict[str, Any]) -> dict[str, Any]:
    """A run had one contrast at most, so a label of `tl.compare` with `groupby` was a cell type."""
    params, groups = with_call(record["params"]), record["groups"]
    parts = list(params.get("contrast", ()))
    by_type = params["call"] == "compare" and "groupby" in params

    def name(label: str) -> str:
        if parts and not isinstance(parts[0], str):
            # PyDESeq2's vector of weights is named by its label.
            return label
        return "{}: {} vs {}".format(*parts) if len(parts) == 3 else "".join(parts)

    added = [{"contrast": name(label), "cell_type": label * by_type} for label in groups.index]
    record = record | _making_room(record, LAST)
    return record | {"format": 4, "params": params, "groups": groups.assign(**by_group(list(groups.index), added))}


def with_call(params: Mapping[str, Any]) -> dict[str, Any]:
    """Before format 4 the call was not named. That of `tl.compare` had donors, but neither a key nor a design."""
    is_compare = not params["key"] and "sample_key" in params and "design" not in params
    return {"call": "compare" if is_compare else "fdr", **params}


def _from_format_1(adata: AnnData, record: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 did not say what was compared. Recover what the labels and scanpy's own record give away."""
    params, groups = dict(record["params"]), list(record["pi0"].index)
    if labels_in_ranking(adata, record):
        theirs = adata.uns[params["key"]]["params"]
        params |= {name: str(theirs[name]) for name in ("groupby", "reference") if name in theirs}
    elif params["source"].startswith("PyDESeq2") and (levels := re.fullmatch("(.+?): (.+) vs (.+)", groups[0])):
        params["contrast"] = list(levels.groups())
    rows = [{"tested_as": group, "n_group": np.nan, "n_reference": np.nan} for group in groups]
    tables = _making_room(record, EFFECTS)
    tables["results"] = tables["results"].assign(**dict.fromkeys(EFFECTS, np.nan))
    return {**record, **tables, "format": 2, "params": params, "groups": by_group(groups, rows)}


def _making_room(record: Mapping[str, Any], added: tuple[str, ...]) -> dict[str, Any]:
    """A source's column can have a name that a later format has `added` for one of ours."""
    results, diagnostics = record["results"], record["diagnostics"]
    moved = {name: storable(name) for name in results.columns if name.casefold() in added}
    if moved:
        diagnostics = diagnostics.assign(fold_change=diagnostics["fold_change"].astype(object).replace(moved))
        results = results.rename(columns=moved)
    return {"results": results, "diagnostics": diagnostics}
