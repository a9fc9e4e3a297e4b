"""From the user's object to the stored table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._lazy import is_a
from .._messages import listing
from .._settings import Seed, Settings, as_count, as_seed
from .._types import FdrWarning
from ..engine import Engine, Local
from ..storage import CheckTarget
from ._recall import recall
from ._subjects import Choices, read_subject
from ._trials import METHODS, SCENARIOS, Plan, Repeatable, UncheckableError, repeat
from ._verdict import grade, verdict

_COLUMNS = ["group", "scenario", "repetition", "method", "true", "false", "fdp"]
#: From here on, worker processes repay the seconds that they take to start.
_MANY_REPETITIONS = 60
#: A group's counts of discoveries and their summary, or why it cannot be checked.
_Outcome = tuple[pd.DataFrame, dict[str, Any]] | str


def run_check(
    data: Any,
    key: str | None,
    *,
    groups: Iterable[str] | str | None,
    sample_key: str | bool | None,
    n_repetitions: int,
    max_cells: int,
    max_genes: int,
    normalize: Callable[[Any], object] | None,
    rng: Seed,
    key_added: str | None,
    defaults: Mapping[str, Any],
    options: Mapping[str, Any],
) -> tuple[pd.DataFrame, str]:
    """The table, once it is stored, and the verdict. `options` are the user's, and `defaults` those of `tl.fdr`."""
    cases = list(product(SCENARIOS, range(as_count("n_repetitions", n_repetitions, 1))))
    limits = as_count("max_cells", max_cells, 20), as_count("max_genes", max_genes, 200)
    seed = as_seed(rng)
    if normalize is not None and not callable(normalize):
        raise TypeError(f"`normalize` must be a function, not {normalize!r}.")
    run = recall(data, key, key_added, sample_key, defaults, options)
    source, wanted, readers, refused = read_subject(data, run, Choices(groups, normalize, *limits, seed))
    target = CheckTarget.check(data, source, run.key)
    engine = Engine(**run.workers)
    slow = is_a(data, "DeseqStats") or len(cases) * len(source.comparisons) >= _MANY_REPETITIONS
    local: Local = "processes" if slow else "threads"

    def check_together(_: None, labels: tuple[str, ...]) -> dict[str, _Outcome]:
        try:
            repeatable = readers[labels]()
            found = engine.map(repeat, Plan(repeatable, run.settings, seed), cases, label="checking", local=local)
        except UncheckableError as error:
            return dict.fromkeys(labels, str(error))
        counted = pd.DataFrame([row for rows in found for row in rows])
        return {each: _outcome(counted[counted["group"] == each], repeatable, run.settings) for each in labels}

    outcomes: dict[str, _Outcome] = dict(refused)
    with warnings.catch_warnings():
        outer = engine if len(readers) > 1 else Engine()
        for part in outer.map(check_together, None, list(readers), label="groups to check", local="here"):
            outcomes |= part
    done = _without_refused({group: outcomes[group] for group in wanted})

    counted = pd.concat([rows for rows, _ in done.values()], ignore_index=True)
    for name, values in (("group", done), ("scenario", SCENARIOS), ("method", METHODS)):
        counted[name] = pd.Categorical(counted[name], pd.Index(list(values), dtype=object))
    table = counted.loc[counted["level"] == SUMMARY_LEVEL, _COLUMNS].reset_index(drop=True)
    drawn = {"n_repetitions": n_repetitions, "labels_by": run.dealt_by or "", "labels_seed": str(seed)}
    summaries = {group: summary for group, (_, summary) in done.items()}
    stored = target.write(run.settings, drawn, summaries, table, counted[[*_COLUMNS, "level"]])
    advice = (
        f"Pass sample_key={run.dealt_by!r} to {run.caller}."
        if run.dealt_by not in (None, False, run.replicates)
        else ""
    )
    return table.copy(), verdict(table, stored["groups"], advice, as_run=run.stored)


def _outcome(counted: pd.DataFrame, repeatable: Repeatable, settings: Settings) -> _Outcome:
    if counted["scenario"].nunique() < len(SCENARIOS):
        return "With labels drawn at random, too few of its donors or genes are left for an estimate."
    stated, least = counted[counted["level"] == SUMMARY_LEVEL], settings.min_effect
    how = (
        repeatable.how,
        "the groups share" if settings.share and len(repeatable.sizes) > 1 else "",
        f"true only beyond a log2 fold change of {least:g}, where padj's list is cut too" if least else "",
    )
    return counted, {
        **dict(zip(("n_group", "n_reference"), repeatable.sizes[counted["group"].iloc[0]], strict=True)),
        **{f"{name}_used": round(counted[name].mean()) for name in ("n_group", "n_reference")},
        "unit": repeatable.unit,
        "how": "; ".join(filter(None, how)),
        **{method: grade(stated[stated["method"] == method]) for method in METHODS},
    }


def _without_refused(outcomes: Mapping[str, _Outcome]) -> dict[str, tuple[pd.DataFrame, dict[str, Any]]]:
    """Warn of the groups that could not be checked, or refuse if that is all of them."""
    refused = {group: reason for group, reason in outcomes.items() if isinstance(reason, str)}
    for reason in dict.fromkeys(refused.values()):
        message = f"{listing((group for group in refused if refused[group] == reason), 5)} cannot be checked. {reason}"
        if len(refused) == len(outcomes):
            raise ValueError(message)
        warnings.warn(message, FdrWarning, stacklevel=4)
    return {group: outcome for group, outcome in outcomes.items() if not isinstance(outcome, str)}
