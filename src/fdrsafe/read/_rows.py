"""Noticing that rows which would each be a replicate are cells, whose differences say nothing of a population."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Ints
from ._labels import combinations, level_codes
from ._nesting import names_subjects
from ._obs import Obs
from ._study import Study

#: More rows than one subject has samples of one condition, and than most studies of shallow libraries have in all.
_MANY_ROWS = 50
#: A `sample_key` with a level for each row is doubted from here on. Few studies have as many donors.
_MANY_DONORS = 500
#: A column with fewer levels, two for each side, is about something else, whatever its name.
_LEAST_DONORS = 4
#: Counts in a row: too few for any bulk library; and more than UMI protocols get from a cell.
_FEW_COUNTS, _SHALLOW = 2_000, 50_000
#: A gene with this many counts is not missed by chance in a row as deep.
_WELL_DETECTED = 10
#: Of a row's well detected genes, another lacks under 7% in bulk tumours. Of all its genes, it lacks under 40% even
#: in shallow libraries.
_DROPOUTS, _SPARSE = 0.2, 0.5
_PROBED_ROWS = 200
_BARCODE = re.compile(r"[ACGT]{14}")
_CELL_COLUMNS = re.compile(
    r"n_genes(_by_counts)?|pct_counts_mt|percent[._]mi?to?|nfeature_rna|.*doublet.*|s.score|leiden.*|louvain.*"
    r"|seurat_clusters"
)


def with_signs_of_cells(study: Study, obs: Obs, compared: list[str]) -> Study:
    """Where each row is a replicate: refuse it if `obs` shows cells, and else note what may help to tell."""
    rows = study.rows
    if obs.sample_key is False or (study.n_cells is not None and _counts_cells(study.n_cells[rows])):
        return study
    signs = []
    if study.subject is not None:
        if names_subjects(obs.sample_key) or len(study.subject[rows].unique()) < max(_MANY_DONORS, len(rows) / 2):
            return study
        signs.append(f"obs[{obs.sample_key!r}] gives most rows a level of their own")
    elif sizes := _rows_a_donor(study, compared):
        if sizes[name := max(sorted(sizes), key=sizes.__getitem__)] > _MANY_ROWS:
            raise _refusal([f"a level of obs[{name!r}] has some {sizes[name]:,.0f} of one condition"], name)
        # Plates of single cells call each a sample too.
        if any(size == 1 and "sample" not in name.lower() for name, size in sizes.items()):
            return study
    names = study.variables.index[:: len(study) // _PROBED_ROWS + 1]
    if np.mean([bool(_BARCODE.search(str(name))) for name in names]) > 0.5:
        signs.append("they are named by barcodes")
    columns = sorted(str(name) for name in obs.table.columns if _CELL_COLUMNS.fullmatch(str(name).lower()))
    return replace(study, signs_of_cells=(*signs, *(f"obs has {name!r}" for name in columns[:1])))


def refuse_cells(study: Study, values: Any, n_genes: int, *, are_counts: bool) -> None:
    """Refuse rows whose `values`, the first `n_genes` columns, behave as those of cells do."""
    if (signs := study.signs_of_cells) is None or len(study) < 2:
        return
    values = values[:, :n_genes]
    depth = np.asarray(values.sum(axis=1, dtype=float)).ravel()
    # Bulk libraries get barcodes and scanpy's metrics too, so those only make the values count for more.
    are_many = bool(signs) or np.bincount(_types(study)).max() > _MANY_ROWS
    # A panel of few genes has small totals, however deeply each is counted.
    is_panel = not signs and len(study) <= 3 * _MANY_ROWS and np.median(depth) >= 2 * _WELL_DETECTED * n_genes
    if are_counts and not is_panel and (typical := np.median(depth)) < (_SHALLOW if are_many else _FEW_COUNTS):
        raise _refusal([f"a typical one has only {typical:,.0f} counts", *signs], _donors(study))
    # The deeper half, so that failed libraries do not count.
    deep = np.argsort(depth)[len(depth) // 2 :]
    probed = values[deep[:: len(deep) // _PROBED_ROWS + 1]]
    probed = probed.toarray() if sparse.issparse(probed) else probed
    lacking = np.sum(probed == 0, axis=0) / max(len(probed) - 1, 1)
    detected = np.sum(probed >= _WELL_DETECTED if are_counts else probed != 0, axis=0)
    missed = lacking @ detected / max(detected.sum(), 1)
    # Few rows are seldom cells, so they get half as much again.
    if missed > (_DROPOUTS if are_counts else _SPARSE) * (1 if are_many else 1.5):
        finding = f"{missed:.0%} of the genes that one clearly has are missing from another"
        raise _refusal([finding, *signs], _donors(study))


def _rows_a_donor(study: Study, compared: list[str]) -> dict[str, float]:
    """For each column that is named like donors, and has several a condition: a level's usual rows in a condition."""
    rows, sizes = study.rows, {}
    condition = combinations(_types(study)[rows], *(level_codes(study.variables[name].iloc[rows]) for name in compared))
    for name, column in () if study.other_labels is None else study.other_labels.items():
        if names_subjects(name) and column.iloc[rows].nunique() >= _LEAST_DONORS:
            counts = np.bincount(combinations(condition, column.to_numpy()[rows] + 1))
            if len(counts) >= 2 * (condition.max() + 1):
                sizes[str(name)] = float(np.median(counts))
    return sizes


def _counts_cells(n_cells: np.ndarray) -> bool:
    """Whether these can be the rows' own numbers of cells, and not their donors' in a table of cells."""
    return bool(len(n_cells) <= _MANY_ROWS or np.median(pd.Series(n_cells).value_counts()) <= _MANY_ROWS)


def _types(study: Study) -> Ints:
    return np.zeros(len(study), dtype=np.intp) if study.group is None else study.group.codes.astype(np.intp) + 1


def _donors(study: Study) -> str | None:
    """A column that may be the one to name."""
    labels = () if study.other_labels is None else study.other_labels.items()
    return min(
        (name for name, codes in labels if names_subjects(name) and codes.nunique() <= len(study) / 2), default=None
    )


def _refusal(reasons: list[str], donors: str | None) -> ValueError:
    key = f"sample_key={donors!r}" if donors else "`sample_key`"
    return ValueError(
        f"The rows look like cells: {'; '.join(reasons)}. Cells are not replicates, and differences between their "
        f"donors would count as discoveries. Name the donors with {key}. If each row is an independent sample, pass "
        "sample_key=False."
    )
