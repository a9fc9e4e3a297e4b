"""The record that every source produces, one for each comparison."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._types import Floats, Ints

#: What is known about a statistic's null. "test" is any test that states its null, and "wald" DESeq2's Wald test;
#: "wilcoxon" and "welch" are scanpy's tests of single cells, and "cells" any other.
Origin = Literal["unknown", "test", "wald", "cells", "wilcoxon", "welch"]
NO_ERRORS = "there is no fold change with a standard error"


@dataclass(frozen=True)
class Split:
    """Which cells a comparison set against each other."""

    #: Rows of the matrix in the group.
    group: Ints
    #: Rows in the reference, or None for all the others.
    reference: Ints | None


@dataclass(frozen=True)
class Detection:
    """What a table gives away about the cells behind a tie-corrected rank-sum test."""

    #: Cells in the group, and in the whole comparison.
    size: int
    n_cells: int
    #: Each gene's share of all those cells.
    rate: Floats
    #: 1 where a gene is detected more often in the group, and -1 where less.
    side: Floats


@dataclass(frozen=True)
class FoldChanges:
    """Each gene's log2 fold change before any shrinkage, and its standard error; NaN where either is unknown."""

    estimate: Floats
    error: Floats
    #: Where they came from, as stored with the result.
    how: str


@dataclass(frozen=True)
class Design:
    """A linear model of some samples, and the combination of its coefficients that is compared with zero."""

    #: Which samples.
    rows: Ints
    #: With orthonormal columns.
    matrix: Floats
    contrast: Floats

    @property
    def df(self) -> int:
        return self.matrix.shape[0] - self.matrix.shape[1]


@dataclass(frozen=True)
class Samples:
    """The replicates behind a comparison."""

    #: Models of separate samples, whose evidence is combined.
    designs: tuple[Design, ...]
    #: False for the means of values that are not counts.
    are_counts: bool = True
    size_factors: Floats | None = None
    #: The cells in each sample, where it is a sum of cells.
    n_cells: Ints | None = None
    #: Where the contrast has two sides: 1 for a sample in the group, -1 in its reference, and 0 in neither.
    side: Ints | None = None

    @property
    def sides(self) -> tuple[int, int] | None:
        """How many samples stand on each side."""
        return None if self.side is None else (int(np.sum(self.side > 0)), int(np.sum(self.side < 0)))


@dataclass(frozen=True)
class Donors:
    """Whom each cell came from."""

    #: Each cell's donor, numbered in the order of their labels; -1 where it is missing.
    codes: Ints
    #: The columns of `obs` to adjust for.
    covariates: pd.DataFrame


@dataclass(frozen=True)
class Comparison:
    """One signed statistic for each gene, NaN where the gene was not tested."""

    group: str
    statistic: Floats
    names: pd.Index | None = None
    origin: Origin = "unknown"
    #: Degrees of freedom, where `statistic` is Student's t rather than z.
    df: float | None = None
    #: False where only p-values were given, so that `statistic` is ``|z|``.
    signed: bool = True
    covariate: Floats | None = None
    covariate_name: str = ""
    #: Whether the user, not the source, chose the covariate or ruled one out.
    covariate_chosen: bool = False
    #: Where p-values are coarse: `statistic` with each tied value spread over the interval that it stands for.
    spread: Floats | None = None
    #: Welch's t before its conversion to z.
    welch_t: Floats | None = None
    detection: Detection | None = None
    #: The source's fold change and p-values, under its own column names, and the name of the former.
    reported: dict[str, Floats] = field(default_factory=dict)
    fold_change_name: str = ""
    #: The fold changes with their errors, or in words why there are none.
    fold_changes: FoldChanges | str = NO_ERRORS
    split: Split | None = None
    #: The replicates, or in words why those that were asked for cannot be used.
    samples: Samples | str | None = None
    #: Positions in the table or in `var`, where the source's rows are aligned with one.
    rows: Ints | None = None
    #: Things to tell the user.
    cautions: tuple[str, ...] = ()

    @property
    def tested(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.statistic))


@dataclass(frozen=True)
class Expression:
    """A matrix that a test may have been run on, or that may hold its counts."""

    name: str
    matrix: Any
    #: The column of each gene of the comparisons, and the names of all its columns.
    columns: Ints
    genes: pd.Index


@dataclass(frozen=True)
class Source:
    """Everything read from one input."""

    comparisons: list[Comparison]
    #: What was recognised and which columns were used, in words.
    description: str
    #: False for a single, unlabelled comparison, whose columns in `var` then have no suffix.
    grouped: bool = False
    #: scanpy's name for the test, where it is one of cells.
    test: str = ""
    #: The matrices behind the test, the likeliest first.
    expressions: tuple[Expression, ...] = ()
    #: The user's word on which of them has the counts; False for none.
    counts: str | Literal[False] | None = None
    #: Each cell's depth, where `obs` has it.
    stated_depth: Floats | None = None
    #: Where cells are compared within batches: each cell's, or -1.
    batches: Ints | None = None
    #: Where donors are the replicates.
    donors: Donors | None = None
    #: Where in an AnnData the results were found.
    key: str = ""
    #: What was compared, as plain values to store: `groupby` and `reference`, or `contrast` and `design`.
    compared: dict[str, Any] = field(default_factory=dict)
