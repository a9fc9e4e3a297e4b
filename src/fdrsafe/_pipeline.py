"""test → generator → selection → ensemble → shrinkage, for every comparison of a source; then sharing between them."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from ._messages import listing
from ._settings import Settings
from ._types import FdrWarning, Refusal
from .de import Evidence, Tester, as_reported, prepare_tests
from .design import with_directions
from .engine import Engine, Local, Pending, one_blas_thread
from .fdr import stratify
from .fdr.ensemble import average, diagnose
from .fdr.generator import fit_generators
from .fdr.selection import select
from .posterior.sharing import Alone, alone, check_shareable, share
from .posterior.shrinkage import NEEDS_ERRORS
from .read import Comparison, Reported, Source, before_test, check_comparison
from .result import Packer, Result, assemble, changed, with_overall, without_estimate

#: From here on, worker processes repay the seconds that they take to start.
_MANY_GROUPS = 8
_MANY_TESTS = 50_000
#: An arm of a screen is so quick that a task takes several, as long as there are enough tasks to spread evenly.
_FEWEST_TASKS, _MOST_BATCHES = 48, 8
_PACKED = 25


def run(source: Source, settings: Settings, *, n_jobs: int | None, client: Any, progress: bool | None) -> list[Result]:
    """Estimate every comparison, and warn the caller's caller about what came up."""
    source = _checked(source, settings)
    engine = Engine(n_jobs=n_jobs, client=client, progress=progress)
    with one_blas_thread():
        outcomes = _estimate_in_parts(source, settings, engine, Engine(n_jobs=n_jobs))
    results = [each.result for each in outcomes]
    if settings.share or (source.call == "compare" and source.comparisons[0].cell_type is not None):
        # A contrast shares with itself in the other cell types.
        for members in _gathered([each.contrast and each.contrast.name for each in source.comparisons]):
            evidence = [outcomes[index].alone for index in members]
            joint = share([results[index] for index in members], evidence, settings, engine)
            for index, result in zip(members, joint, strict=True):
                results[index] = result
    _warn(results, grouped=source.grouped)
    return with_overall(results)


class _Outcome(NamedTuple):
    result: Result
    #: What the other groups learn from, where they share.
    alone: Alone | None


def _estimate_in_parts(source: Source, settings: Settings, engine: Engine, here: Engine) -> list[_Outcome]:
    """A refused comparison gets NaN, unless all are refused."""
    index_of = {each.group: index for index, each in enumerate(source.comparisons)}
    packer, outcomes = Packer([each.n_genes for each in source.comparisons]), dict[int, _Outcome]()
    refused: dict[int, Refusal] = {}

    def keep(found: list[tuple[Comparison, _Outcome | Refusal]], part: slice) -> None:
        for each, outcome in found[part]:
            result = packer.pack(index := index_of[each.group], _as_result(source, each, outcome, settings))
            outcomes[index] = _Outcome(result, getattr(outcome, "alone", None))
            if isinstance(outcome, Refusal):
                refused[index] = outcome

    for comparisons, tester in prepare_tests(source, settings, engine):
        # Names are slow to send, and no stage needs them.
        bare = [replace(each, names=None) for each in comparisons]
        found = list(zip(comparisons, _estimate_all(settings, tester, bare, engine), strict=True))
        # Touching new memory is slow, so threads share that.
        here.map(keep, found, [slice(i, i + _PACKED) for i in range(0, len(found), _PACKED)], label="storing")
        # A part of a screen is large, and must be gone before the next is read.
        del tester, found
    if len(refused) == len(index_of):
        raise ValueError(f"Group {source.comparisons[0].group!r}: {refused[0]}" if source.grouped else str(refused[0]))
    return [outcomes[index] for index in range(len(outcomes))]


def _estimate_all(
    settings: Settings, tester: Tester | Pending[Tester], comparisons: list[Comparison], engine: Engine
) -> list[_Outcome | Refusal]:
    """Workers take the comparisons that share a fit together; or if that is all of them, one each, or a part of one."""
    batches = _gathered([
        (each.cell_type,) if each.contrast and not each.contrast.stands_alone else each.group for each in comparisons
    ])  # fmt: skip
    long_run = len(comparisons) >= _MANY_GROUPS and sum(len(each.tested) for each in comparisons) >= _MANY_TESTS
    local: Local = "processes" if long_run else "threads"
    if len(batches) > 1:
        together = min(len(batches) // _FEWEST_TASKS + 1, _MOST_BATCHES)
        members = [[comparisons[index] for index in batch] for batch in batches]
        tasks = [members[start : start + together] for start in range(0, len(members), together)]
        found = engine.map(partial(_estimate, settings), tester, tasks, label="groups", local=local)
        by_index = dict(zip(chain(*batches), chain(*found), strict=True))
        return [by_index[index] for index in range(len(comparisons))]
    tested = engine.compute(engine.then(lambda test: list(_test(test, comparisons)), tester), label="testing")
    if len(tested) == 1:
        return [_fit(settings, tested[0], engine)]
    return engine.map(_fit, settings, tested, label="groups", local=local)


def _gathered(keys: list[Any]) -> list[list[int]]:
    """The positions of each key."""
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key].append(position)
    return list(positions.values())


