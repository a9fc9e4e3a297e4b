"""Step 0: from whatever evidence there is, give z, a covariate, and what is known of the null.

The evidence is of three kinds: shuffled `cells`, `samples` with a design, or the `statistics` alone.
"""

from functools import partial

from .._settings import Settings
from ..engine import Engine, Pending
from ..sources import Comparison, Source
from ._calibrated import Calibrated, Calibrator, CellMoments, Refusal
from ._fold_changes import fold_changes
from ._prior import NullPrior
from ._rows import read_columns
from ._strata import Strata, stratify
from .cells import Shuffler, from_cells
from .samples import LOG_BASES, Reading, choose_reading, from_donors, from_samples, sum_cells, undo_log
from .statistics import as_published, from_statistics

__all__ = [
    "LOG_BASES",
    "Calibrated",
    "Calibrator",
    "CellMoments",
    "NullPrior",
    "Reading",
    "Refusal",
    "Strata",
    "calibrator",
    "choose_reading",
    "fold_changes",
    "read_columns",
    "stratify",
    "sum_cells",
    "undo_log",
]


def calibrator(source: Source, settings: Settings, engine: Engine) -> Calibrator | Pending[Calibrator]:
    """Read the best evidence that a source has, and give the function that calibrates any of its comparisons."""
    if not settings.adaptive:
        return partial(as_published, settings=settings)
    if source.donors is not None:
        return from_donors(source, engine)
    if source.test:
        return engine.then(partial(partial, _by_cells, settings), from_cells(source, settings, engine))
    return partial(_by_samples, settings)


def _by_cells(settings: Settings, shuffle: Shuffler, comparison: Comparison) -> Calibrated:
    found = shuffle(comparison)
    return from_statistics(comparison, settings, why=found) if isinstance(found, str) else found


def _by_samples(settings: Settings, comparison: Comparison) -> Calibrated:
    return from_samples(comparison, from_statistics(comparison, settings), settings)
