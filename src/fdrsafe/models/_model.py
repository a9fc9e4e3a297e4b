"""A model is a family and one setting of its options; a grid is a list of models."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._types import Floats
from . import _deconvolution, _fdrtool, _locfdr, _qvalue, legacy
from ._custom import CustomFits
from ._fits import Fits, Params
from ._statistics import Statistics

FAMILIES: dict[str, tuple[type[Fits], Params]] = {
    "locfdr": (_locfdr.LocfdrFits, _locfdr.DEFAULTS),
    "fdrtool": (_fdrtool.FdrtoolFits, _fdrtool.DEFAULTS),
    "qvalue": (_qvalue.QvalueFits, _qvalue.DEFAULTS),
    "mixture": (legacy.MixtureFits, legacy.DEFAULTS),
    "effects": (_deconvolution.EffectsFits, _deconvolution.DEFAULTS),
}
Loss = Callable[[Floats, Floats], float]


class Model:
    """One entry of a grid.

    Parameters
    ----------
    family
        ``"locfdr"``, ``"fdrtool"``, ``"qvalue"``, ``"mixture"`` or ``"effects"``; or your own function. That takes
        the statistics and returns ``(fdr, pi0)``, or an object with those attributes. If it raises, the model has
        failed on that data set.
    **params
        The options of the family's function in :mod:`fdrsafe.models`, or keyword arguments for your own.

    Examples
    --------
    >>> Model("qvalue", adj=1)
    qvalue(transf=probit, adj=1, pi0_method=smoother, smooth_log_pi0=False)
    """

    def __init__(self, family: str | Callable[..., Any], /, **params: Any) -> None:
        self.fits: type[Fits]
        if callable(family):
            self.family, self.fits, self.params = "custom", CustomFits, {"function": family, **params}
            name = getattr(family, "__name__", type(family).__name__)
        elif isinstance(family, str) and family in FAMILIES:
            self.family = name = family
            self.fits, defaults = FAMILIES[family]
            if unknown := params.keys() - defaults.keys():
                raise ValueError(f"{family} has no option {min(unknown)!r}. Its options are {list(defaults)}.")
            self.params = params = {**defaults, **params}
            self.fits.check(params)
        else:
            raise ValueError(f"A model's family is one of {list(FAMILIES)} or a function, not {family!r}.")
        options = (
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}" for key, value in params.items()
        )
        self.name = f"{name}({', '.join(options)})"

    def __repr__(self) -> str:
        return self.name


GridLike: TypeAlias = Iterable[Model | Callable[..., Any]] | pd.DataFrame


def as_grid(grid: GridLike) -> tuple[Model, ...]:
    """Models from a list of models and functions, or from a table with a `family` column and one for each option."""
    if isinstance(grid, pd.DataFrame):
        if "family" not in grid:
            raise ValueError("A grid given as a table needs a 'family' column, and one column for each option.")
        rows = [{k: v for k, v in row.items() if k != "model" and pd.notna(v)} for row in grid.to_dict("records")]
        models = tuple(Model(row.pop("family"), **row) for row in rows)
    elif isinstance(grid, str) or not isinstance(grid, Iterable):
        raise TypeError(f"`grid` must be a list of fdrsafe.models.Model or of functions, not {grid!r}.")
    else:
        models = tuple(entry if isinstance(entry, Model) else Model(entry) for entry in grid)
    if not models:
        raise ValueError("`grid` holds no model.")
    return models


class GridFits:
    """Every model of a grid on every one of several samples. Arrays are samples × models."""

    def __init__(self, grid: Sequence[Model], samples: Sequence[Statistics]) -> None:
        columns: dict[type[Fits], list[int]] = {}
        for index, model in enumerate(grid):
            columns.setdefault(model.fits, []).append(index)
        self._shape = (len(samples), len(grid))
        self._families = [
            (indices, family.fit_all(samples, [grid[i].params for i in indices])) for family, indices in columns.items()
        ]

    def _gather(self, read: Callable[[int, Fits], np.ndarray], dtype: type = float) -> np.ndarray:
        values: np.ndarray = np.empty(self._shape, dtype=dtype)
        for indices, fits in self._families:
            values[:, indices] = [read(row, fit) for row, fit in enumerate(fits)]
        return values

    @property
    def pi0(self) -> Floats:
        return self._gather(lambda _, fit: np.where(fit.succeeded, fit.pi0, np.nan))

    @property
    def failure(self) -> np.ndarray:
        return self._gather(lambda _, fit: fit.failure, object)

    def losses(self, truths: Sequence[Floats], loss: Loss | None = None) -> Floats:
        """Each model's loss against each sample's true fdr, by default the mean squared error; NaN where it failed."""
        if loss is None:
            return self._gather(lambda row, fit: fit.squared_errors(truths[row]))
        return self._gather(lambda row, fit: fit.losses(truths[row], loss))

    def fdr(self, sample: int, model: int) -> Floats:
        """One model's fdr for the tests of one sample."""
        return next(fits[sample].fdr(indices.index(model)) for indices, fits in self._families if model in indices)

    def fdrs_at(self, sample: int, models: Sequence[int], z: Floats) -> Floats:
        """Models × `z`, as fitted to one sample."""
        rows: dict[int, Floats] = {}
        for indices, fits in self._families:
            if own := [model for model in models if model in indices]:
                rows |= zip(own, fits[sample].fdrs_at([indices.index(model) for model in own], z), strict=True)
        return np.array([rows[model] for model in models])
