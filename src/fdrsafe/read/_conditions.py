"""A contrast of conditions in each cell type, straight from the counts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import columns_of, is_a
from .._messages import choose_groups, listing
from .._types import Floats, Ints
from ._comparison import Comparison, Conditions, Expression, Source, Split
from ._design import combinations, is_continuous, is_missing, level_codes, obs_columns, read_contrast
from ._nesting import individual_columns
from ._replicates import nested_donors_caution, read_donors, refuse_measurements, require_complete
from ._scanpy import holders_of, read_covariate

if TYPE_CHECKING:
    from anndata import AnnData

#: Where scanpy and decoupler put the number of cells in a sum; and names that a table of cells may have too.
_TOOLS_CELL_COLUMNS = ("n_obs_aggregated", "psbulk_cells", "psbulk_n_cells")
_CELL_COLUMNS = (*_TOOLS_CELL_COLUMNS, "n_cells", "ncells")
#: Rows are cells if a donor typically has more of them than this in one type, condition and batch; or if any donor has
#: more than that in one type.
_MOST_REPEATS, _MOST_SAMPLES = 4, 50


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
    if n_cells_key is True or not isinstance(n_cells_key, str | bool | None):
        raise TypeError(f"`n_cells_key` must name a column of adata.obs, or be False, not {n_cells_key!r}.")
    if not (expressions := _expressions(adata)) or 0 in adata.shape:
        raise ValueError("This AnnData holds no values, in X, raw or a layer. tl.compare needs the counts.")
    obs = adata.obs
    parts, column = read_contrast(obs, contrast)
    value, covariates = _values(parts, column), obs_columns(obs, adjust_for, "adjust_for")
    if groupby in (parts[0], sample_key):
        raise ValueError(f"`groupby` names the cell types, so it cannot be {groupby!r} as well.")
    if parts[0] in (sample_key, *covariates):
        raise ValueError(f"{parts[0]!r} is what `contrast` compares, so it cannot be in `sample_key` or `adjust_for`.")
    members = _members(obs, groupby, groups) or {
        f"{parts[0]}: {' vs '.join(parts[1:])}".strip(": "): np.arange(len(value))
    }
    group = np.full(len(value), -1)
    for code, rows in enumerate(members.values()):
        group[rows] = code
    cells_key = (
        next((name for name in _CELL_COLUMNS if name in obs.columns), False) if n_cells_key is None else n_cells_key
    )
    n_cells = _numbers(obs_columns(obs, cells_key, "n_cells_key")[cells_key]) if isinstance(cells_key, str) else None
    # decoupler writes an empty sum where a donor lacks a type, and its labels may be missing or another row's.
    compared = np.isfinite(value) & (group >= 0) & (True if n_cells is None else n_cells != 0)
    if len(np.unique(value[compared])) < 2:
        raise ValueError(f"The rows of {listing(members)} do not have two values of {parts[0]!r} to compare.")
    require_complete(covariates[compared])
    donors = read_donors(obs, sample_key, covariates, compared)
    condition = pd.factorize(value, sort=True)[0]
    in_donor = combinations(group[compared], donors.codes[compared])
    repeats = np.median(np.bincount(combinations(in_donor, donors.batches[compared], condition[compared])))
    few = repeats <= (_MOST_REPEATS if cells_key else 1) and np.bincount(in_donor).max() <= _MOST_SAMPLES
    by_a_tool = cells_key in _TOOLS_CELL_COLUMNS or (adata.X is None and "sum" in adata.layers)
    are_samples = bool(few or by_a_tool if n_cells_key is None else n_cells_key)
    if are_samples and n_cells is not None and not np.all(n_cells[compared] > 0):
        raise ValueError(
            f"obs[{cells_key!r}] must hold the number of cells in every compared row. Fill it in, or name another "
            "column with `n_cells_key`."
        )
    if not are_samples:
        measured = covariates if parts[1:] else covariates.assign(**{parts[0]: value})
        refuse_measurements(measured[compared], in_donor)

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
        "cells" if not are_samples else f"pseudobulks: cells counted in obs[{cells_key!r}]" if cells_key else "samples",
        grouped=groupby is not None,
        expressions=expressions,
        donors=donors,
        conditions=Conditions(
            np.where(compared, value, np.nan), len(parts) == 3, are_samples, n_cells if are_samples else None
        ),
        compared={name: each for name, each in named.items() if each is not None},
    )


def _values(parts: list[str], column: pd.Series) -> Floats:
    """1 and -1 for two levels, or else the column's numbers; NaN for a row that is not compared."""
    if len(parts) == 1:
        return _numbers(column)
    codes, levels = pd.factorize(column)
    sides = {parts[1]: 1.0, parts[2]: -1.0}
    return np.array([*(sides.get(level, np.nan) for level in levels.astype(str)), np.nan])[codes]


def _numbers(column: pd.Series) -> Floats:
    return column.to_numpy(dtype=float, na_value=np.nan) if is_continuous(column) else np.full(len(column), np.nan)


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
    if is_continuous(column) and (column % 1).any():
        raise ValueError(f"`groupby` names the cell types, but obs[{groupby!r}] holds measurements.")
    has_order = column.dtype == "category" or is_continuous(column)
    codes = pd.factorize(column, sort=True)[0] if has_order else level_codes(column)
    runs = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    members = {str(column.iloc[run[0]]): labelled[run] for run in runs}
    return {label: members[label] for label in choose_groups(list(members), groups)}


def _expressions(adata: AnnData) -> tuple[Expression, ...]:
    """Every matrix with all the genes, those named like counts first."""
    genes, found = adata.var_names.astype(object), []
    for name, (matrix, names) in holders_of(adata, {}).items():
        same = names.equals(genes)
        if matrix is not None and (same or (names.is_unique and genes.isin(names).all())):
            found.append(Expression(name, matrix, np.arange(len(genes)) if same else names.get_indexer(genes), names))
    return tuple(sorted(found, key=lambda each: each.name not in ("layers['counts']", "layers['sum']")))
