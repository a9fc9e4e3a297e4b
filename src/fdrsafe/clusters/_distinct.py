"""``tl.distinct``, and its record in `uns`."""

from __future__ import annotations

import re
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._lazy import is_a, loaded
from .._messages import listing
from .._types import FdrWarning
from ..read import refuse_mudata
from ._merging import FEWEST_CELLS, MERGED, TOO_SMALL, merge
from ._reading import Embedding, read_clusters, read_embedding

if TYPE_CHECKING:
    from anndata import AnnData

_KEY = "fdrsafe_distinct"
_PICTURE = re.compile(r"umap|t.?sne|draw_graph|phate", re.IGNORECASE)


def distinct(
    adata: AnnData,
    groupby: str,
    *,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    key_added: str | None = None,
) -> pd.DataFrame:
    """Say which clusters stand apart from the others, and merge those that are not shown to.

    A clustering cuts even one population into pieces, and each piece has markers. Two clusters are apart if cells are
    lacking between them. "Not shown apart" does not mean "the same": close subtypes, and the stages of a trajectory,
    merge too. A short verdict is printed, which names the embedding. See :doc:`/clusters`.

    Parameters
    ----------
    adata
        An AnnData with clusters and the embedding that they were made from.
    groupby
        The column of ``obs`` with the clusters. It is left as it is.
    use_rep
        The embedding in ``obsm``. By default the one that ``sc.pp.neighbors`` recorded, or else ``"X_pca"``. Of several
        neighbour graphs, the one that fits the clusters best is taken.
    n_pcs
        Use this many of its first dimensions. By default as many as that graph did, or with `use_rep` all.
    key_added
        The column of ``obs`` to write, in place of ``"<groupby>_distinct"``. Only our own is ever replaced.

    Returns
    -------
    A row for each cluster, with `n_cells`; whether it is `distinct`; the `verdict` (``"apart"``, ``"not shown apart"``
    or ``"too small to tell"``); its `merged` label; the clusters that it is `not_apart_from`, directly or through
    others; and the merged group that is `closest` to its own by the `score` of their gap, which is over 3.09. These
    fields are set:

    ``obs["<groupby>_distinct"]``
        The merged labels, such as ``"0+3"``. A cluster that is apart or too small keeps its label.
    ``uns["fdrsafe_distinct"]``
        The tables of all runs, with each one's `key_added`, `groupby`, `use_rep` and `n_pcs`.
    """
    refuse_mudata(adata, "distinct")
    if not is_a(adata, "AnnData"):
        raise TypeError(f"tl.distinct takes an AnnData, not {type(adata).__name__}.")
    labels = read_clusters(adata, groupby)
    if len(labels.categories) < 2:
        raise ValueError(f"obs[{groupby!r}] needs two clusters or more, but has {listing(labels.categories)}.")
    column = f"{groupby}_distinct" if key_added is None else key_added
    _check_target(adata, groupby, column)
    embedding = read_embedding(adata, labels, use_rep, n_pcs)
    _doubt(adata, embedding, guessed=use_rep is None and not embedding.graph)
    table = merge(embedding.values, labels)

    run = {"key_added": column, "groupby": str(groupby), "use_rep": embedding.key, "n_pcs": embedding.n_pcs}
    record = table.reset_index().assign(**run)
    if (earlier := _record(adata)) is not None:
        record = pd.concat([earlier[earlier["key_added"] != column], record], ignore_index=True)
    record = record.astype({name: object for name in record if not pd.api.types.is_numeric_dtype(record[name])})
    codes, merged = pd.factorize(table["merged"])
    adata.obs[column] = pd.Categorical.from_codes(np.append(codes, -1)[labels.codes], pd.Index(merged, dtype=object))
    adata.uns[_KEY] = record
    print(_verdict(table, embedding, column))
    return table


def is_ours(adata: AnnData, column: str) -> bool:
    """Whether a run wrote this column, and the user has not edited it since. They may have left out cells."""
    if (record := _record(adata)) is None or (rows := record[record["key_added"] == column]).empty:
        return False
    written = rows.groupby("merged", observed=True)["n_cells"].sum().to_dict()
    return all(size <= written.get(label, 0) for label, size in read_clusters(adata, column).value_counts().items())


def _record(adata: AnnData) -> pd.DataFrame | None:
    record = loaded(adata.uns.get(_KEY))
    return record if isinstance(record, pd.DataFrame) and {"key_added", "merged"} <= set(record) else None


def _check_target(adata: AnnData, groupby: str, column: str) -> None:
    if not isinstance(column, str) or not column or "/" in column or column == groupby:
        raise ValueError(f"`key_added` must be a name other than `groupby`, and without a /, not {column!r}.")
    if column in adata.obs.columns and not is_ours(adata, column):
        raise ValueError(
            f"obs[{column!r}] holds labels that tl.distinct did not write, and will not be overwritten. Pass another "
            "`key_added`, or delete the column."
        )
    if _KEY in adata.uns and _record(adata) is None:
        raise ValueError(f"uns[{_KEY!r}] holds something else, and will not be overwritten. Rename it.")
    if adata.is_view and adata.isbacked:
        raise ValueError("A backed view cannot be written to. Call .to_memory() first.")


def _doubt(adata: AnnData, embedding: Embedding, *, guessed: bool) -> None:
    shapes = {key: getattr(each, "shape", []) for key, each in adata.obsm.items() if key != embedding.key}
    others = [key for key, shape in shapes.items() if len(shape) == 2 and shape[1] > 3]
    if _PICTURE.search(embedding.key):
        message = f"{embedding} is made for pictures, and tears gaps into one population. Pass its input as `use_rep`."
    elif guessed and others:
        message = (
            f"Nothing records which embedding was clustered, so {embedding} is used. If it was another, such as "
            f"{listing(others, 3)}, pass that as `use_rep`."
        )
    else:
        return
    warnings.warn(message, FdrWarning, stacklevel=3)


def _verdict(table: pd.DataFrame, embedding: Embedding, column: str) -> str:
    joined, small = table["merged"][table["verdict"] == MERGED], table.index[table["verdict"] == TOO_SMALL]
    lines = [f"{table['distinct'].sum()} of {len(table)} clusters stand apart in {embedding}."]
    if len(joined):
        lines.append(
            f"Not shown apart, and merged in obs[{column!r}]: {listing(joined.unique(), 10)}. That does not show them "
            f"to be the same: close subtypes merge too. The groups that remain: {table['merged'].nunique()}."
        )
    if len(small):
        lines.append(f"Left as they are, as a test needs two clusters of {FEWEST_CELLS} cells: {listing(small, 10)}.")
    return "\n".join(lines)
