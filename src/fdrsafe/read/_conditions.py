"""Contrasts of conditions in each cell type, straight from the counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import is_a
from .._messages import choose_groups, listing
from .._types import Floats
from ._comparison import Comparison, Source
from ._containers import refuse_mudata
from ._contrasts import Form, Question, read_question
from ._labels import combinations, first_of_each, is_continuous
from ._libraries import read_libraries
from ._limits import check_size
from ._matrices import holders_of, matrices_with, read_counts_layer
from ._obs import Obs
from ._replicates import check_sample_key, refuse_measurements, with_subjects
from ._rows import with_signs_of_cells
from ._scanpy import read_covariate
from ._strays import without_strays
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
    contrast: Form | Mapping[Any, Form],
    *,
    design: str | None = None,
    reference: object = None,
    sample_key: str | bool | None,
    groupby: str | None,
    groups: Iterable[object] | None,
    adjust_for: Iterable[str] | str | None,
    n_cells_key: str | bool | None,
    counts_layer: str | bool | None,
    covariate: Any,
    ambient: bool = False,
    library_key: str | None = None,
) -> Source[Comparison]:
    """One comparison for each cell type and contrast. Which genes can be tested is known from the counts."""
    refuse_mudata(adata, "compare")
    if not is_a(adata, "AnnData"):
        raise TypeError(f"tl.compare takes an AnnData of cells or of pseudobulks, not {type(adata).__name__}.")
    check_sample_key(sample_key)
    _check_ambient(ambient, library_key, groupby)
    genes, places = adata.var_names.astype(object), np.arange(adata.n_vars)
    if not (matrices := matrices_with(holders_of(adata), genes, rows=places)) or 0 in adata.shape:
        raise ValueError("This AnnData holds no values, in X, raw or a layer. tl.compare needs the counts.")
    with Obs(adata.obs, sample_key) as obs:
        obs.group = group = _cell_types(obs, groupby, groups)
        question = read_question(obs, contrast, design=design, reference=reference, adjust_for=adjust_for)
        compared = list(dict.fromkeys(name for each in question.contrasts for name in each.variables))
        if groupby is not None and groupby in (*compared, sample_key):
            raise ValueError(f"`groupby` names the cell types, so it cannot be {groupby!r} as well.")
        if sample_key in compared:
            raise ValueError(f"{sample_key!r} is what `contrast` compares, so it cannot be `sample_key`.")
        cells_key, n_cells = _count_cells(obs, n_cells_key)

        used, others = question.rows()
        used = used & (True if group is None else group.codes >= 0)
        # decoupler writes an empty sum where a donor lacks a type, and its labels may be missing or another row's.
        used &= True if n_cells is None else np.where(others, n_cells > 0, n_cells != 0)
        if len(question.variables.loc[used & ~others, compared].drop_duplicates()) < 2:
            where = "The rows" if group is None else f"The rows of {listing(group.categories)}"
            raise ValueError(f"{where} do not have two values of {listing(compared)} to compare.")
        named_counts = read_counts_layer(adata, counts_layer, matrices)
        study = Study(matrices, question.variables, named_counts, group=group, formula=question.formula, used=used)
        study = with_subjects(replace(study, rows_are_samples=not sample_key), obs, others)
        by_a_tool = cells_key in _TOOLS_CELL_COLUMNS or (adata.X is None and "sum" in adata.layers)
        are_samples = by_a_tool or None if n_cells_key is None else bool(n_cells_key)
        study = without_strays(_with_kind_of_rows(study, cells_key, n_cells, are_samples), obs, compared)
        study = study if are_samples else with_signs_of_cells(study, obs, compared)
        check_size(study, sample_key, question.contrasts)
        if ambient and groupby is not None:
            study = replace(study, ambient=read_libraries(study, obs, groupby, library_key, are_sums=by_a_tool))

    known = {"names": genes, "rows": places, "cautions": obs.cautions} | read_covariate(adata, covariate, genes)
    comparisons = _comparisons(study, question, known)
    adjusted = obs.names(adjust_for, "adjust_for") or None
    named = question.stored() | {"design": design, "sample_key": sample_key, "groupby": groupby}
    named |= {"n_cells_key": n_cells_key, "adjust_for": adjusted, "counts_layer": counts_layer}
    named |= {"ambient": study.ambient is not None or None, "library_key": library_key}
    summed = f"pseudobulks: cells counted in obs[{cells_key!r}]" if cells_key else "samples"
    return Source(
        comparisons,
        summed if study.rows_are_samples else "cells",
        grouped=groupby is not None or question.are_labelled,
        call="compare",
        study=study,
        compared={name: each for name, each in named.items() if each is not None},
    )


def _check_ambient(ambient: object, library_key: object, groupby: str | None) -> None:
    if not isinstance(ambient, bool | np.bool_):
        raise TypeError(f"`ambient` must be True or False, not {ambient!r}.")
    if not isinstance(library_key, str | None):
        raise TypeError(f"`library_key` must name one column of adata.obs, not {library_key!r}.")
    if library_key is not None and not (ambient and groupby is not None):
        raise ValueError("`library_key` is for the ambient RNA of cell types, so it needs `groupby`, and `ambient` on.")


def _comparisons(study: Study, question: Question, known: dict[str, Any]) -> list[Comparison]:
    """Each is labelled by its cell type, by its contrast, or where there are several of each by both."""
    types = [None] if study.group is None else list(study.group.categories)
    batch = combinations(
        study.batches()[study.rows], 0 * study.rows if study.group is None else study.group.codes[study.rows]
    )
    # Rows that are alike are counted once, as a screen has thousands of contrasts.
    distinct, n_rows = study.take(study.rows[first_of_each(batch)]), np.bincount(batch)
    kind = np.zeros(len(distinct), dtype=np.intp) if distinct.group is None else distinct.group.codes
    comparisons = []
    for contrast in question.contrasts:
        side = contrast.side(distinct.variables)
        sizes = np.transpose([np.bincount(kind, n_rows * (side == each), len(types)) for each in (1, -1)])
        for cell_type, size in zip(types, sizes * (np.nan if contrast.levels is None else 1), strict=True):
            both = cell_type is not None and question.are_labelled
            label = f"{cell_type}_{contrast.name}" if both else cell_type or contrast.name
            comparisons.append(Comparison(label, contrast=contrast, cell_type=cell_type, sizes=tuple(size), **known))
    if len({each.group for each in comparisons}) < len(comparisons):
        raise ValueError("Two pairs of a cell type and a contrast would get one label. Give the contrasts other names.")
    return sorted(comparisons, key=lambda each: types.index(each.cell_type))


def _cell_types(obs: Obs, groupby: str | None, groups: Iterable[object] | None) -> pd.Categorical | None:
    """Each row's type, if that was asked for."""
    if groupby is None:
        if groups is not None:
            raise ValueError("`groups` picks among the levels of `groupby`, so it needs that too.")
        return None
    if not isinstance(groupby, str):
        raise TypeError(f"`groupby` must name one column of adata.obs, not {groupby!r}.")
    if is_continuous(obs.column(groupby, "groupby")) and np.nansum(obs.numbers(groupby, "groupby") % 1):
        raise ValueError(f"`groupby` names the cell types, but obs[{groupby!r}] holds measurements.")
    wanted = list(groups) if isinstance(groups, Iterable) and not isinstance(groups, str) else [groups]
    obs.keep(groupby, [] if groups is None else wanted)
    if not len((labels := obs.labels(groupby, "groupby")).categories):
        raise ValueError(f"obs[{groupby!r}] is missing for every row.")
    groups = None if groups is None else [obs.level(groupby, "groupby", each) or each for each in wanted]
    return labels.set_categories(pd.Index(choose_groups(list(labels.categories), groups), dtype=object))


