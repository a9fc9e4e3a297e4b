"""Choosing the test."""

from .._settings import Settings
from ..engine import Engine, Pending
from ..read import Source
from ._evidence import Tester
from .cells import from_cells
from .samples import from_samples
from .statistics import as_published, from_statistics


def prepare_test(source: Source, settings: Settings, engine: Engine) -> Tester | Pending[Tester]:
    """Read the best evidence that a source has, and give the function that tests any of its comparisons."""
    if not settings.adaptive:
        return lambda comparison, _: as_published(comparison, settings)
    if source.study is None:
        return lambda comparison, _: from_statistics(comparison, settings)
    return (from_samples if source.study.has_samples else from_cells)(source, settings, engine)
