"""The size of change that a study can find."""

import numpy as np
from scipy import special

from .._types import Floats

#: A gene is expressed if it is detected in this proportion of the cells, or has this mean count in a sample.
LEAST_DETECTED, LEAST_MEAN = 0.05, 10
#: Where a tenth of the genes change and half of those are found, a list with an FDR of 5% ends at this z.
_LISTED_Z = 3.0
_SIZES = np.geomspace(1e-3, 12, 96)[:, None]
_GENES, _FEWEST_GENES = 101, 20


def detectable_effect(variance: Floats, counting: Floats, df: Floats | None = None) -> float:
    """The log2 fold change at which half of these genes would be listed; inf if not even their loss would be.

    `variance` is that of a gene's natural log ratio, of which the part `counting` grows as the lower side loses counts.
    By the square-root transformation, a change δ has ``t = δ / √(counting · (δ / 2 / (1 − e^(−δ/2)))² + the rest)``.
    """
    if len(variance) < _FEWEST_GENES:
        return np.nan
    chosen = np.lexsort((counting, variance)) if counting is not variance else np.argsort(variance)
    chosen = chosen[np.linspace(0, len(chosen) - 1, _GENES).astype(np.intp)]
    counting = np.minimum(counting[chosen], variance[chosen])
    t = _SIZES / np.sqrt(counting * (_SIZES / 2 / np.expm1(-_SIZES / 2)) ** 2 + variance[chosen] - counting)
    needed = _LISTED_Z if df is None else special.stdtrit(max(np.median(df), 1), special.ndtr(_LISTED_Z))
    return float(np.interp(needed, np.sort(t)[:, _GENES // 2], _SIZES[:, 0], right=np.inf) / np.log(2))
