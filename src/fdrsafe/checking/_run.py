"""From the user's object to the stored table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._settings import Seed, as_count, as_seed
from .._types import FdrWarning
from ..engine import Engine, Local
from ..sources import (
    Columns,
    Comparison,
    Source,
    is_a,
    listing,
    read_anndata,
    read_deseq_stats,
    with_counts,
    with_replicates,
)
from ..storage import CheckTarget
from ._reading import CellReader, find_counts
from ._recall import Recalled, recall
from ._samples import read_condition
from ._trials import METHODS, SCENARIOS, Plan, Repeatable, UncheckableError, repeat
from ._verdict import grade, verdict

_COLUMNS = ["group", "scenario", "repetition", "method", "true", "false", "fdp"]
#: From here on, worker processes repay the seconds that they take to start.
_MANY_REPETITIONS = 60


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
    max_cells, max_genes, seed = (
        as_count("max_cells", max_cells, 20),
        as_count("max_genes", max_genes, 200),
        as_seed(rng),
    )
    if normalize is not None and not callable(normalize):
        raise TypeError(f"`normalize` must be a function, not {normalize!r}.")
    run = recall(data, key, key_added, sample_key, defaults, options)
    source, read = _read(data, run, groups, normalize=normalize, limits=(max_cells, max_genes), seed=seed)
    target = CheckTarget.check(data, source, run.key)
    engine = Engine(**run.workers)
    slow = is_a(data, "DeseqStats") or len(cases) * len(source.comparisons) >= _MANY_REPETITIONS
    local: Local = "processes" if slow else "threads"

    def check_one(_: None, comparison: Comparison) -> tuple[pd.DataFrame, dict[str, Any]] | str:
        try:
            repeatable = read(comparison)
            found = engine.map(repeat, Plan(repeatable, run.settings, seed), cases, label="checking", local=local)
        except UncheckableError as error:
            return str(error)
        counted = pd.DataFrame([row for rows in found for row in rows]).assign(group=comparison.group)
        return counted, _summary(counted, repeatable)

    # Groups take turns, so that the counts of only one are in memory.
    with warnings.catch_warnings():
        outer = engine if len(source.comparisons) > 1 else Engine()
        outcomes = outer.map(check_one, None, source.comparisons, label="groups to check", local="here")
    done = _without_refused(dict(zip((each.group for each in source.comparisons), outcomes, strict=True)))

    counted = pd.concat([rows for rows, _ in done.values()], ignore_index=True)
    for name, values in (("group", done), ("scenario", SCENARIOS), ("method", METHODS)):
        counted[name] = pd.Categorical(counted[name], pd.Index(list(values), dtype=object))
    table = counted.loc[counted["level"] == SUMMARY_LEVEL, _COLUMNS].reset_index(drop=True)
    drawn = {"n_repetitions": n_repetitions, "labels_by": run.dealt_by or "", "labels_seed": str(seed)}
    summaries = {group: summary for group, (_, summary) in done.items()}
    stored = target.write(run.settings, drawn, summaries, table, counted[[*_COLUMNS, "level"]])
    advice = f"Pass sample_key={run.dealt_by!r} to tl.fdr." if run.dealt_by and source.donors is None else ""
    return table.copy(), verdict(table, stored["groups"], advice, as_run=run.stored)


def _read(
    data: Any, run: Recalled, groups: Any, *, normalize: Any, limits: tuple[int, int], seed: int
) -> tuple[Source, Callable[[Comparison], Repeatable]]:
    """The source as `tl.fdr` reads it, and what gives a comparison's counts."""
    replicates = partial(with_replicates, data=data, contrast=None)
    if is_a(data, "DeseqStats"):
        if run.dealt_by or run.adjust_for or normalize is not None:
            raise ValueError(
                "A DeseqStats has its own design and size factors, so it takes no `sample_key`, `adjust_for` or "
                "`normalize`."
            )
        source = read_deseq_stats(data, Columns(), groups=groups, covariate=run.covariate)
        return with_counts(source, data, run.counts_layer), partial(
            read_condition, data, use_counts=run.counts_layer is None, max_genes=limits[1], seed=seed
        )
    source = read_anndata(data, run.source_key, Columns(), groups=groups, covariate=run.covariate)
    if not source.test:
        raise ValueError(
            f"{source.key!r} is a table, and the test that made it cannot be run again from here. The check takes the "
            "results of rank_genes_groups, or a DeseqStats."
        )
    labelled = replicates(source, sample_key=run.dealt_by, adjust_for=None)
    # Labels that are drawn by cell hide what nested samples do, so the caution about those must not get lost.
    added = {caution for each in labelled.comparisons for caution in each.cautions}
    for caution in sorted(added.difference(*(each.cautions for each in source.comparisons))):
        warnings.warn(f"Labels are drawn by cell, which hides this: {caution}", FdrWarning, stacklevel=4)
    source = replicates(source, sample_key=run.replicates or False, adjust_for=run.adjust_for)
    source = with_counts(source, data, run.counts_layer)
    matrix = find_counts(source, Engine(**run.workers))
    return source, CellReader(
        data, source, matrix, run.dealt_by or None, labelled.donors, normalize, limits[0], seed
    ).read


def _summary(counted: pd.DataFrame, repeatable: Repeatable) -> dict[str, Any]:
    stated = counted[counted["level"] == SUMMARY_LEVEL]
    return {
        **dict(zip(("n_group", "n_reference"), repeatable.sizes, strict=True)),
        **{f"{name}_used": round(counted[name].mean()) for name in ("n_group", "n_reference")},
        "unit": repeatable.unit,
        "how": repeatable.how,
        **{method: grade(stated[stated["method"] == method]) for method in METHODS},
    }


def _without_refused(outcomes: Mapping[str, Any]) -> dict[str, Any]:
    """Warn of the groups that could not be checked, or refuse if that is all of them."""
    refused = {group: reason for group, reason in outcomes.items() if isinstance(reason, str)}
    for reason in dict.fromkeys(refused.values()):
        message = f"{listing((group for group in refused if refused[group] == reason), 5)} cannot be checked. {reason}"
        if len(refused) == len(outcomes):
            raise ValueError(message)
        warnings.warn(message, FdrWarning, stacklevel=4)
    return {group: outcome for group, outcome in outcomes.items() if group not in refused}
