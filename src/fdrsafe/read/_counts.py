"""What the user, and `obs`, say about the counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._lazy import columns_of, is_a
from .._messages import listing
from ._comparison import Source
from ._design import is_continuous

#: Where scanpy and Seurat put each cell's depth.
_DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA")


def with_counts(source: Source, data: Any, counts_layer: str | bool | None) -> Source:
    """Add `counts_layer`, once the matrices of `data`, an AnnData or a DeseqStats, are in the source."""
    if counts_layer is True or not isinstance(counts_layer, str | bool | None):
        raise TypeError(f'`counts_layer` must name a layer, "X" or "raw", or be False, not {counts_layer!r}.')
    if source.test:
        source = _with_stated_depth(source, data.obs)
    if counts_layer is None:
        return source
    stored = source.compared | {"counts_layer": counts_layer}
    if counts_layer is False:
        return replace(source, counts=False, compared=stored)
    if is_a(data, "DeseqStats"):
        raise ValueError("A DeseqStats has its own counts, so `counts_layer` cannot name others.")
    if not source.test and "contrast" not in source.compared:
        raise ValueError("The counts behind a table are used only with their design. Pass `contrast` as well.")

    known = {"X": "X"} | ({} if data.raw is None else {"raw": "raw"})
    known |= {name: f"layers[{name!r}]" for name in data.layers if name is not None}
    if counts_layer not in known:
        raise KeyError(f"`counts_layer` names {counts_layer!r}, which this AnnData lacks. It has {listing(known)}.")
    if known[counts_layer] not in [each.name for each in source.expressions]:
        raise ValueError(
            f"`counts_layer` names {known[counts_layer]}, which does not have each of the tested genes once. Name a "
            "matrix that does, or leave `counts_layer` out."
        )
    return replace(source, counts=known[counts_layer], compared=stored)


def _with_stated_depth(source: Source, obs: Any) -> Source:
    for name in _DEPTH_COLUMNS:
        if name in obs.columns and is_continuous(column := columns_of(obs, [name])[name]):
            return replace(source, stated_depth=column.to_numpy(dtype=float, na_value=np.nan))
    return source
