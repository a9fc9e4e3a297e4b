"""A contrast of conditions in each cell type, straight from the counts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Floats, Ints, Mask
from ._checks import choose_groups, listing
from ._comparison import Comparison, Conditions, Expression, Source, Split
from ._design import combinations, is_continuous, is_missing, level_codes, obs_columns, read_contrast
from ._lazy import columns_of, is_a
from ._nesting import individual_columns
from ._replicates import nested_donors_caution, read_donors, refuse_measurements, require_complete
from ._scanpy import holders_of, read_covariate

if TYPE_CHECKING:
    from anndata import AnnData

#: Where scanpy, decoupler and others put the number of cells in a sum.
_CELL_COLUMNS = ("n_obs_aggregated", "psbulk_cells", "psbulk_n_cells", "n_cells", "ncells")
#: The other layers that those tools write.
_NOT_COUNTS = ("count_nonzero", "psbulk_props", "mean", "median", "var")
#: Rows are cells if a donor typically has more of them than this in one type, condition and batch.
_MOST_REPEATS = 4


def read_conditions(
    adata: AnnData,
    contrast: Sequence[Any] | str,
    *,
    sample_key: str,
    groupby: str | None,
    groups: Iterable[object] | None,
    adjust_for: Iterable[str] | str | None,
    n_cells_key: str | bool | None,
    covariate: Any,
) -> Source:
    """One comparison for each group. Which of its genes can be tested is known once the counts have been read."""
    if not is_a(adata, "AnnData"):
        raise TypeError(f"tl.compare takes an AnnData of cells or of pseudobulks, not {type(adata).__name__}.")
    if not isinstance(sample_key, str):
        raise TypeError(f"`sample_key` must name the column of adata.obs with the donors, not {sample_key!r}.")
    obs = adata.obs
    parts, column = read_contrast(obs, contrast)
    value, covariates = _values(parts, column), obs_columns(obs, adjust_for, "adjust_for")
    if groupby in (parts[0], sample_key):
        raise ValueError(f"`groupby` names the cell types, so it cannot be {groupby!r} as well.")
    members = _members(obs, groupby, groups) or {
        f"{parts[0]}: {' vs '.join(parts[1:])}".strip(": "): np.arange(len(value))
    }
    group = np.full(len(value), -1)
    for code, rows in enumerate(members.values()):
        group[rows] = code
    compared = np.isfinite(value) & (group >= 0)
    if not compared.any():
        raise ValueError(f"No row of {listing(members)} has a value of {parts[0]!r} that `contrast` compares.")
    require_complete(covariates[compared])
    donors = read_donors(obs, sample_key, covariates, compared)
    condition = pd.factorize(value, sort=True)[0]
    repeats = np.bincount(combinations(*(each[compared] for each in (group, donors.codes, donors.batches, condition))))
    rows_are, n_cells = _what_rows_are(adata, n_cells_key, float(np.median(repeats)), compared)
    if rows_are == "cells":
        measured = covariates if parts[1:] else covariates.assign(**{parts[0]: value})
        refuse_measurements(measured[compared], combinations(group[compared], donors.codes[compared]))

    labels = columns_of(obs, [name for name in individual_columns(obs) if name != sample_key])
    cautions = nested_donors_caution(labels, donors, np.flatnonzero(compared), condition[compared])
    genes = adata.var_names.astype(object)
    known = {"names": genes, "rows": np.arange(len(genes)), "cautions": cautions}
    known |= read_covariate(adata, covariate, genes)
    comparisons = [
        Comparison(label, np.zeros(len(genes)), origin="test", split=Split(rows, None), **known)
        for label, rows in members.items()
    ]
    named = {"contrast": parts, "sample_key": sample_key, "groupby": groupby, "n_cells_key": n_cells_key}
    named["adjust_for"] = list(map(str, covariates)) or None
    return Source(
        comparisons,
        rows_are,
        grouped=groupby is not None,
        expressions=_expressions(adata),
        donors=donors,
        conditions=Conditions(np.where(compared, value, np.nan), len(parts) == 3, rows_are != "cells", n_cells),
        compared={name: each for name, each in named.items() if each is not None},
    )


def _values(parts: list[str], column: pd.Series) -> Floats:
    """1 and -1 for two levels, or else the column's numbers; NaN for a row that is not compared."""
    if len(parts) == 1:
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, levels = pd.factorize(column)
    sides = {parts[1]: 1.0, parts[2]: -1.0}
    return np.array([*(sides.get(level, np.nan) for level in levels.astype(str)), np.nan])[codes]


def _members(obs: Any, groupby: str | None, groups: Iterable[object] | None) -> dict[str, Ints]:
    """Each group's rows, in the order of the categories."""
    if groupby is None:
        if groups is not None:
            raise ValueError("`groups` picks among the levels of `groupby`, so it needs that too.")
        return {}
    if not isinstance(groupby, str):
        raise TypeError(f"`groupby` must name one column of adata.obs, not {groupby!r}.")
    column = obs_columns(obs, groupby, "groupby")[groupby]
    labelled = np.flatnonzero(~is_missing(column))
    if not labelled.size:
        raise ValueError(f"obs[{groupby!r}] is missing for every row.")
    column = column.iloc[labelled]
    codes = combinations(column.cat.codes.to_numpy(np.intp)) if column.dtype == "category" else level_codes(column)
    runs = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    members = {str(column.iloc[run[0]]): labelled[run] for run in runs}
    return {label: members[label] for label in choose_groups(list(members), groups)}


def _what_rows_are(
    adata: AnnData, n_cells_key: str | bool | None, repeats: float, compared: Mask
) -> tuple[str, Floats | None]:
    """In words, and how many cells each row sums where that is known."""
    if n_cells_key is True or not isinstance(n_cells_key, str | bool | None):
        raise TypeError(f"`n_cells_key` must name a column of adata.obs, or be False, not {n_cells_key!r}.")
    if n_cells_key is None:
        named = [name for name in _CELL_COLUMNS if name in adata.obs.columns]
        if named and (repeats <= _MOST_REPEATS or named[0] in _CELL_COLUMNS[:3]):
            n_cells_key = named[0]
        elif repeats == 1 or (adata.X is None and "sum" in adata.layers):
            return "samples", None
    if not n_cells_key:
        return "cells", None
    column = obs_columns(adata.obs, n_cells_key, "n_cells_key")[n_cells_key]
    n_cells = column.to_numpy(dtype=float, na_value=np.nan) if is_continuous(column) else np.full(len(column), np.nan)
    if not np.all(n_cells[compared] >= 0):
        raise ValueError(
            f"obs[{n_cells_key!r}] must hold the number of cells in every compared row. Fill it in, or name another "
            "column with `n_cells_key`."
        )
    return f"pseudobulks of obs[{n_cells_key!r}] cells", n_cells


def _expressions(adata: AnnData) -> tuple[Expression, ...]:
    """Every matrix with all the genes, those named like counts first."""
    genes, found = adata.var_names.astype(object), []
    for name, (matrix, names) in holders_of(adata, {}).items():
        same = names.equals(genes)
        if matrix is not None and (same or (names.is_unique and genes.isin(names).all())):
            found.append(Expression(name, matrix, np.arange(len(genes)) if same else names.get_indexer(genes), names))
    found = [each for each in found if each.name not in (f"layers[{name!r}]" for name in _NOT_COUNTS)]
    return tuple(sorted(found, key=lambda each: each.name not in ("layers['counts']", "layers['sum']")))
