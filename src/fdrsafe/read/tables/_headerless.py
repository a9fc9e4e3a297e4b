"""Tables that have no header."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ._intervals import intervals_of
from ._layouts import GALAXY_HEADER
from ._numbers import as_numbers, parse_number
from ._refusals import is_z

NO_HEADER = "The table has no header: its first row holds numbers. Add a row that names the columns."


def is_data(cells: Sequence[Any]) -> bool:
    """Whether a row is a gene's, not a header. Samples may be numbered, but seldom with fractions."""
    numbers = []
    for cell in cells:
        # An empty cell is also the header of R's row names.
        with suppress(ValueError):
            numbers += [] if cell in ("", None) else [parse_number(str(cell).replace(",", "."))]
    fractions = sum(np.isfinite(number) and number != round(number) for number in numbers)
    return bool(numbers) and (len(numbers) >= max(len(cells) - 1, 2) or fractions >= len(cells) / 2)


def galaxy_header(table: pd.DataFrame) -> list[str] | None:
    """The names of the columns, if their values are those of Galaxy's DESeq2. The genes may be the index."""
    n_numbers = len(GALAXY_HEADER) - 1
    if table.shape[1] not in (n_numbers, n_numbers + 1):
        return None
    try:
        mean, _, error, statistic, pvalues, adjusted = (as_numbers(table.iloc[:, i]) for i in range(-n_numbers, 0))
    except ValueError:
        return None
    impossible = (mean < 0) | (error < 0) | (pvalues < 0) | (adjusted < pvalues) | (adjusted > 1) | (pvalues > 1)
    if impossible.any() or not np.isfinite(statistic + pvalues).any() or not is_z(statistic, intervals_of(pvalues)):
        return None
    return list(GALAXY_HEADER[-table.shape[1] :])
