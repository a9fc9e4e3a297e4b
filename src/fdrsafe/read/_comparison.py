"""What is read from an input: its comparisons, and what another tool has reported of each."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Generic, Literal, TypeVar

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from ._study import Contrast, Study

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
    #: A small group's rows of the counts, where they travel with it to its test.
    values: Any = None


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
    #: False for differences of means, in the units of the values.
    are_log2: bool = True


@dataclass(frozen=True)
class Comparison:
    """One question that is asked of every gene, and that gets one result."""

    group: str
    _: KW_ONLY
    names: pd.Index | None = None
    #: The genes' positions in the table or in `var`, where the source's rows are aligned with one.
    rows: Ints | None = None
    covariate: Floats | None = None
    covariate_name: str = ""
    #: Whether the user, not the source, chose the covariate or ruled one out.
    covariate_chosen: bool = False
    #: Which cells scanpy compared; or else the contrast of the study's variables, and the cell type that it is made in.
    split: Split | None = None
    contrast: Contrast | None = None
    cell_type: str | None = None
    #: The cells or samples on each side.
    sizes: tuple[float, float] = (np.nan, np.nan)
    #: Things to tell the user.
    cautions: tuple[str, ...] = ()

    @property
    def n_genes(self) -> int:
        assert self.rows is not None
        return len(self.rows)

    @property
    def tested(self) -> Ints:
        """The genes that are asked about."""
        return np.arange(self.n_genes)


@dataclass(frozen=True)
class Reported(Comparison):
    """A comparison that a test has made: one statistic for each gene, NaN where the gene was not tested."""

    statistic: Floats
    _: KW_ONLY
    origin: Origin = "unknown"
    #: Degrees of freedom, where `statistic` is Student's t rather than z.
    df: float | None = None
    #: False where there is no direction, so that `statistic` is ``|z|``.
    signed: bool = True
    #: Where p-values are coarse: `statistic` with each tied value spread over the interval that it stands for.
    spread: Floats | None = None
    #: Welch's t before its conversion to z.
    welch_t: Floats | None = None
    detection: Detection | None = None
    #: The test's fold change and p-values, under its own column names, and the name of the former.
    reported: dict[str, Floats] = field(default_factory=dict)
    fold_change_name: str = ""
    #: The fold changes with their errors, or in words why there are none.
    fold_changes: FoldChanges | str = NO_ERRORS

    @property
    def n_genes(self) -> int:
        return len(self.statistic)

    @property
    def tested(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.statistic))


Asked = TypeVar("Asked", bound=Comparison)


@dataclass(frozen=True)
class Source(Generic[Asked]):
    """Everything read from one input."""

    comparisons: list[Asked]
    #: What was recognised and which columns were used, in words.
    description: str
    #: False for a single, unlabelled comparison, whose columns in `var` then have no suffix.
    grouped: bool = False
    _: KW_ONLY
    #: The function of `tl` that read it.
    call: Literal["fdr", "compare"] = "fdr"
    #: scanpy's name for the test, where it is one of cells.
    test: str = ""
    #: The data behind the comparisons, where the input has them.
    study: Study | None = None
    #: Where in an AnnData the results were found.
    key: str = ""
    #: What was compared, as plain values to store.
    compared: dict[str, Any] = field(default_factory=dict)
