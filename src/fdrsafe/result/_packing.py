"""All groups' values of a column in one array, so that storing a screen does not double its memory."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats
from ._result import EFFECTS, MEANS, Result, changed

_FIELDS = ("statistic", "z", "covariate", "fdr", "Fdr", "qvalue", "fdr_sd", *EFFECTS, *MEANS)


class Packer:
    """Moves results into columns that have room for groups of these sizes. Threads may share it."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self._edges = np.cumsum([0, *sizes])
        self._columns: dict[str, Floats] = {}

    def place(self, name: str, index: int, values: Floats) -> Floats:
        if name not in self._columns:
            self._columns.setdefault(name, np.empty(self._edges[-1], values.dtype))
        part = self._columns[name][self._edges[index] : self._edges[index + 1]]
        part[:] = values
        return part

    def pack(self, index: int, result: Result) -> Result:
        arrays = {name: values for name in _FIELDS if (values := getattr(result, name)) is not None}
        return changed(result, **{name: self.place(name, index, values) for name, values in arrays.items()})


def joined(parts: Sequence[Floats]) -> Floats:
    """``np.concatenate``, without a copy where the parts already make up one array."""
    whole = parts[0].base
    if isinstance(whole, np.ndarray) and whole.flags.c_contiguous and whole.flags.writeable:
        edges = whole.ctypes.data + np.cumsum([0, *(part.nbytes for part in parts)])
        in_place = (
            part.base is whole and part.dtype == whole.dtype and part.flags.c_contiguous and part.ctypes.data == start
            for part, start in zip(parts, edges.tolist(), strict=False)
        )
        if edges[-1] - edges[0] == whole.nbytes and all(in_place):
            return whole.reshape(-1)
    return np.concatenate(parts)
