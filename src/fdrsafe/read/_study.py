"""The user's data, read once: where its counts may be, and what is known of its rows."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats, Ints, Mask
from ._labels import combinations, level_codes

_PER_ROW = ("variables", "subject", "group", "used", "n_cells", "size_factors", "columns", "other_labels")


@dataclass(frozen=True)
class Expression:
    """A matrix that a test may have been run on, or that may hold its counts."""

    name: str
    matrix: Any
    #: The column of each gene of the comparisons, and the names of all its columns.
    columns: Ints
    genes: pd.Index


@dataclass(frozen=True)
class Contrast:
    """A hypothesis about a study's variables, as the user put it."""

    name: str
    variables: tuple[str, ...] = ()
    #: Two conditions, the group first, each as a value for every variable. Without them the variables are a term.
    levels: tuple[tuple[Any, ...], tuple[Any, ...]] | None = None
    #: A term as the user wrote it; and its name in the formula, if it has more than plain columns.
    written: str = ""
    term: str = ""
    #: False for a term of several coefficients, which has no direction.
    signed: bool = True
    #: In place of all those, a weight for each of the study's own `columns`.
    weights: Floats | None = None
    #: Whether the two conditions are fitted without the others, as those are too many.
    stands_alone: bool = False

    def side(self, variables: pd.DataFrame) -> Ints:
        """1 for a row in the first condition, -1 in the second, and otherwise 0."""
        if self.levels is None:
            return np.zeros(len(variables), dtype=np.intp)
        first, second = (
            np.all([variables[name] == value for name, value in zip(self.variables, each, strict=True)], axis=0)
            for each in self.levels
        )
        return first.astype(np.intp) - second


class Libraries(NamedTuple):
    """The suspensions that the compared rows came from, with their rows of other types too."""

    #: Each row's library, or -1; and its type among all, whether that is compared or not.
    library: Ints
    cell_type: Ints


@dataclass(frozen=True, eq=False)
class Study:
    """Cells or samples, one a row. What is None is not known, or does not apply."""

    #: The matrices that have the genes, the likeliest first.
    matrices: tuple[Expression, ...]
    #: What is compared and adjusted for, as categories of text or as floats, under the rows' names.
    variables: pd.DataFrame
    #: The user's word on which matrix has the counts; False for none.
    counts_layer: str | Literal[False] | None = None
    #: Whether the rows are bulk samples or pseudobulks, and not cells.
    rows_are_samples: bool = False
    #: The independent unit that each row is from. Without it, the rows are the replicates.
    subject: pd.Categorical | None = None
    #: Each row's cell type, or scanpy's group; and the one that scanpy set the others against, if not the rest.
    group: pd.Categorical | None = None
    reference: str | None = None
    #: The model of the variables. Those that it lacks, or all of them, have an additive effect.
    formula: str | None = None
    #: The rows that take part; by default all.
    used: Mask | None = None
    #: How many cells each sample is the sum of.
    n_cells: Floats | None = None
    #: Size factors that the user has chosen, and columns of the design that are given as numbers.
    size_factors: Floats | None = None
    columns: pd.DataFrame | None = None
    #: Each cell's depth, where `obs` has it.
    stated_depth: Floats | None = None
    #: Further columns of `obs` that may join the replicates, as numbers with -1 for missing.
    other_labels: pd.DataFrame | None = None
    #: Where nobody has said that the rows are samples: what `obs` shows to the contrary, in words.
    signs_of_cells: tuple[str, ...] | None = None
    #: Where ambient RNA is to be allowed for: the libraries to estimate it in, or in words why there are none; or
    #: rows × genes of its expected counts, if those are known.
    ambient: Libraries | Floats | str | None = None

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def has_samples(self) -> bool:
        """Whether samples are the replicates, and not cells."""
        return self.rows_are_samples or self.subject is not None

    @property
    def rows(self) -> Ints:
        """The rows that are `used`."""
        return np.arange(len(self)) if self.used is None else np.flatnonzero(self.used)

    def batches(self) -> Ints:
        """The same number for rows that agree in all the variables; -1 for a row that is not used."""
        batches, rows = np.full(len(self), -1), self.rows
        batches[rows] = combinations(0 * rows, *(level_codes(each) for _, each in self.variables.iloc[rows].items()))
        return batches

    def sample_names(self) -> list[str]:
        """Each sample's own name; or for a sum of cells its subject, and whatever tells it from that one's others."""
        if self.n_cells is None or self.subject is None:
            return list(map(str, self.variables.index))
        parts = self.variables.astype(str).set_axis(np.asarray(self.subject)).iloc[:, ::-1]
        differs = parts.groupby(level=0).transform("nunique").to_numpy() > 1
        return [
            "/".join([name, *row[used]]) for name, row, used in zip(parts.index, parts.to_numpy(), differs, strict=True)
        ]

    def take(self, rows: Ints) -> "Study":
        """What is known of these rows, without the matrices."""
        known = {name: value for name in _PER_ROW if (value := getattr(self, name)) is not None}
        taken = {name: value.take(rows) for name, value in known.items()}
        return replace(self, matrices=(), stated_depth=None, ambient=None, **taken)
