"""A result's small tables, which become DataFrames only when they are read: a screen has thousands that never are."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats, Singles
from ..models import GridFits, Model, Statistics

PEERS = ("locfdr", "fdrtool", "qvalue")


class Table(NamedTuple):
    """Columns of equal length, or a DataFrame."""

    columns: Any
    #: For curves that still lack those of the `PEERS`: the sorted statistics to fit them to.
    fitted: Singles | None = None

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.columns)
        return frame if self.fitted is None else pd.DataFrame(with_peers(frame, Statistics(self.fitted.astype(float))))


class OnDemand:
    """An attribute that may be set to a `Table`, and is read as a DataFrame."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: object, owner: type | None = None) -> Any:
        if result is None:
            return self
        if isinstance(table := vars(result)[self._name], Table):
            table = vars(result)[self._name] = table.to_frame()
        return table

    def __set__(self, result: object, table: object) -> None:
        vars(result)[self._name] = table


def table_of(result: object, name: str) -> Table:
    """Such an attribute, without making a DataFrame of it."""
    return table if isinstance(table := vars(result)[name], Table) else Table(table)


def with_peers(curves: Mapping[str, Any] | pd.DataFrame, sample: Statistics) -> dict[str, Floats]:
    """The curves with the fdr of each family at its default settings, which come before the quantiles."""
    fits = GridFits([Model(family) for family in PEERS], [sample])
    columns = {name: curves[name] for name in curves if name not in PEERS and not name.endswith("quantile")}
    for index, (family, failure) in enumerate(zip(PEERS, fits.failure[0], strict=True)):
        values = np.full(sample.size, np.nan) if failure else fits.fdr(0, index)
        columns[family] = np.interp(curves["z"], sample.values, values)
    return columns | {name: curves[name] for name in curves if name.endswith("quantile")}