def _count_cells(obs: Obs, n_cells_key: str | bool | None) -> tuple[str | None, Floats | None]:
    """The column with the number of cells in each row, and those numbers."""
    if n_cells_key is True or not isinstance(n_cells_key, str | bool | None):
        raise TypeError(f"`n_cells_key` must name a column of adata.obs, or be False, not {n_cells_key!r}.")
    usual = next((name for name in _CELL_COLUMNS if name in obs.table.columns), None)
    name = usual if n_cells_key is None else n_cells_key
    return (name, obs.numbers(name, "n_cells_key")) if name else (None, None)


def _with_kind_of_rows(study: Study, cells_key: str | None, n_cells: Floats | None, are_samples: bool | None) -> Study:
    """Decide whether the rows are cells or samples, unless that is known."""
    rows = study.rows
    if study.subject is None:
        if are_samples is False:
            raise ValueError("The rows are cells, which are not replicates. Name their donors with `sample_key`.")
        return _with_cell_counts(study, cells_key, n_cells)
    in_donor = combinations(0 * rows if study.group is None else study.group.codes[rows], study.subject.codes[rows])
    if are_samples is None:
        repeats = np.median(np.bincount(combinations(in_donor, study.batches()[rows])))
        are_samples = bool(
            repeats <= (_MOST_REPEATS if cells_key else 1) and np.bincount(in_donor).max() <= _MOST_SAMPLES
        )
    if not are_samples:
        refuse_measurements(study, in_donor)
        return study
    return _with_cell_counts(study, cells_key, n_cells)


def _with_cell_counts(study: Study, cells_key: str | None, n_cells: Floats | None) -> Study:
    if n_cells is not None and not np.all(n_cells[study.rows] > 0):
        raise ValueError(
            f"obs[{cells_key!r}] must hold the number of cells in every compared row. Fill it in, or name another "
            "column with `n_cells_key`."
        )
    return replace(study, rows_are_samples=True, n_cells=n_cells)
