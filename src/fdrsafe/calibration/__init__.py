"""Step 0: from whatever evidence there is, give z, a covariate, and what is known of the null.

The evidence is of three kinds: shuffled `cells`, `samples` with a design, or the `statistics` alone.
"""

from collections.abc import Sequence

from .._settings import Settings
from ..engine import Engine
from ..sources import Source
from ._calibrated import Calibrated, CellMoments, Refusal
from ._fold_changes import fold_changes
from ._prior import NullPrior
from ._rows import read_block
from ._strata import Strata, stratify
from .cells import from_cells
from .samples import Reading, choose_reading, from_donors, from_samples, sum_cells
from .statistics import as_published, from_statistics

__all__ = [
    "Calibrated",
    "CellMoments",
    "NullPrior",
    "Reading",
    "Refusal",
    "Strata",
    "calibrate",
    "choose_reading",
    "fold_changes",
    "read_block",
    "stratify",
    "sum_cells",
]


def calibrate(source: Source, settings: Settings, engine: Engine) -> Sequence[Calibrated | Refusal]:
    """Calibrate every comparison of a source, from the best evidence that it has."""
    comparisons = source.comparisons
    if not settings.adaptive:
        return [as_published(comparison, settings) for comparison in comparisons]
    if source.donors is not None:
        return from_donors(source, engine)
    if source.test:
        return [
            from_statistics(comparison, settings, why=found) if isinstance(found, str) else found
            for comparison, found in zip(comparisons, from_cells(source, settings, engine), strict=True)
        ]
    return [from_samples(each, from_statistics(each, settings), settings) for each in comparisons]
