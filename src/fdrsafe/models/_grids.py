"""The grids that the two methods search."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from ._model import Model
from .legacy import SHAPES


def grid(family: str, **axes: Sequence[Any]) -> list[Model]:
    """Every combination of the given options of one family. The first option changes fastest, as in R.

    Examples
    --------
    >>> len(grid("locfdr", pct=[0, 0.1], nulltype=[1, 2]) + grid("qvalue", adj=[1, 2]))
    6
    """
    combinations = product(*reversed(axes.values()))
    return [Model(family, **dict(zip(axes, reversed(values), strict=True))) for values in combinations]


def paper_grid() -> list[Model]:
    """The 292 models of ``method="paper"``, in the authors' order."""
    return list(_paper_grid())


@cache
def _paper_grid() -> tuple[Model, ...]:
    def evenly(low: float, high: float, count: int) -> list[float]:
        return np.linspace(low, high, count).tolist()

    densities: dict[str, Sequence[Any]] = {"transf": ["probit", "logit"], "adj": evenly(0.5, 2, 20)}
    return (
        *grid("locfdr", pct=evenly(0, 0.2, 5), pct0=evenly(0, 0.3, 5), nulltype=[1, 2, 3], type=[0, 1]),
        *grid("fdrtool", cutoff_method=["fndr", "locfdr"]),
        *grid("fdrtool", cutoff_method=["pct0"], pct0=evenly(0.4, 1, 20)),
        *grid("qvalue", **densities, pi0_method=["bootstrap"]),
        *grid("qvalue", **densities, smooth_log_pi0=[True, False]),
    )


def adaptive_grid(nulls: Sequence[str] | None = None) -> list[Model]:
    """The models of ``method="adaptive"``; or, given `nulls`, normal mixtures with those (see :func:`mixture`)."""
    if nulls is None:
        return list(_adaptive_grid())
    models = [Model("mixture", null=null, gap=gap, per_side=per_side) for null in nulls for gap, per_side in SHAPES]
    if "theoretical" in nulls:
        models += grid("qvalue", pi0_method=["bootstrap", "smoother"], adj=[1.0, 1.5])
    return models


@cache
def _adaptive_grid() -> tuple[Model, ...]:
    gaps, widths = np.arange(1.5, 4.1, 0.25).tolist(), [0.97, 1.03, 0.93, 1.07]
    return (
        *grid("effects", gap=[0.0, *gaps]),
        *grid("effects", gap=gaps[2::2], sharp=[True]),
        *grid("effects", width=widths, gap=[0.0, 1.5, 2.0, 2.5, 3.0, 3.5]),
        *grid("effects", width=widths, gap=[2.0, 3.0], sharp=[True]),
    )