def _test(tester: Tester, batch: list[Comparison]) -> Iterator[tuple[Comparison, Evidence] | Refusal]:
    fits: dict = {}
    for each in batch:
        try:
            # The caller has the reported columns, so they need not travel back.
            yield replace(each, reported={}) if isinstance(each, Reported) else each, tester(each, fits)
        except Refusal as refusal:
            yield refusal.with_traceback(None)


def _estimate(settings: Settings, tester: Tester, batches: list[list[Comparison]]) -> list[_Outcome | Refusal]:
    return [_fit(settings, tested) for batch in batches for tested in _test(tester, batch)]


def _fit(
    settings: Settings, tested: tuple[Comparison, Evidence] | Refusal, engine: Engine | None = None
) -> _Outcome | Refusal:
    if isinstance(tested, Refusal):
        return tested
    comparison, evidence = tested
    if settings.min_effect and (isinstance(why := evidence.fold_changes, str) or not evidence.signed):
        if comparison.contrast is not None and not comparison.contrast.signed:
            return Refusal(
                f"`min_effect` needs a single effect, but {comparison.contrast.written!r} has several coefficients and "
                "gets an F test. Leave `min_effect` out, or compare two conditions."
            )
        return Refusal(NEEDS_ERRORS.format(why if isinstance(why, str) else "p-values alone have no direction"))
    strata = stratify(evidence)
    generators = fit_generators(evidence, strata, settings)
    selection = select(evidence, strata, generators, settings, engine or Engine())
    ensemble = average(evidence, strata, generators, selection, settings)
    diagnosis = diagnose(evidence, strata, generators, selection, ensemble, settings)
    result = assemble(
        as_reported(comparison, evidence), evidence, strata, generators, selection, ensemble, diagnosis, settings
    )
    if not result.n_discoveries:
        result = changed(result, warnings=(*result.warnings, *evidence.if_empty))
    return _Outcome(
        result, alone(comparison, evidence, strata, generators) if settings.share and evidence.signed else None
    )


def _as_result(source: Source, asked: Comparison, outcome: _Outcome | Refusal, settings: Settings) -> Result:
    comparison = as_reported(asked, None)
    result = without_estimate(comparison, outcome, settings) if isinstance(outcome, Refusal) else outcome.result
    diagnostics = {"source": source.description} | result.diagnostics
    reported = comparison.reported or result.reported
    return changed(result, names=comparison.names, reported=reported, diagnostics=diagnostics)


def _checked(source: Source, settings: Settings) -> Source:
    if source.call == "compare":
        source = with_directions(source)
        return replace(source, comparisons=[before_test(each, grouped=source.grouped) for each in source.comparisons])
    if settings.share:
        check_shareable(source)
    own_null = settings.pvalue_function is not None
    if own_null and any(each.df is not None for each in source.comparisons):
        raise ValueError("`df` and `pvalue_function` both describe the null. Pass only one of them.")
    if own_null and source.test and settings.adaptive:
        raise ValueError(
            'method="adaptive" learns the null of scanpy\'s tests itself, so it takes no `pvalue_function`.'
        )
    on_z_scale = not own_null and settings.null != "empirical"
    # A difference in depth can give all of scanpy's scores one sign, and the counts are there to undo that.
    retested = (
        bool(source.test and source.study and source.study.matrices)
        and settings.adaptive
        and settings.n_permutations != 0
    )
    options = {"grouped": source.grouped, "on_z_scale": on_z_scale and not retested, "two_sided": not retested}
    checked = [check_comparison(each, **options) for each in source.comparisons]
    return replace(source, comparisons=checked)


def _warn(results: list[Result], *, grouped: bool) -> None:
    """Say each thing once, with the groups that it concerns."""
    concerned: dict[str, list[str]] = {}
    for result in results:
        for message in result.warnings:
            concerned.setdefault(message, []).append(result.group)
    for message, groups in concerned.items():
        which = "all" if len(groups) == len(results) > 1 else listing(groups, 5)
        warnings.warn(f"{message} (groups: {which})" if grouped else message, FdrWarning, stacklevel=4)
