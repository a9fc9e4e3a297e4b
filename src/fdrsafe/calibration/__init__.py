"""Step 0: from whatever evidence there is, give z, a covariate, and what is known of the null.

The evidence is of three kinds: single `cells`, `samples` with a design, or the `statistics` alone. The first two ask
`matrix` where the counts are.
"""

from functools import partial
from typing import Literal

from .._settings import Settings
from .._types import Floats
from ..engine import Engine, Pending
from ..sources import Comparison, Source
from ._calibrated import Calibrated, Calibrator, Refusal, Residuals
from ._depth import depth_ratio
from ._prior import NullPrior
from ._strata import Strata, stratify
from .cells import CellCalibrator, from_cells
from .matrix import (
    UNMATCHED,
    Matrix,
    Scale,
    compared_cells,
    find_counts,
    read_matrix,
    read_rows,
    read_sample_counts,
    score,
)
from .samples import from_conditions, from_donors, from_samples
from .statistics import as_published, from_statistics

__all__ = [
    "UNMATCHED",
    "Calibrated",
    "Calibrator",
    "Matrix",
    "NullPrior",
    "Refusal",
    "Residuals",
    "Scale",
    "Strata",
    "calibrator",
    "compared_cells",
    "depth_ratio",
    "find_counts",
    "read_matrix",
    "read_rows",
    "score",
    "stratify",
]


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


def _by_cells(settings: Settings, by_shares: CellCalibrator, comparison: Comparison) -> Calibrated | Refusal:
    found = by_shares(comparison)
    return from_statistics(comparison, settings, why=found) if isinstance(found, str) else found


def _by_samples(
    settings: Settings, counts: Floats | Literal[False] | None, comparison: Comparison
) -> Calibrated | Refusal:
    return from_samples(comparison, counts, from_statistics(comparison, settings))
