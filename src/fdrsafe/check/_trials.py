"""One repetition of a comparison: what it takes, and the discoveries that come of it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._decisions import SUMMARY_LEVEL
from .._pipeline import run
from .._settings import Settings, Stream
from .._types import FdrWarning, Floats, Mask
from ..read import Source
from ..result import Result
from ..studies import PLANTED_SHARES

SCENARIOS = tuple(PLANTED_SHARES)
METHODS = ("fdrsafe", "padj")
#: The stated FDRs at which discoveries are counted.
LEVELS = (0.01, 0.025, SUMMARY_LEVEL, 0.1, 0.15, 0.2)
#: Random labels can be confounded with a covariate, and are then drawn again.
_ATTEMPTS = 8


class UncheckableError(ValueError):
    """One comparison cannot be repeated, although others of its source may."""


class Trial(NamedTuple):
    """Comparisons of random labels. Their results report `padj` and a fold change."""

    source: Source
    #: Groups × genes: the log2 fold changes that were planted.
    planted: np.ndarray
    #: For each group, the cells, samples or donors on each side.
    sizes: list[tuple[int, int]]


@dataclass(frozen=True, kw_only=True)
class Repeatable(ABC):
    """The counts behind one comparison, or several that are made together, and how they were tested."""

    #: What the rows are, and how many stand on each side of the user's comparisons, in a trial's order.
    unit: str
    sizes: Mapping[str, tuple[float, float]]
    #: How labels are drawn and which counts are used, in words.
    how: str

    @abstractmethod
    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        """Draw labels, plant the scenario's signal, and run the user's test."""


class Plan(NamedTuple):
    """What all repetitions of one comparison share."""

    repeatable: Repeatable
    settings: Settings
    seed: int


def repeat(plan: Plan, case: tuple[str, int]) -> list[dict[str, object]]:
    """A row for each group with an estimate, method and level, for this scenario and repetition."""
    scenario, repetition = case
    stream = np.random.SeedSequence(plan.seed, spawn_key=(Stream.CHECK, SCENARIOS.index(scenario), repetition))
    trial, results = _first_estimable(plan, scenario, np.random.default_rng(stream))
    rows, least = [], plan.settings.min_effect
    for group, result, planted, sizes in zip(plan.repeatable.sizes, results, trial.planted, trial.sizes, strict=True):
        if not result.n_tests:
            continue
        labels = {"group": group, "scenario": scenario, "repetition": repetition}
        labels |= {"n_group": sizes[0], "n_reference": sizes[1]}
        rows += [
            labels | {"method": method, "level": level} | _tally(np.abs(planted[adjusted <= level]) > least)
            for method, adjusted in zip(METHODS, (result.qvalue, _padj(result, least)), strict=True)
            for level in LEVELS
        ]
    return rows


def _padj(result: Result, min_effect: float) -> Floats:
    """With a threshold, the list is cut by the test's own fold change, as is the custom."""
    padj = result.reported["padj"]
    if not min_effect:
        return padj
    return np.where(np.abs(result.reported[result.diagnostics["fold_change"]]) > min_effect, padj, np.nan)


def _first_estimable(plan: Plan, scenario: str, rng: np.random.Generator) -> tuple[Trial, list[Result]]:
    # Warnings about random labels say nothing of the user's result. Set here, the filter reaches workers too.
    warnings.filterwarnings("ignore", category=FdrWarning, module=__name__)
    for _ in range(_ATTEMPTS):
        trial = plan.repeatable.trial(scenario, rng)
        try:
            return trial, run(trial.source, plan.settings, n_jobs=1, client=False, progress=False)
        except ValueError as error:
            refusal = error
    raise UncheckableError(f"With labels drawn at random, there is no estimate. {refusal}") from refusal


def _tally(changed: Mask) -> dict[str, object]:
    true, false = int(changed.sum()), int((~changed).sum())
    return {"true": true, "false": false, "fdp": false / max(true + false, 1)}
