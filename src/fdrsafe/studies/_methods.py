"""The methods that the paper compares fdrSAFE with."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import models
from .._estimate import estimate
from .._settings import Seed
from .._stats import two_sided_pvalues, unsort
from .._types import FdrWarning, Floats
from ..models import GridFits, Statistics
from ..result import Result
from ._metrics import evaluate, tail_fdr_rmse
from ._simulations import Simulation


class Estimate(NamedTuple):
    """A method's answer."""

    #: Local fdr of each test.
    fdr: Floats
    #: Proportion of null tests.
    pi0: float


def baselines(data: Simulation) -> dict[str, Estimate]:
    """locfdr, fdrtool and qvalue with their default options. One that fails is left out."""
    inputs: dict[Callable[..., models.ModelFit], Floats] = {
        models.fdrtool: data.statistics,
        models.locfdr: data.statistics,
        models.qvalue: two_sided_pvalues(data.statistics, data.df),
    }
    found = {}
    for model, values in inputs.items():
        with suppress(models.ModelError):
            fit = model(values)
            found[model.__name__] = Estimate(fit.fdr, fit.pi0)
    return found


def ablations(data: Simulation, *, ensemble_size: int = 10, rng: Seed = 0) -> dict[str, Estimate]:
    """The published method without its ensemble, without its selection, and averaging the whole grid."""
    return _ablations(data, _fdrsafe(data, method="paper", rng=rng), ensemble_size, rng)


def _ablations(data: Simulation, paper: Result, ensemble_size: int, rng: Seed) -> dict[str, Estimate]:
    grid = models.paper_grid()
    choices: dict[str, dict[str, Any]] = {
        "selection-only": {"grid": [grid[index] for index in paper.models.index[:1]] or grid},
        "aggregation-only": {"ensemble_size": ensemble_size},
        "aggregation-all": {"ensemble_size": len(grid)},
    }
    return {
        name: _answer(_fdrsafe(data, method="paper", n_synthetic=0, rng=rng, **options))
        for name, options in choices.items()
    }


def oracles(data: Simulation, *, ensemble_size: int = 10) -> dict[str, Estimate]:
    """The grid's best model, and the ensemble of its best, chosen with the truth in hand.

    The loss is that of the fdr where the true fdr is known, and otherwise that of the tail-end Fdr.
    """
    order = np.argsort(data.statistics)
    values, labels = data.statistics[order], data.non_null[order]
    fits = GridFits(models.paper_grid(), [Statistics(values, partial(two_sided_pvalues, df=data.df))])
    if data.fdr is None:
        losses = fits.losses([labels.astype(float)], lambda fdr, truth: tail_fdr_rmse(fdr, values, truth) ** 2)[0]
    else:
        losses = fits.losses([data.fdr[order]])[0]
    ranked = np.argsort(losses, kind="stable")[: np.count_nonzero(~np.isnan(losses))]

    def average(members: np.ndarray) -> Estimate:
        weights = (1 - losses[members]) / (1 - losses[members]).sum()
        fdr = unsort(weights @ np.array([fits.fdr(0, member) for member in members]), order)
        return Estimate(fdr, float(weights @ fits.pi0[0, members]))

    return {"oracle ensemble": average(ranked[:ensemble_size]), "oracle": average(ranked[:1])}


def compare(data: Simulation, *, rng: Seed = 0) -> pd.DataFrame:
    """Every method's metrics on one data set: a row for each baseline, both methods, the ablations and the oracles."""
    ours = {method: _fdrsafe(data, method=method, rng=rng) for method in ("paper", "adaptive")}
    methods = baselines(data) | {name: _answer(result) for name, result in ours.items()}
    methods |= _ablations(data, ours["paper"], 10, rng) | oracles(data)
    rows = {name: evaluate(fdr, pi0, data) for name, (fdr, pi0) in methods.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")


def _fdrsafe(data: Simulation, **options: Any) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdrWarning)
        result = estimate(data.statistics, data.df, n_jobs=1, client=False, **options)
    assert isinstance(result, Result)
    return result


def _answer(result: Result) -> Estimate:
    return Estimate(result.fdr, result.pi0)
