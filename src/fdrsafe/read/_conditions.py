"""A contrast of conditions in each cell type, straight from the counts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import is_a
from .._messages import choose_groups, listing
from .._types import Floats, Ints
from ._comparison import Comparison, Source
from ._contrasts import as_stored, read_contrast
from ._labels import combinations, is_continuous, read_labels, read_variables, rows_by_level
from ._matrices import holders_of, matrices_with, read_counts_layer
from ._replicates import refuse_measurements, with_subjects
from ._scanpy import read_covariate
from ._study import Study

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
    counts_layer: str | bool | None,
    covariate: Any,
) -> Source[Comparison]:
    """One comparison for each cell type. Which of its genes can be tested is known once the counts have been read."""
    if not is_a(adata, "AnnData"):
        raise TypeError(f"tl.compare takes an AnnData of cells or of pseudobulks, not {type(adata).__name__}.")
    if not isinstance(sample_key, str):
        raise TypeError(f"`sample_key` must name the column of adata.obs with the donors, not {sample_key!r}.")
    obs, genes, places = adata.obs, adata.var_names.astype(object), np.arange(adata.n_vars)
    if not (matrices := matrices_with(holders_of(adata), genes, rows=places)) or 0 in adata.shape:
        raise ValueError("This AnnData holds no values, in X, raw or a layer. tl.compare needs the counts.")
    asked, compared = read_contrast(obs, contrast)
    covariates, (name,) = read_variables(obs, adjust_for, "adjust_for"), asked.variables
    if groupby in (name, sample_key):
        raise ValueError(f"`groupby` names the cell types, so it cannot be {groupby!r} as well.")
    if name in (sample_key, *covariates):
        raise ValueError(f"{name!r} is what `contrast` compares, so it cannot be in `sample_key` or `adjust_for`.")
    group = _cell_types(obs, groupby, groups)
    cells_key, n_cells = _count_cells(obs, n_cells_key)

    side = asked.side(compared)
    used = (compared[name].notna().to_numpy() if asked.levels is None else side != 0) & (
        True if group is None else group.codes >= 0
    )
    # decoupler writes an empty sum where a donor lacks a type, and its labels may be missing or another row's.
    used &= True if n_cells is None else n_cells != 0
    members: dict[Any, Ints] = {None: np.arange(len(used))} if group is None else rows_by_level(group)
    if compared[name][used].nunique() < 2:
        where = "The rows" if group is None else f"The rows of {listing(members)}"
        raise ValueError(f"{where} do not have two values of {name!r} to compare.")
    study = Study(matrices, covariates.assign(**compared), group=group, used=used)
    study = replace(
        with_subjects(study, obs, sample_key), counts_layer=read_counts_layer(adata, counts_layer, matrices)
    )
    by_a_tool = cells_key in _TOOLS_CELL_COLUMNS or (adata.X is None and "sum" in adata.layers)
    study = _with_kind_of_rows(
        study, cells_key, n_cells, by_a_tool or None if n_cells_key is None else bool(n_cells_key)
    )

    known = {"names": genes, "rows": places, "contrast": asked} | read_covariate(adata, covariate, genes)
    comparisons = []
    for label, rows in members.items():
        own = side[rows] * used[rows]
        sizes = (np.nan, np.nan) if asked.levels is None else (np.sum(own > 0), np.sum(own < 0))
        comparisons.append(Comparison(label or asked.name, cell_type=label, sizes=sizes, **known))
    named = {"contrast": as_stored(asked), "sample_key": sample_key, "groupby": groupby, "n_cells_key": n_cells_key}
    named |= {"adjust_for": list(covariates) or None, "counts_layer": counts_layer}
    summed = f"pseudobulks: cells counted in obs[{cells_key!r}]" if cells_key else "samples"
    return Source(
        comparisons,
        summed if study.rows_are_samples else "cells",
        grouped=groupby is not None,
        call="compare",
        study=study,
        compared={name: each for name, each in named.items() if each is not None},
    )


def _cell_types(obs: Any, groupby: str | None, groups: Iterable[object] | None) -> pd.Categorical | None:
    """Each row's type, if that was asked for."""
    if groupby is None:
        if groups is not None:
            raise ValueError("`groups` picks among the levels of `groupby`, so it needs that too.")
        return None
    if not isinstance(groupby, str):
        raise TypeError(f"`groupby` must name one column of adata.obs, not {groupby!r}.")
    if is_continuous(column := read_variables(obs, groupby, "groupby")[groupby]) and (column.dropna() % 1).any():
        raise ValueError(f"`groupby` names the cell types, but obs[{groupby!r}] holds measurements.")
    if not len((labels := read_labels(obs, groupby, "groupby")).categories):
        raise ValueError(f"obs[{groupby!r}] is missing for every row.")
    return labels.set_categories(pd.Index(choose_groups(list(labels.categories), groups), dtype=object))


def _count_cells(obs: Any, n_cells_key: str | bool | None) -> tuple[str | None, Floats | None]:
    """The column with the number of cells in each row, and those numbers."""
    if n_cells_key is True or not isinstance(n_cells_key, str | bool | None):
        raise TypeError(f"`n_cells_key` must name a column of adata.obs, or be False, not {n_cells_key!r}.")
    name = next((name for name in _CELL_COLUMNS if name in obs.columns), None) if n_cells_key is None else n_cells_key
    if not name:
        return None, None
    column = read_variables(obs, name, "n_cells_key")[name]
    return name, column.to_numpy() if is_continuous(column) else np.full(len(column), np.nan)


def _with_kind_of_rows(study: Study, cells_key: str | None, n_cells: Floats | None, are_samples: bool | None) -> Study:
    """Decide whether the rows are cells or samples, unless that is known."""
    assert study.subject is not None
    rows = study.rows
    in_donor = combinations(0 * rows if study.group is None else study.group.codes[rows], study.subject.codes[rows])
    if are_samples is None:
        repeats = np.median(np.bincount(combinations(in_donor, study.batches()[rows])))
        few = repeats <= (_MOST_REPEATS if cells_key else 1) and np.bincount(in_donor).max() <= _MOST_SAMPLES
        are_samples = bool(few)
    if not are_samples:
        refuse_measurements(study, in_donor)
        return study
    if n_cells is not None and not np.all(n_cells[rows] > 0):
        raise ValueError(
            f"obs[{cells_key!r}] must hold the number of cells in every compared row. Fill it in, or name another "
            "column with `n_cells_key`."
        )
    return replace(study, rows_are_samples=True, n_cells=n_cells)
