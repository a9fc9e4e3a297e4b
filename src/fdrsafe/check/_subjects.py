"""What there is to check: scanpy's results, a DeseqStats, or a run of `tl.compare`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from .._lazy import is_a
from .._messages import choose_groups
from .._types import FdrWarning
from ..engine import Engine
from ..read import Source, read_anndata, read_conditions, read_deseq_stats, read_labels, with_study
from ..read.tables import Columns
from ._pseudobulks import read_pseudobulks
from ._reading import CellReader, counts_behind
from ._recall import Recalled
from ._samples import read_samples
from ._trials import Repeatable


class Choices(NamedTuple):
    """The check's own options."""

    groups: Any
    normalize: Callable[[Any], object] | None
    max_cells: int
    max_genes: int
    seed: int


class Subject(NamedTuple):
    """The source as the run reads it, and how to repeat it."""

    source: Source
    #: The groups to report on.
    groups: list[str]
    #: For each set of groups that are repeated together, what gives their counts.
    readers: Mapping[tuple[str, ...], Callable[[], Repeatable]]
    #: Why some groups are in no set.
    refused: Mapping[str, str]


def read_subject(data: Any, run: Recalled, choices: Choices) -> Subject:
    if run.compared is not None:
        return _of_compare(data, run, choices)
    return (_of_deseq_stats if is_a(data, "DeseqStats") else _of_ranking)(data, run, choices)


def _of_compare(adata: Any, run: Recalled, choices: Choices) -> Subject:
    assert run.compared is not None
    if choices.normalize is not None or not run.dealt_by:
        raise ValueError(
            "tl.compare tests sums of counts by donor, so its check takes no `normalize` or sample_key=False."
        )
    arguments = {**run.compared, "adjust_for": run.adjust_for, "covariate": run.covariate}
    if (stored := arguments["groups"]) is not None and not run.settings.share:
        arguments["groups"] = choose_groups(stored, choices.groups)
    source = read_conditions(adata, sample_key=run.replicates, counts_layer=run.counts_layer, **arguments)
    groups = choose_groups([each.group for each in source.comparisons], choices.groups)
    dealt_by = read_labels(adata.obs, run.dealt_by, "sample_key").codes
    sums, refused = read_pseudobulks(
        source, dealt_by, run.dealt_by, Engine(**run.workers), max_genes=choices.max_genes, seed=choices.seed
    )
    return Subject(source, groups, {tuple(sums.sizes): lambda: sums}, refused)


def _of_deseq_stats(stats: Any, run: Recalled, choices: Choices) -> Subject:
    if run.adjust_for or choices.normalize is not None:
        raise ValueError(
            "A DeseqStats has its own design and size factors, so it takes no `adjust_for` or `normalize`."
        )
    source = read_deseq_stats(stats, Columns(), groups=choices.groups, covariate=run.covariate)
    if run.dealt_by != run.replicates:
        # For its refusals.
        with_study(source, stats, sample_key=run.dealt_by)
    source = with_study(source, stats, sample_key=run.replicates, counts_layer=run.counts_layer)
    return _one_by_one(source, partial(read_samples, stats, run=run, max_genes=choices.max_genes, seed=choices.seed))


def _of_ranking(adata: Any, run: Recalled, choices: Choices) -> Subject:
    source = read_anndata(adata, run.source_key, Columns(), groups=choices.groups, covariate=run.covariate)
    if not source.test:
        raise ValueError(
            f"{source.key!r} is a table, and the test that made it cannot be run again from here. The check takes the "
            "results of rank_genes_groups or of tl.compare, or a DeseqStats."
        )
    labelled = with_study(source, adata, sample_key=run.dealt_by)
    # Labels that are drawn by cell hide what nested samples do, so the caution about those must not get lost.
    added = {caution for each in labelled.comparisons for caution in each.cautions}
    for caution in sorted(added.difference(*(each.cautions for each in source.comparisons))):
        warnings.warn(f"Labels are drawn by cell, which hides this: {caution}", FdrWarning, stacklevel=5)
    source = with_study(
        source, adata, sample_key=run.replicates or False, adjust_for=run.adjust_for, counts_layer=run.counts_layer
    )
    dealt_by = read_labels(adata.obs, run.dealt_by, "sample_key").codes if run.dealt_by else None
    counts, tested = counts_behind(source, Engine(**run.workers))
    reader = CellReader(
        adata,
        source,
        counts,
        tested,
        run.dealt_by or None,
        dealt_by,
        choices.normalize,
        choices.max_cells,
        choices.seed,
    )
    return _one_by_one(source, reader.read)


def _one_by_one(source: Source, read: Callable[..., Repeatable]) -> Subject:
    """Groups take turns, so that the counts of only one are in memory."""
    readers: dict[tuple[str, ...], Any] = {(each.group,): partial(read, each) for each in source.comparisons}
    return Subject(source, [each.group for each in source.comparisons], readers, {})
