"""One repetition of a comparison: what it takes, and the discoveries that come of it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._pipeline import run
from .._settings import Settings, Stream
from .._types import FdrWarning, Floats, Mask, Refusal
from ..read import Source
from ..result import Result
from ..studies import PLANTED_SHARES

SCENARIOS = tuple(PLANTED_SHARES)
METHODS = ("fdrsafe", "padj")
#: The stated FDRs at which discoveries are counted.
_LEVELS = (0.01, 0.025, SUMMARY_LEVEL, 0.1, 0.15, 0.2)
#: A permutation can be confounded with a covariate, and is then drawn again.
_ATTEMPTS = 8
_Row = dict[str, Any]


class Trial(NamedTuple):
    """A permuted and thinned study. The results of its comparisons report `padj` and a fold change."""

    source: Source
    #: Groups × genes: the log2 fold changes that were planted.
    planted: np.ndarray
    #: For each group, the cells, samples or subjects on each side. A term without sides has them all on the first.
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


def repeat(plan: tuple[Experiment, Settings, int], case: tuple[str, int]) -> tuple[list[_Row], ...]:
    """For each group with an estimate: what was done, and each method's discoveries by level and by planted size."""
    (experiment, settings, seed), (scenario, repetition) = plan, case
    stream = np.random.SeedSequence(seed, spawn_key=(Stream.CHECK, SCENARIOS.index(scenario), repetition))
    trial, results = _first_estimable(experiment, settings, scenario, np.random.default_rng(stream))
    done, counted, by_size, least = [], [], [], settings.min_effect
    for group, result, planted, sizes in zip(experiment.sizes, results, trial.planted, trial.sizes, strict=True):
        if result.n_tests:
            labels = {"group": group, "scenario": scenario, "repetition": repetition}
            sides = {"n_group": sizes[0], "n_reference": sizes[1]}
            done.append(labels | sides | _what_was_done(trial.source, result) | _recovery(result, planted, least))
            adjusted = _adjusted(result, least)
            counted += [labels | each for each in _discoveries(adjusted, np.abs(planted) > least)]
            by_size += [{"group": group} | each for each in _found_by_size(adjusted, np.abs(planted))]
    return done, counted, by_size


def _first_estimable(
    experiment: Experiment, settings: Settings, scenario: str, rng: np.random.Generator
) -> tuple[Trial, list[Result]]:
    # Warnings about random labels say nothing of the user's result. Set here, the filter reaches workers too.
    warnings.filterwarnings("ignore", category=FdrWarning, module=__name__)
    for _ in range(_ATTEMPTS):
        try:
            trial = experiment.trial(scenario, rng)
            return trial, run(trial.source, settings, n_jobs=1, client=False, progress=False)
        except ValueError as error:
            refusal = error
    raise Refusal(f"With labels drawn at random, there is no estimate. {refusal}") from refusal


def _adjusted(result: Result, min_effect: float) -> dict[str, Floats]:
    """What each method's list is cut by."""
    padj = result.reported["padj"]
    if min_effect:
        # The custom is to cut the list by the test's own fold change.
        padj = np.where(np.abs(result.reported[result.diagnostics["fold_change"]]) > min_effect, padj, np.nan)
    return dict(zip(METHODS, (result.qvalue, padj), strict=True))


def _discoveries(adjusted: Mapping[str, Floats], is_true: Mask) -> Iterator[_Row]:
    for method, level in product(METHODS, _LEVELS):
        true, false = (int(np.sum(adjusted[method][genes] <= level)) for genes in (is_true, ~is_true))
        counts = {"true": true, "false": false, "fdp": false / max(true + false, 1), "planted": int(is_true.sum())}
        yield {"method": method, "level": level} | counts


def _found_by_size(adjusted: Mapping[str, Floats], sizes: Floats) -> Iterator[_Row]:
    """Each bin is √2 times as large as the last, which suits a slope in any unit too. `size` is its middle."""
    changed = np.flatnonzero(sizes)
    bins = np.floor(2 * np.log2(sizes[changed]))
    for method, each in product(METHODS, np.unique(bins)):
        found = adjusted[method][changed[bins == each]] <= SUMMARY_LEVEL
        yield {"method": method, "size": 2 ** (each / 2 + 0.25), "planted": len(found), "found": int(found.sum())}


def _what_was_done(source: Source, result: Result) -> _Row:
    """As the pipeline itself tells it, so that the user can hold it against their own run."""
    study, contrast, facts = source.study, source.comparisons[0].contrast, result.diagnostics
    assert study is not None
    names = [name for name in study.variables if contrast is None or name not in contrast.variables]
    if study.columns is not None:
        is_tested = contrast is not None and contrast.weights is not None and contrast.weights != 0
        names += list(study.columns.columns[(study.columns.nunique() > 1).to_numpy() > is_tested])
    return {
        "design": facts["calibration"],
        "adjusted_for": ", ".join(dict.fromkeys(map(str, names))),
        "covariate": "" if result.covariate is None else facts["covariate"],
        "sharing": facts.get("sharing", ""),
        "depth_ratio": facts.get("depth_ratio", np.nan),
    }


def _recovery(result: Result, planted: Floats, min_effect: float) -> _Row:
    """How many changes there were to find, how large they came out, and how wide the other genes' z is."""
    is_true, null = np.abs(planted) > min_effect, result.z[(planted == 0) & np.isfinite(result.z)]
    own = result.reported.get(result.diagnostics["fold_change"], np.full(len(planted), np.nan))
    ratios = pd.DataFrame({"effect_ratio": result.effect, "fold_change_ratio": own})[is_true]
    return {
        "n_planted": np.count_nonzero(planted),
        "n_true": int(is_true.sum()),
        "n_discoveries": result.n_discoveries,
        **{str(name): (each / planted[is_true]).dropna().median() for name, each in ratios.items()},
        "null_sd": float(np.sqrt(np.mean(null**2))) if len(null) else np.nan,
    }
