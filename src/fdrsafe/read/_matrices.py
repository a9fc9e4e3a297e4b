"""The matrices of an AnnData that have the genes, and what the user says of their counts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from .._lazy import columns_of
from .._messages import listing
from .._types import Floats, Ints
from ._labels import is_continuous
from ._study import Expression

if TYPE_CHECKING:
    from anndata import AnnData

#: Each matrix under its name, with the names of its genes.
Holders = Mapping[str, tuple[Any, pd.Index]]
#: Where scanpy and Seurat put each cell's depth.
_DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA")


def holders_of(adata: AnnData, *, layer: object = None, use_raw: object = False) -> Holders:
    """Every matrix, the one that a test has recorded first, and the layers by name."""
    # pandas matches names far faster as objects than as its own strings.
    names = adata.var_names.astype(object)
    holders = {"X": (adata.X, names)}
    if adata.raw is not None:
        holders["raw"] = (adata.raw.X, adata.raw.var_names.astype(object))
    holders |= {_as_layer(name): (adata.layers[name], names) for name in _layers(adata)}
    recorded = _as_layer(layer) if layer else "raw" if use_raw else "X"
    return dict(sorted(holders.items(), key=lambda item: item[0] != recorded))


def matrices_with(
    holders: Holders, genes: pd.Index, *, rows: Ints | None = None, needed: Ints | slice = slice(None)
) -> tuple[Expression, ...]:
    """Those that have the `needed` `genes`. Where `rows` are the genes' places in `var`, names may repeat."""
    found, in_var = [], holders["X"][1]
    for name, (matrix, names) in holders.items():
        by_place = rows if names.equals(in_var) else None
        if matrix is not None and (by_place is not None or names.is_unique):
            columns = names.get_indexer(genes.astype(object)) if by_place is None else by_place
            found += [Expression(name, matrix, columns, names)] * bool((columns[needed] >= 0).all())
    return tuple(found)


def read_counts_layer(
    adata: AnnData, counts_layer: str | bool | None, matrices: tuple[Expression, ...]
) -> str | Literal[False] | None:
    """The name of the matrix that `counts_layer` means."""
    if counts_layer is True or not isinstance(counts_layer, str | bool | None):
        raise TypeError(f'`counts_layer` must name a layer, "X" or "raw", or be False, not {counts_layer!r}.')
    if counts_layer is None or counts_layer is False:
        return counts_layer
    own = ["X", *([] if adata.raw is None else ["raw"])]
    # A layer can be called "X" or "raw" too, as after decoupler's swap_layer. "layers['X']" always means the layer.
    meant = [counts_layer] * (counts_layer in own)
    meant += [_as_layer(name) for name in _layers(adata) if counts_layer in (name, _as_layer(name))]
    if not meant:
        known = listing(dict.fromkeys([*own, *_layers(adata)]))
        raise KeyError(f"`counts_layer` names {counts_layer!r}, which this AnnData lacks. It has {known}.")
    if not (usable := [name for name in meant if any(each.name == name for each in matrices)]):
        raise ValueError(
            f"`counts_layer` names {meant[0]}, which does not have each of the tested genes once. Name a matrix that "
            "does, or leave `counts_layer` out."
        )
    return usable[0]


def _layers(adata: AnnData) -> list[str]:
    return sorted(name for name in adata.layers if name is not None)


def _as_layer(name: object) -> str:
    return f"layers[{str(name)!r}]"


def stated_depth(obs: Any) -> Floats | None:
    for name in _DEPTH_COLUMNS:
        if name in obs.columns and is_continuous(column := columns_of(obs, [name])[name]):
            return column.to_numpy(dtype=float, na_value=float("nan"))
    return None
