"""From the user's object to the stored table."""

import warnings
from collections.abc import Mapping
from itertools import chain, product
from typing import Any, NamedTuple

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
_BY_SIZE = ["group", "method", "size", "planted", "found"]
#: From here on, worker processes repay the seconds that they take to start.
_MANY_REPETITIONS = 60


class _Checked(NamedTuple):
    """One group's repetitions, their discoveries by level and by size, and its row of the summary."""

    repetitions: pd.DataFrame
    curves: pd.DataFrame
    power: pd.DataFrame
    summary: dict[str, Any]


def run_check(data: Any, key: str | None, **arguments: Any) -> tuple[pd.DataFrame, str]:
    """The table, once it is stored, and the verdict."""
    options = recall(data, key, **arguments)
    read = read_samples if options.compared else read_deseq if is_a(data, "DeseqStats") else read_cells
    source, groups, experiments = read(data, options)
    target = CheckTarget.check(data, source, options.key)
    engine, cases = Engine(**options.workers), list(product(SCENARIOS, range(options.n_repetitions)))
    slow = is_a(data, "DeseqStats") or len(cases) * len(source.comparisons) >= _MANY_REPETITIONS
    local: Local = "processes" if slow else "threads"

    def check_together(_: None, labels: tuple[str, ...]) -> dict[str, _Checked | str]:
        try:
            experiment = experiments[labels]()
            found = engine.map(
                repeat, (experiment, options.settings, options.seed), cases, label="checking", local=local
            )
        except Refusal as refusal:
            return dict.fromkeys(labels, str(refusal))
        parts = zip(zip(*found, strict=True), (None, None, _BY_SIZE), strict=True)
        tables = [pd.DataFrame(list(chain(*rows)), columns=columns) for rows, columns in parts]
        return {each: _outcome(each, tables, experiment, options) for each in labels}

    with warnings.catch_warnings():
        outer = engine if len(experiments) > 1 else Engine()
        parts = outer.map(check_together, None, list(experiments), label="groups to check", local="here")
    outcomes = {group: outcome for part in parts for group, outcome in part.items()}
    done = _without_refused({group: outcomes[group] for group in groups})

    repetitions, curves, power = (_stacked([each[part] for each in done.values()]) for part in (0, 1, 2))
    table = curves.loc[curves["level"] == SUMMARY_LEVEL, [*_COLUMNS, "planted"]].reset_index(drop=True)
    by, summaries = options.permuted_by, {group: each.summary for group, each in done.items()}
    drawn = {"n_repetitions": options.n_repetitions, "labels_by": by or "", "labels_seed": str(options.seed)}
    tables = {"check": table, "curves": curves[[*_COLUMNS, "level"]], "repetitions": repetitions, "power": power}
    stored = target.write(options.settings, drawn, summaries, tables)
    advice = f"Pass sample_key={by!r} to tl.{source.call}." if by and by != options.sample_key else ""
    return table.copy(), verdict(table, stored["groups"], advice, as_run=options.has_run)


def _outcome(group: str, tables: list[pd.DataFrame], experiment: Experiment, options: Options) -> _Checked | str:
    """The group's part of the `tables`, or why it cannot be checked."""
    if group in experiment.refused:
        return experiment.refused[group]
    done, counted, by_size = (table[table["group"] == group] for table in tables)
    if done["scenario"].nunique() < len(SCENARIOS):
        return "With labels drawn at random, too few of its donors or genes are left for an estimate."
    stated, least = counted[counted["level"] == SUMMARY_LEVEL], options.settings.min_effect
    how = (
        experiment.how,
        "the groups share" if options.settings.share and len(experiment.sizes) > 1 else "",
        f"true only beyond a log2 fold change of {least:g}, where padj's list is cut too" if least else "",
    )
    summary = {
        **dict(zip(("n_group", "n_reference"), experiment.sizes[group], strict=True)),
        **{f"{name}_used": round(done[name].mean()) for name in ("n_group", "n_reference")},
        "unit": experiment.counted,
        "how": "; ".join(filter(None, how)),
        "design": done["design"].mode()[0],
        **{method: grade(stated[stated["method"] == method]) for method in METHODS},
    }
    return _Checked(done, counted, by_size.groupby(_BY_SIZE[:3], as_index=False).sum(), summary)


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """With text as categories, in the order of appearance."""
    table = pd.concat(parts, ignore_index=True)
    for name, column in table.select_dtypes(exclude="number").items():
        table[name] = pd.Categorical(column, pd.Index(list(column.unique()), dtype=object))
    return table


def _without_refused(outcomes: Mapping[str, _Checked | str]) -> dict[str, _Checked]:
    """Warn of the groups that could not be checked, or refuse if that is all of them."""
    refused = {group: reason for group, reason in outcomes.items() if isinstance(reason, str)}
    for reason in dict.fromkeys(refused.values()):
        message = f"{listing((group for group in refused if refused[group] == reason), 5)} cannot be checked. {reason}"
        if len(refused) == len(outcomes):
            raise ValueError(message)
        warnings.warn(message, FdrWarning, stacklevel=4)
    return {group: outcome for group, outcome in outcomes.items() if not isinstance(outcome, str)}
