"""The one pseudobulk: a pass that sums the rows which no comparison tells apart. Samples are added up from those."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from ..engine import Engine
from ..read import Libraries, Study, combinations, first_of_each, level_codes
from ._ambient import Ambient, estimate_ambient
from ._finding import Counts
from ._sums import Matrix, dense, sum_cells


class Pseudobulk(NamedTuple):
    """A study with a row for each sample, and their values of all the matrix's genes."""

    study: Study
    #: Samples × genes: the sums of counts; and then, as further columns, of their squares where cells were summed.
    #: A sum that lacks a count is NaN. Of values that are not counts, the further columns count the missing ones.
    moments: np.ndarray | sparse.csr_array
    n_genes: int
    #: Samples × 3: the sums of 1, of the rows' depths, and of their squares.
    depths: Floats
    #: Where ambient RNA is to be allowed for: its model, or in words why there is none.
    ambient: Ambient | str | None = None

    @property
    def leaked(self) -> Floats | None:
        """Samples × genes: the counts that are expected from other cells."""
        return self.ambient.expected(self.sums) if isinstance(self.ambient, Ambient) else None

    @property
    def sums(self) -> Floats:
        return dense(self.moments[:, : self.n_genes])

    @property
    def squares(self) -> Floats | None:
        return dense(self.moments[:, self.n_genes :]) if self.moments.shape[1] > self.n_genes else None

    def merged(self, rows: Ints, sample: Ints) -> "Pseudobulk":
        """These `rows`, each added to its `sample`."""
        members = sparse.csr_array((np.ones(len(rows)), (sample, np.arange(len(rows)))))
        first = rows[first_of_each(sample)]
        study = self.study.take(first)
        if self.study.n_cells is not None:
            study = replace(study, n_cells=members @ self.study.n_cells[rows])
        moments, ambient = dense(members @ self.moments[rows]), self.ambient
        if isinstance(ambient, Ambient):
            assert len(study) == len(rows), "a type's samples are only ever picked and sorted"
            ambient = ambient.take(first)
        return Pseudobulk(study, moments, self.n_genes, members @ self.depths[rows], ambient)


def pseudobulk(study: Study, counts: Counts, engine: Engine) -> Pseudobulk:
    """Sum the cells of each group, subject and combination of the variables. A row that is a sample stays one."""
    # Tools write an empty sum where a donor lacks a type.
    rows = study.rows if counts.filled is None else study.rows[counts.filled[study.rows]]
    labels = (level_codes(each[rows]) for each in (study.group, study.subject) if each is not None)
    part = combinations(rows) if study.rows_are_samples else combinations(*labels, study.batches()[rows])
    of_row = np.full(len(study), -1)
    of_row[rows] = part
    # A cell's values count from each gene's lowest, which stands for no counts. A sample's are what they are.
    scale = counts.scale._replace(level=counts.scale.level * (not study.rows_are_samples))
    if isinstance(study.ambient, Libraries) and scale.has_counts:
        moments, ambient = _with_libraries(study, study.ambient, counts._replace(scale=scale), of_row, engine)
    else:
        moments = sum_cells(counts.expression, scale, of_row, engine, with_squares=not study.rows_are_samples)
        ambient = _as_given(study.ambient, rows)
    depths: Floats = np.transpose(
        [np.bincount(part, counts.scale.depth[rows].astype(float) ** power) for power in range(3)]
    )
    parts = replace(study.take(rows[first_of_each(part)]), used=None)
    if not study.rows_are_samples:
        parts = replace(parts, n_cells=depths[:, 0])
    return Pseudobulk(parts, moments, len(counts.expression.genes), depths, ambient)


def _with_libraries(
    study: Study, libraries: Libraries, counts: Counts, part: Ints, engine: Engine
) -> tuple[Matrix, Ambient | str | None]:
    """The moments of each row's `part`, and their ambient RNA. The same pass sums their libraries' other rows."""
    rows = np.flatnonzero((libraries.library >= 0) & (True if counts.filled is None else counts.filled))
    piece = np.full(len(study), -1)
    piece[rows] = combinations(np.where(part < 0, part.max() + 1, part)[rows], *(each[rows] for each in libraries))
    moments = sum_cells(counts.expression, counts.scale, piece, engine, with_squares=not study.rows_are_samples)
    first = rows[first_of_each(piece[rows])]
    used = np.flatnonzero(part[first] >= 0)
    members = sparse.csr_array(
        (np.ones(len(used), moments.dtype), (part[first[used]], used)), (part.max() + 1, len(first))
    )
    cells = study.n_cells if study.rows_are_samples else np.ones(len(study))
    n_cells = None if cells is None else np.bincount(piece[rows], np.fmax(cells[rows], 0)).astype(float)
    sums = _without_missing(moments[:, : len(counts.expression.genes)])
    ambient = estimate_ambient(sums, libraries.library[first], libraries.cell_type[first], n_cells, members)
    # Mostly each part is one piece, and those come first.
    return moments[: len(used)] if len(used) == members.shape[0] else members @ moments, ambient


def _as_given(ambient: Libraries | Floats | str | None, rows: Ints) -> Ambient | str | None:
    if isinstance(ambient, np.ndarray):
        return Ambient(sparse.csr_array(sparse.identity(len(rows))), ambient[rows], np.zeros(len(rows)))
    return "the values are not counts" if isinstance(ambient, Libraries) else ambient


def _without_missing(sums: Matrix) -> Matrix:
    """With 0 throughout for a gene that lacks a count."""
    if (complete := ~np.isnan(np.asarray(sums.sum(axis=0)).ravel())).all():
        return sums
    return np.where(complete, dense(sums), 0)
