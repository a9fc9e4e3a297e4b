"""Choosing the test."""

from functools import partial
from typing import Literal

from .._settings import Settings
from .._types import Floats
from ..counts import read_sample_counts
from ..engine import Engine, Pending
from ..read import Comparison, Source
from ._evidence import Calibrator, Evidence, Refusal
from .cells import CellCalibrator, from_cells
from .samples import from_conditions, from_donors, from_samples
from .statistics import as_published, from_statistics


def calibrator(source: Source, settings: Settings, engine: Engine) -> Calibrator | Pending[Calibrator]:
    """Read the best evidence that a source has, and give the function that calibrates any of its comparisons."""
    if not settings.adaptive:
        return partial(as_published, settings=settings)
    if source.conditions is not None:
        return from_conditions(source, engine)
    if source.donors is not None:
        return from_donors(source, engine)
    if source.test:
        return engine.then(partial(partial, _by_cells, settings), from_cells(source, settings, engine))
    unused = settings.n_permutations == 0 or source.counts is False
    return partial(_by_samples, settings, False if unused else read_sample_counts(source))


def _by_cells(settings: Settings, by_shares: CellCalibrator, comparison: Comparison) -> Evidence | Refusal:
    found = by_shares(comparison)
    return from_statistics(comparison, settings, why=found) if isinstance(found, str) else found


def _by_samples(
    settings: Settings, counts: Floats | Literal[False] | None, comparison: Comparison
) -> Evidence | Refusal:
    return from_samples(comparison, counts, from_statistics(comparison, settings))
