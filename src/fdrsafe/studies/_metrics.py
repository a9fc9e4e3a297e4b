"""How close an estimate is to the truth. `non_null` is True for a real signal; tests with a NaN fdr are left out."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._decisions import discoveries
from .._stats import as_vector, fdr_qvalues, running_mean_by, tail_fdr
from .._types import Floats, Mask
from ._simulations import Simulation


def fdr_rmse(fdr: ArrayLike, true_fdr: ArrayLike) -> float:
    """Root mean squared error of the local fdr."""
    return float(np.sqrt(np.nanmean((as_vector(fdr, "fdr") - as_vector(true_fdr, "true fdr")) ** 2)))


def empirical_tail_fdr(statistics: ArrayLike, non_null: ArrayLike) -> Floats:
    """For each test, the proportion of nulls among the tests at least as large in magnitude."""
    values = as_vector(statistics, "statistics")
    tested, null = _labelled(values, non_null)
    proportions = np.full(len(values), np.nan)
    proportions[~np.isnan(values)] = tail_fdr(tested, null)
    return proportions


def tail_fdr_rmse(fdr: ArrayLike, statistics: ArrayLike, non_null: ArrayLike) -> float:
    """Root mean squared error of the tail-end Fdr that a local `fdr` implies, against the empirical one."""
    values = as_vector(fdr, "fdr")
    tested, null = _labelled(values, non_null)
    errors = tail_fdr(as_vector(statistics, "statistics")[~np.isnan(values)], tested - null)
    return float(np.sqrt(np.mean(errors**2)))


def brier_score(fdr: ArrayLike, non_null: ArrayLike) -> float:
    """Mean squared distance between ``1 − fdr`` and the labels."""
    tested, null = _labelled(fdr, non_null)
    return float(np.mean((tested - null) ** 2))


def roc_auc(fdr: ArrayLike, non_null: ArrayLike) -> float:
    """The chance that a null test has a higher fdr than a non-null one, ties counting half; NaN with one class."""
    tested, null = _labelled(fdr, non_null)
    if null.min() == null.max():
        return np.nan
    return float((stats.rankdata(tested)[null == 1].mean() - (null.sum() + 1) / 2) / (len(null) - null.sum()))


def pr_auc(fdr: ArrayLike, non_null: ArrayLike) -> float:
    """Area under the precision-recall curve, as average precision. As in the paper, null is the positive class."""
    tested, null = _labelled(fdr, non_null)
    return float(running_mean_by(-tested, null)[null == 1].mean()) if null.any() else np.nan


def local_calibration(fdr: ArrayLike, non_null: ArrayLike, *, n_bins: int = 10) -> pd.DataFrame:
    """In even bins of the fdr, with [0, 0.01] and (0.99, 1] apart: its mean, and the true proportion of nulls.

    Returns
    -------
    One row for each bin with tests: `estimated`, `observed`, its exact 95% interval `low` to `high`, and `n_tests`.
    """
    tested, null = _labelled(fdr, non_null)
    bins = np.searchsorted(np.union1d([0.01, 0.99], np.linspace(0, 1, n_bins + 1)[1:-1]), tested)
    rows = []
    for index in np.unique(bins):
        inside = bins == index
        interval = stats.binomtest(int(null[inside].sum()), int(inside.sum())).proportion_ci()
        rows.append((tested[inside].mean(), null[inside].mean(), interval.low, interval.high, inside.sum()))
    return pd.DataFrame(rows, columns=["estimated", "observed", "low", "high", "n_tests"])


def global_calibration(fdr: ArrayLike, non_null: ArrayLike) -> pd.DataFrame:
    """For each distinct `cutoff` on the fdr: the `estimated` FDR of the list below it, and the `observed` one."""
    tested, null = _labelled(fdr, non_null)
    cutoffs, first = np.unique(tested, return_index=True)
    estimated, observed = fdr_qvalues(tested)[first], running_mean_by(tested, null)[first]
    return pd.DataFrame({"cutoff": cutoffs, "estimated": estimated, "observed": observed})


def classification(fdr: ArrayLike, non_null: ArrayLike, pi0: float) -> pd.DataFrame:
    """The lists of the paper's four rules, given the estimated `pi0`: their FDP, sensitivity and counts."""
    tested, null = _labelled(fdr, non_null)
    rules = {
        "true pi0": ("pi0", null.mean()),
        "estimated pi0": ("pi0", pi0),
        "fdr <= 0.2": ("local", pi0),
        "FDR <= 0.05": ("global", pi0),
    }
    rows = {}
    for name, (rule, proportion) in rules.items():
        called = discoveries(tested, rule=rule, cutoff=None, pi0=float(proportion))
        false = int(null[called].sum())
        true = int(called.sum()) - false
        rows[name] = {
            "cutoff": tested[called].max(initial=0),
            "fdp": false / max(true + false, 1),
            "sensitivity": true / max(len(null) - null.sum(), 1),
            "true": true,
            "false": false,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("rule")


def evaluate(fdr: ArrayLike, pi0: float, truth: Simulation) -> dict[str, float]:
    """All of the paper's metrics for one estimate. `fdr_rmse` is NaN where the true fdr is not known."""
    return {
        "fdr_rmse": np.nan if truth.fdr is None else fdr_rmse(fdr, truth.fdr),
        "tail_fdr_rmse": tail_fdr_rmse(fdr, truth.statistics, truth.non_null),
        "brier": brier_score(fdr, truth.non_null),
        "pr_auc": pr_auc(fdr, truth.non_null),
        "roc_auc": roc_auc(fdr, truth.non_null),
        "pi0": pi0,
    }


def _labelled(values: ArrayLike, non_null: ArrayLike) -> tuple[Floats, Floats]:
    """The values that are not NaN, and 1 for each null test among them."""
    vector, labels = as_vector(values, "estimates"), as_vector(non_null, "labels")
    if len(labels) != len(vector):
        raise ValueError(f"There are {len(vector)} tests, but {len(labels)} labels.")
    tested: Mask = ~np.isnan(vector)
    if not tested.any() or not np.isin(labels[tested], (0, 1)).all():
        raise ValueError("Each test needs a label: True where it is not null, False where it is.")
    return vector[tested], 1 - labels[tested]
