"""From the user's object to the stored table."""

import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._lazy import is_a
from .._messages import listing
from .._types import FdrWarning, Refusal
from ..engine import Engine, Local
from ..storage import CheckTarget
from ._cells import read_cells
from ._deseq import read_deseq
from ._options import Options, recall
from ._repetition import METHODS, SCENARIOS, Experiment, repeat
from ._samples import read_samples
from ._verdict import grade, verdict

_COLUMNS = ["group", "scenario", "repetition", "method", "true", "false", "fdp"]
#: From here on, worker processes repay the seconds that they take to start.
_MANY_REPETITIONS = 60
#: A group's counts of discoveries and their summary, or why it cannot be checked.
_Outcome = tuple[pd.DataFrame, dict[str, Any]] | str


def run_check(data: Any, key: str | None, **arguments: Any) -> tuple[pd.DataFrame, str]:
    """The table, once it is stored, and the verdict."""
    options = recall(data, key, **arguments)
    read = read_samples if options.compared else read_deseq if is_a(data, "DeseqStats") else read_cells
    source, groups, experiments = read(data, options)
    target = CheckTarget.check(data, source, options.key)
    engine, cases = Engine(**options.workers), list(product(SCENARIOS, range(options.n_repetitions)))
    slow = is_a(data, "DeseqStats") or len(cases) * len(source.comparisons) >= _MANY_REPETITIONS
    local: Local = "processes" if slow else "threads"

    def check_together(_: None, labels: tuple[str, ...]) -> dict[str, _Outcome]:
        try:
            experiment = experiments[labels]()
            found = engine.map(
                repeat, (experiment, options.settings, options.seed), cases, label="checking", local=local
            )
        except Refusal as refusal:
            return dict.fromkeys(labels, str(refusal))
        counted = pd.DataFrame([row for rows in found for row in rows])
        return {each: _outcome(each, counted[counted["group"] == each], experiment, options) for each in labels}

    with warnings.catch_warnings():
        outer = engine if len(experiments) > 1 else Engine()
        parts = outer.map(check_together, None, list(experiments), label="groups to check", local="here")
    outcomes = {group: outcome for part in parts for group, outcome in part.items()}
    done = _without_refused({group: outcomes[group] for group in groups})

    counted = pd.concat([rows for rows, _ in done.values()], ignore_index=True)
    for name, values in (("group", done), ("scenario", SCENARIOS), ("method", METHODS)):
        counted[name] = pd.Categorical(counted[name], pd.Index(list(values), dtype=object))
    table = counted.loc[counted["level"] == SUMMARY_LEVEL, _COLUMNS].reset_index(drop=True)
    by, summaries = options.permuted_by, {group: summary for group, (_, summary) in done.items()}
    drawn = {"n_repetitions": options.n_repetitions, "labels_by": by or "", "labels_seed": str(options.seed)}
    stored = target.write(options.settings, drawn, summaries, table, counted[[*_COLUMNS, "level"]])
    advice = f"Pass sample_key={by!r} to tl.{source.call}." if by and by != options.sample_key else ""
    return table.copy(), verdict(table, stored["groups"], advice, as_run=options.has_run)


def _outcome(group: str, counted: pd.DataFrame, experiment: Experiment, options: Options) -> _Outcome:
    if group in experiment.refused:
        return experiment.refused[group]
    if counted["scenario"].nunique() < len(SCENARIOS):
        return "With labels drawn at random, too few of its donors or genes are left for an estimate."
    stated, least = counted[counted["level"] == SUMMARY_LEVEL], options.settings.min_effect
    how = (
        experiment.how,
        "the groups share" if options.settings.share and len(experiment.sizes) > 1 else "",
        f"true only beyond a log2 fold change of {least:g}, where padj's list is cut too" if least else "",
    )
    return counted, {
        **dict(zip(("n_group", "n_reference"), experiment.sizes[group], strict=True)),
        **{f"{name}_used": round(counted[name].mean()) for name in ("n_group", "n_reference")},
        "unit": experiment.counted,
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
