"""Choosing the test."""

from collections.abc import Iterable

from .._settings import Settings
from ..engine import Engine
from ..read import Source
from ._evidence import Part
from .cells import from_cells
from .samples import from_samples
from .statistics import as_published, from_statistics


def prepare_tests(source: Source, settings: Settings, engine: Engine) -> Iterable[Part]:
    """Read the best evidence that a source has, and give the functions that test its comparisons."""
    if not settings.adaptive:
        return [(source.comparisons, lambda comparison, _: as_published(comparison, settings))]
    if source.study is None:
        return [(source.comparisons, lambda comparison, _: from_statistics(comparison, settings))]
    if source.study.has_samples:
        return [(source.comparisons, from_samples(source, settings, engine))]
    return from_cells(source, settings, engine)
