"""One repetition of a comparison: what it takes, and the discoveries that come of it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._decisions import SUMMARY_LEVEL
from .._pipeline import run
from .._settings import Settings, Stream
from .._types import FdrWarning, Refusal
from ..read import Source
from ..result import Result
from ..studies import PLANTED_SHARES

SCENARIOS = tuple(PLANTED_SHARES)
METHODS = ("fdrsafe", "padj")
#: The stated FDRs at which discoveries are counted.
_LEVELS = (0.01, 0.025, SUMMARY_LEVEL, 0.1, 0.15, 0.2)
#: A permutation can be confounded with a covariate, and is then drawn again.
_ATTEMPTS = 8


class Trial(NamedTuple):
    """A permuted and thinned study. The results of its comparisons report `padj` and a fold change."""

    source: Source
    #: Groups × genes: the log2 fold changes that were planted.
    planted: np.ndarray
    #: For each group, the cells, samples or subjects on each side.
    sizes: list[tuple[int, int]]


@dataclass(frozen=True, kw_only=True)
class Experiment(ABC):
    """The counts behind one comparison, or several that are made together, and how they were tested."""

    #: What is counted on the sides, and how many the user's comparisons have, in a trial's order.
    counted: str
    sizes: Mapping[str, tuple[float, float]]
    #: How labels are permuted and which counts are used, in words.
    how: str
    #: Why some groups cannot take part.
    refused: Mapping[str, str] = field(default_factory=dict)

    @abstractmethod
    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        """Permute the labels, thin the counts as the scenario says, and run the user's test."""


#: The source as the run read it, the groups to report on, and the experiment of each set of groups. Each is made when
#: its turn comes, so that the counts of only one are in memory.
Reading = tuple[Source, list[str], Mapping[tuple[str, ...], Callable[[], Experiment]]]


def repeat(plan: tuple[Experiment, Settings, int], case: tuple[str, int]) -> list[dict[str, object]]:
    """A row for each group with an estimate, method and level, for this scenario and repetition."""
    (experiment, settings, seed), (scenario, repetition) = plan, case
    stream = np.random.SeedSequence(seed, spawn_key=(Stream.CHECK, SCENARIOS.index(scenario), repetition))
    trial, results = _first_estimable(experiment, settings, scenario, np.random.default_rng(stream))
    rows, least = [], settings.min_effect
    for group, result, planted, sizes in zip(experiment.sizes, results, trial.planted, trial.sizes, strict=True):
        if not result.n_tests:
            continue
        labels = {"group": group, "scenario": scenario, "repetition": repetition}
        labels |= {"n_group": sizes[0], "n_reference": sizes[1]}
        is_true, padj = np.abs(planted) > least, result.reported["padj"]
        if least:
            # The custom is to cut the list by the test's own fold change.
            padj = np.where(np.abs(result.reported[result.diagnostics["fold_change"]]) > least, padj, np.nan)
        for method, adjusted in zip(METHODS, (result.qvalue, padj), strict=True):
            for level in _LEVELS:
                true, false = (int(np.sum(adjusted[genes] <= level)) for genes in (is_true, ~is_true))
                tally = {"true": true, "false": false, "fdp": false / max(true + false, 1)}
                rows.append(labels | {"method": method, "level": level} | tally)
    return rows


def _first_estimable(
    experiment: Experiment, settings: Settings, scenario: str, rng: np.random.Generator
) -> tuple[Trial, list[Result]]:
    # Warnings about random labels say nothing of the user's result. Set here, the filter reaches workers too.
    warnings.filterwarnings("ignore", category=FdrWarning, module=__name__)
    for _ in range(_ATTEMPTS):
        trial = experiment.trial(scenario, rng)
        try:
            return trial, run(trial.source, settings, n_jobs=1, client=False, progress=False)
        except ValueError as error:
            refusal = error
    raise Refusal(f"With labels drawn at random, there is no estimate. {refusal}") from refusal
