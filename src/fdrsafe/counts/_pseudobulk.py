"""The one pseudobulk: a pass that sums the rows which no comparison tells apart. Samples are added up from those."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Floats, Ints
from ..engine import Engine
from ..read import Study, combinations, first_of_each, level_codes
from ._finding import Counts
from ._sums import sum_cells


class Pseudobulk(NamedTuple):
    """A study with a row for each sample, and their values of all the matrix's genes."""

    study: Study
    #: Samples × genes: the sums of counts; and then, as further columns, of their squares where cells were summed.
    #: A sum that lacks a count is NaN. Of values that are not counts, the further columns count the missing ones.
    moments: np.ndarray | sparse.csr_array
    n_genes: int
    #: Samples × 3: the sums of 1, of the rows' depths, and of their squares.
    depths: Floats

    @property
    def sums(self) -> Floats:
        return _dense(self.moments[:, : self.n_genes])

    @property
    def squares(self) -> Floats | None:
        return _dense(self.moments[:, self.n_genes :]) if self.moments.shape[1] > self.n_genes else None

    def merged(self, rows: Ints, sample: Ints) -> "Pseudobulk":
        """These `rows`, each added to its `sample`."""
        members = sparse.csr_array((np.ones(len(rows)), (sample, np.arange(len(rows)))))
        study = self.study.take(rows[first_of_each(sample)])
        if self.study.n_cells is not None:
            study = replace(study, n_cells=members @ self.study.n_cells[rows])
        return Pseudobulk(study, _dense(members @ self.moments[rows]), self.n_genes, members @ self.depths[rows])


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
    moments = sum_cells(counts.expression, scale, of_row, engine, with_squares=not study.rows_are_samples)
    depths: Floats = np.transpose(
        [np.bincount(part, counts.scale.depth[rows].astype(float) ** power) for power in range(3)]
    )
    parts = replace(study.take(rows[first_of_each(part)]), used=None)
    if not study.rows_are_samples:
        parts = replace(parts, n_cells=depths[:, 0])
    return Pseudobulk(parts, moments, len(counts.expression.genes), depths)


def _dense(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
