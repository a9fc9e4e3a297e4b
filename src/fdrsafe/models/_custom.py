"""A user's own function as a model."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats
from ._fits import Fits, Params
from ._statistics import Statistics


class CustomFits(Fits):
    """Each setting holds a `function` of the statistics, and the keyword arguments to call it with."""

    def __init__(self, sample: Statistics, settings: Sequence[Params]) -> None:
        super().__init__(sample, settings)
        self.null_mean[:] = self.null_scale[:] = np.nan
        self._fdr: dict[int, Floats] = {}
        for index, params in enumerate(settings):
            try:
                self._fdr[index], self.pi0[index] = _call(sample.values.copy(), **params)
            except Exception as error:  # noqa: BLE001 - a model that fails is dropped, with the reason
                self.fail(index, f"{type(error).__name__}: {error}")

    def fdr(self, index: int) -> Floats:
        return self._fdr[index]


def _call(statistics: Floats, /, **params: object) -> tuple[Floats, float]:
    function = params.pop("function")
    output = function(statistics, **params)  # type: ignore[operator]
    fdr, pi0 = (output.fdr, output.pi0) if hasattr(output, "fdr") else output
    fdr = np.asarray(fdr, dtype=float)
    if fdr.shape != statistics.shape or not np.all((fdr >= 0) & (fdr <= 1)) or not pi0 >= 0:
        raise ValueError("it must return one fdr in [0, 1] a statistic, and a pi0 of at least 0")
    return fdr, float(pi0)
