"""One repetition of a comparison: what it takes, and the discoveries that come of it."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._decisions import SUMMARY_LEVEL
from .._pipeline import run
from .._settings import Settings, Stream
from .._types import FdrWarning, Floats, Mask
from ..sources import Source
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
    """A tested comparison of random labels."""

    source: Source
    padj: Floats
    changed: Mask
    #: The cells or samples on each side.
    sizes: tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Repeatable(ABC):
    """The counts behind one comparison, and how they were tested."""

    #: What the rows are, and how many stand on each side of the user's comparison.
    unit: str
    sizes: tuple[int, int]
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
    """A row for each method and level, for this scenario and repetition."""
    scenario, repetition = case
    stream = np.random.SeedSequence(plan.seed, spawn_key=(Stream.CHECK, SCENARIOS.index(scenario), repetition))
    trial, qvalue = _first_estimable(plan, scenario, np.random.default_rng(stream))
    labels = {"scenario": scenario, "repetition": repetition, "n_group": trial.sizes[0], "n_reference": trial.sizes[1]}
    return [
        labels | {"method": method, "level": level} | _tally(trial.changed[adjusted <= level])
        for method, adjusted in zip(METHODS, (qvalue, trial.padj), strict=True)
        for level in LEVELS
    ]


def _first_estimable(plan: Plan, scenario: str, rng: np.random.Generator) -> tuple[Trial, Floats]:
    # Warnings about random labels say nothing of the user's result. Set here, the filter reaches workers too.
    warnings.filterwarnings("ignore", category=FdrWarning, module=__name__)
    for _ in range(_ATTEMPTS):
        trial = plan.repeatable.trial(scenario, rng)
        try:
            return trial, run(trial.source, plan.settings, n_jobs=1, client=False, progress=False)[0].qvalue
        except ValueError as error:
            refusal = error
    raise UncheckableError(f"With labels drawn at random, there is no estimate. {refusal}") from refusal


def _tally(changed: Mask) -> dict[str, object]:
    true, false = int(changed.sum()), int((~changed).sum())
    return {"true": true, "false": false, "fdp": false / max(true + false, 1)}
