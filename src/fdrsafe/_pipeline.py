"""calibration → generator → selection → ensemble, for every comparison of a source."""

import warnings
from dataclasses import replace
from typing import Any

from ._settings import Settings
from ._types import FdrWarning
from .calibration import Calibrated, Refusal, calibrate, stratify
from .engine import Engine, one_blas_thread
from .ensemble import average, diagnose
from .generator import fit_generators
from .result import Result, assemble, without_estimate
from .selection import select
from .sources import Comparison, Source, check_comparison, listing

#: From here on, worker processes repay the seconds that they take to start.
_MANY_GROUPS = 8
_MANY_TESTS = 50_000


def run(source: Source, settings: Settings, *, n_jobs: int | None, client: Any, progress: bool | None) -> list[Result]:
    """Estimate every comparison, and warn the caller's caller about what came up."""
    source = _checked(source, settings)
    engine = Engine(n_jobs=n_jobs, client=client, progress=progress)
    with one_blas_thread():
        jobs = list(zip(source.comparisons, calibrate(source, settings, engine), strict=True))
        _require_one_estimate(jobs, grouped=source.grouped)
        # Workers take whole groups where there are several, and otherwise the synthetic sets.
        if len(jobs) == 1:
            results = [_fit(settings, jobs[0], engine)]
        else:
            long_run = len(jobs) >= _MANY_GROUPS and sum(len(each.tested) for each, _ in jobs) >= _MANY_TESTS
            results = engine.map(_fit, settings, jobs, label="groups", local="processes" if long_run else "threads")
    results = [replace(result, diagnostics={"source": source.description} | result.diagnostics) for result in results]
    _warn(results, grouped=source.grouped)
    return results


def _fit(settings: Settings, job: tuple[Comparison, Calibrated | Refusal], engine: Engine | None = None) -> Result:
    comparison, calibrated = job
    if isinstance(calibrated, Refusal):
        return without_estimate(comparison, calibrated, settings)
    strata = stratify(calibrated)
    generators = fit_generators(calibrated, strata, settings)
    selection = select(calibrated, strata, generators, settings, engine or Engine())
    ensemble = average(calibrated, strata, generators, selection, settings)
    diagnosis = diagnose(calibrated, strata, generators, selection, ensemble, settings)
    return assemble(comparison, calibrated, strata, generators, selection, ensemble, diagnosis, settings)


def _require_one_estimate(jobs: list[tuple[Comparison, Calibrated | Refusal]], *, grouped: bool) -> None:
    comparison, first = jobs[0]
    if isinstance(first, Refusal) and all(isinstance(each, Refusal) for _, each in jobs):
        raise ValueError(f"Group {comparison.group!r}: {first.reason}" if grouped else first.reason)


def _checked(source: Source, settings: Settings) -> Source:
    own_null = settings.pvalue_function is not None
    if own_null and any(each.df is not None for each in source.comparisons):
        raise ValueError("`df` and `pvalue_function` both describe the null. Pass only one of them.")
    if own_null and source.test and settings.adaptive:
        raise ValueError(
            'method="adaptive" learns the null of scanpy\'s tests itself, so it takes no `pvalue_function`.'
        )
    on_z_scale = not own_null and settings.null != "empirical"
    checked = [check_comparison(each, grouped=source.grouped, on_z_scale=on_z_scale) for each in source.comparisons]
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
