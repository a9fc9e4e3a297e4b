"""The clusters and the embedding that they were made from."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._lazy import columns_of, loaded
from .._messages import listing
from .._types import Floats
from ..read import as_text

if TYPE_CHECKING:
    from anndata import AnnData

#: A wider embedding is reduced to this many principal components.
_MOST_DIMENSIONS = 50
_PCA = ("X_pca", "pca", "PCA")


class Embedding(NamedTuple):
    values: Floats
    key: str
    n_pcs: int
    #: The entry of `uns` that names it, if that is how it was chosen.
    graph: str

    def __str__(self) -> str:
        why = f", as in uns[{self.graph!r}]" if self.graph else ""
        return f"obsm[{self.key!r}] ({self.n_pcs} dimensions{why})"


def read_clusters(adata: AnnData, name: str) -> pd.Categorical:
    if name not in adata.obs.columns:
        raise KeyError(f"adata.obs has no column {name!r}. It has {listing(adata.obs.columns)}.")
    column = columns_of(adata.obs, [name])[name]
    if column.dtype.kind == "f" and (column.dropna() % 1).any():
        raise ValueError(f"obs[{name!r}] holds measurements, not the labels of clusters.")
    return as_text(column)


def read_embedding(adata: AnnData, labels: pd.Categorical, use_rep: str | None, n_pcs: int | None) -> Embedding:
    """The embedding that was named; or else that of the neighbour graph; or else the principal components."""
    if n_pcs is not None and (isinstance(n_pcs, bool) or not isinstance(n_pcs, Integral) or n_pcs < 1):
        raise ValueError(f"`n_pcs` must be a whole number of 1 or more, not {n_pcs!r}.")
    graph = ""
    if use_rep is None:
        graph = _graph(adata, labels)
        params = adata.uns[graph]["params"] if graph else {}
        use_rep, recorded = (np.asarray(params.get(name)).item() for name in ("use_rep", "n_pcs"))
        if use_rep == "X" or recorded == 0 or "layer" in params:
            # The graph is of the genes themselves, for which their components stand in.
            graph, use_rep, recorded = "", None, None
        use_rep, n_pcs = use_rep or next((key for key in _PCA if key in adata.obsm), _PCA[0]), n_pcs or recorded
    if use_rep not in adata.obsm:
        raise KeyError(
            f"adata.obsm has no {use_rep!r}{f', from which uns[{graph!r}] was made' if graph else ''}. It has "
            f"{listing(adata.obsm)}. Name the embedding that was clustered with `use_rep`, or run sc.pp.pca."
        )
    values = _numbers(loaded(adata.obsm[use_rep]), use_rep, n_pcs)
    if n_bad := int((~np.isfinite(values).all(axis=1) & (labels.codes >= 0)).sum()):
        raise ValueError(
            f"obsm[{use_rep!r}] is NaN or infinite for {n_bad} of the clustered cells. Compute it for all of them, "
            "leave those cells out, or name another embedding with `use_rep`."
        )
    known, width = values[labels.codes >= 0], values.shape[1]
    if not np.ptp(known, axis=0).any():
        raise ValueError(f"obsm[{use_rep!r}] is the same for all cells. Name another embedding with `use_rep`.")
    if width > _MOST_DIMENSIONS:
        values = np.nan_to_num(values) @ np.linalg.eigh(np.cov(known, rowvar=False))[1][:, -_MOST_DIMENSIONS:]
    return Embedding(values, str(use_rep), width, graph)


def _numbers(stored: Any, key: str, n_pcs: int | None) -> Floats:
    try:
        values = np.asarray(stored.toarray() if sparse.issparse(stored) else stored, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"obsm[{key!r}] does not hold numbers. Name an embedding with `use_rep`.") from None
    values = values.reshape(len(values), -1)
    if n_pcs and n_pcs > values.shape[1]:
        raise ValueError(f"obsm[{key!r}] has {values.shape[1]} dimensions, not {n_pcs}. Pass a smaller `n_pcs`.")
    return values[:, :n_pcs]


def _graph(adata: AnnData, labels: pd.Categorical) -> str:
    """Of several graphs, the one that the clusters cut least: scanpy does not record which it clustered."""
    graphs = sorted(
        key
        for key, entry in adata.uns.items()
        if isinstance(entry, Mapping)
        and "params" in entry
        and (key == "neighbors" or "connectivities_key" in entry)
        # squidpy's graph is of places.
        and "coord_type" not in entry["params"]
    )

    def within(key: str) -> float:
        if (name := adata.uns[key].get("connectivities_key", "connectivities")) not in adata.obsp:
            return float(key == "neighbors") - 2
        edges = sparse.coo_array(adata.obsp[name])
        return edges.data[labels.codes[edges.row] == labels.codes[edges.col]].sum() / (edges.data.sum() or 1)

    return max(graphs, key=within) if len(graphs) > 1 else "".join(graphs)
