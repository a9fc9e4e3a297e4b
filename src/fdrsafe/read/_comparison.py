"""The record that every source produces, one for each comparison."""

from dataclasses import dataclass, field, replace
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
    #: What samples share, from the inside out: each one's unit and condition, and its unit. A level is left out if it
    #: joins nothing.
    blocks: tuple[Ints, ...] = ()
    #: Whether some unit has several samples of one condition, and whether every unit is compared with itself.
    has_repeats: bool = False
    is_within: bool = False
    #: The residuals that count: all but those between a unit's repeats, and between units that need no comparing.
    df: int = 0

    @property
    def units(self) -> Ints:
        """Each sample's independent unit."""
        return self.blocks[-1] if self.blocks else np.arange(len(self.rows))

    def without_units(self) -> "Design":
        """The same model, with every sample independent."""
        return replace(self, blocks=(), has_repeats=False, is_within=False, df=len(self.rows) - len(self.contrast))


@dataclass(frozen=True)
class Samples:
    """The replicates behind a comparison."""

    design: Design
    #: False for the means of values that are not counts.
    are_counts: bool = True
    size_factors: Floats | None = None
    #: The cells in each sample, where it is a sum of cells.
    n_cells: np.ndarray | None = None
    #: Where the contrast has two sides: 1 for a sample in the group, -1 in its reference, and 0 in neither.
    side: Ints | None = None
    #: Each sample's donor, as all comparisons of the source number them.
    donors: Ints | None = None
    #: What the user calls each sample.
    names: list[str] | None = None
    #: For the design's samples: the same number where the contrast does not tell them apart.
    condition: Ints | None = None
    #: Unless the user has said what the units are: the columns of `obs` that might.
    groupings: dict[str, Ints] | None = None
    cautions: tuple[str, ...] = ()

    @property
    def sides(self) -> tuple[int, int] | None:
        """How many units stand on each side."""
        if self.side is None:
            return None
        side, units = self.side[self.design.rows], self.design.units
        return len(np.unique(units[side > 0])), len(np.unique(units[side < 0]))

    def describe(self, units: str) -> str:
        """The design in words, such as "6 v 7 donors, 3 of them paired"."""
        n_units, n_samples = int(self.design.units.max()) + 1, len(self.design.rows)
        repeats = f", in {n_samples} samples" if self.design.has_repeats else ""
        if (sides := self.sides) is None or self.side is None:
            return f"{n_units} {units}" + (f", in {n_samples} samples" if n_samples > n_units else "")
        n_paired = sum(sides) - len(np.unique(self.design.units[self.side[self.design.rows] != 0]))
        pairing = "" if not n_paired else ", paired" if n_paired == max(sides) else f", {n_paired} of them paired"
        return f"{sides[0]} v {sides[1]} {units}{pairing}{repeats}"


@dataclass(frozen=True)
class Donors:
    """Whom each cell came from."""

    #: Each cell's donor, numbered in the order of their labels; -1 where it is missing.
    codes: Ints
    labels: pd.Index
    #: The columns of `obs` to adjust for, and the same number for cells that agree in all of them.
    covariates: pd.DataFrame
    batches: Ints

    def of(self, cells: Ints) -> "Donors":
        return Donors(self.codes[cells], self.labels, self.covariates.iloc[cells], self.batches[cells])


@dataclass(frozen=True)
class Conditions:
    """A contrast of the rows within each group, which no test has made yet."""

    #: Each row's side, as 1 or -1, or its value of a numeric contrast; NaN where it is not compared.
    value: Floats
    two_sided: bool
    #: Whether the rows are sums, or bulk, and not cells; and how many cells each then stands for, if that is known.
    rows_are_samples: bool
    n_cells: Floats | None = None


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
    #: Where each comparison is within the group of its `split`.
    conditions: Conditions | None = None
    #: Where in an AnnData the results were found.
    key: str = ""
    #: What was compared, as plain values to store: `groupby` and `reference`, or `contrast` and `design`.
    compared: dict[str, Any] = field(default_factory=dict)


Reported = Comparison
