"""The safest reading of a test that is known to overstate some genes, where there is no matrix to learn from."""

import numpy as np

from ..._stats import Z_LIMIT
from ..._types import Floats
from ...read import Reported
from ._welch import guarded_z

#: Wald's test takes estimated dispersions for known, so its tails are too long. Beyond this z, it gets this slope.
_WALD_TAIL, _WALD_SLOPE = 2.7, 0.78


def guard(comparison: Reported, z: Floats, why: str) -> tuple[Floats, str, tuple[str, ...]]:
    """The tested genes' `z` made cautious, what was done to it, and what to tell the user."""
    tested, how = comparison.tested, "none"
    if comparison.origin == "wald":
        body = np.clip(z, -_WALD_TAIL, _WALD_TAIL)
        return body + _WALD_SLOPE * (z - body), "Wald test eased in its tails", ()
    if comparison.welch_t is not None:
        z, how = guarded_z(comparison.welch_t[tested], z), "smaller of Welch's and Student's t"
        judged, price = f"the {how}", "That misses changes in rare genes."
    elif (cells := comparison.detection) is not None:
        leaning = cells.side[tested] * np.minimum(np.abs(z), 10 * Z_LIMIT)
        pulled = np.abs(_correct_skewness(leaning, cells.rate[tested], cells.n_cells, cells.size))
        z = np.copysign(np.where(leaning == 0, z, pulled), z)
        how = f"corrected for skewness, taking about {cells.size:,} cells against {cells.n_cells - cells.size:,}"
        judged, price = "its score, corrected for skewness", "That misses some changes in rare genes."
    elif comparison.origin == "wilcoxon":
        judged = "its score"
        price = "That misses changes in rare genes; after tie_correct=True, it makes false ones in small groups."
    elif comparison.origin == "cells":
        judged, price = "its p-value", "If single cells were tested, rare genes in a small group can be false hits."
    else:
        return z, how, ()
    null = "a null at least as wide as N(0, 1)"
    caution = (
        f"The cells' counts were not used: {why}. Each gene was judged by {judged}, against {null}. {price} "
        "A difference in depth is taken for signal. To use the counts, run scanpy's test, then fdrsafe.tl.fdr on the "
        "unchanged AnnData."
    )
    return z, how, (caution,)


def _correct_skewness(standard: Floats, rate: Floats, n_cells: int, size: int) -> Floats:
    """A rare gene's standardised rank sum x behaves like a Poisson count: take the signed root of that one's deviance.

    With the skewness γ, that is ``√(2 [(1 + γ x) log(1 + γ x) − γ x]) / γ``.
    """
    rate, part = np.clip(rate, 1 / n_cells, 0.5), size / n_cells
    skew = (1 - 2 * rate) * (1 - 2 * part) / np.sqrt(n_cells * rate * (1 - rate) * part * (1 - part))
    # The floor keeps the deviance accurate.
    excess = np.maximum(standard * skew, 0.01)
    return standard * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess
