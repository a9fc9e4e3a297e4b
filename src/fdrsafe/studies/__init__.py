"""The paper's simulations, metrics and comparison methods, for checking estimates against known truth."""

from ._methods import Estimate, ablations, baselines, compare, oracles
from ._metrics import (
    brier_score,
    classification,
    empirical_tail_fdr,
    evaluate,
    fdr_rmse,
    global_calibration,
    local_calibration,
    pr_auc,
    roc_auc,
    tail_fdr_rmse,
)
from ._planting import PLANTED_SHARES, plant
from ._simulations import SCENARIOS, Simulation, asymmetric, correlated, scenario, symmetric

__all__ = [
    "PLANTED_SHARES",
    "SCENARIOS",
    "Estimate",
    "Simulation",
    "ablations",
    "asymmetric",
    "baselines",
    "brier_score",
    "classification",
    "compare",
    "correlated",
    "empirical_tail_fdr",
    "evaluate",
    "fdr_rmse",
    "global_calibration",
    "local_calibration",
    "oracles",
    "plant",
    "pr_auc",
    "roc_auc",
    "scenario",
    "symmetric",
    "tail_fdr_rmse",
]
