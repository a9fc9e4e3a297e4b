"""A direction for a table that has no fold change by a known name. Each candidate must be borne out by the test."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._types import Floats
from .._checks import lacks_negatives
from ._columns import Columns, columns_called
from ._errors import error_column
from ._layouts import COEFFICIENTS, WALD_STATISTICS
from ._numbers import as_numbers

#: A column belongs to the test if its size has this rank correlation with the evidence. Bootstraps loosen the tie.
_BORNE_OUT = 0.7


def with_direction(table: pd.DataFrame, columns: Columns, named: Columns) -> Columns:
    """`columns` with the coefficient that has a standard error, or else with a z or t in place of an unsigned one."""
    if columns.sign is not None:
        return columns
    # Columns that hold no numbers are no candidates, and the test's own are refused when they are read.
    for name in columns_called(table, COEFFICIENTS) if named.sign is None else ():
        with suppress(ValueError, TypeError):
            error = error_column(table, name)
            if error is not None and _is_borne_out(_ratio(table, name, error), table, columns):
                return replace(columns, sign=name)
    if named.statistic is None and columns.statistic is not None:
        for name in columns_called(table, WALD_STATISTICS):
            with suppress(ValueError, TypeError):
                signed, taken = as_numbers(table[name]), as_numbers(table[columns.statistic])
                unsigned = lacks_negatives(taken) and not lacks_negatives(signed)
                if unsigned and _is_borne_out(signed, table, columns):
                    return replace(columns, statistic=name)
    return columns


def _ratio(table: pd.DataFrame, estimate: Hashable, error: Hashable) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return as_numbers(table[estimate]) / as_numbers(table[error])


def _is_borne_out(statistic: Floats, table: pd.DataFrame, columns: Columns) -> bool:
    evidence = as_numbers(table[columns.statistic if columns.pvalue is None else columns.pvalue])
    sizes = pd.DataFrame(np.abs([statistic, evidence]).T)
    # P-values fall as the evidence grows, and their logarithms rise in size.
    return bool(abs(sizes.corr(method="spearman").iloc[0, 1]) >= _BORNE_OUT)
