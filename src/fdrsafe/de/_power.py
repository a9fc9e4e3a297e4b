"""The size of change that a study can find."""

import numpy as np
from scipy import special

from .._stats import quantile
from .._types import Floats

#: A gene is expressed if it is detected in this proportion of the cells, or has this mean count in a sample.
LEAST_DETECTED, LEAST_MEAN = 0.05, 10
#: Where a tenth of the genes change and half of those are found, a list with an FDR of 5% ends at this z.
_LISTED_Z = 3.0
_MULTIPLES, _LARGEST_FOLD = np.geomspace(1, 5, 40), 1000
_GENES, _FEWEST_GENES = 101, 20


def detectable_effect(variance: Floats, counting: Floats, df: Floats | None = None) -> float:
    """The log2 fold change at which half of these genes would be listed; inf if not even a thousandfold fall would be.

    `variance` is that of a gene's natural log ratio, of which the part `counting` grows as the lower side loses counts.
    By the square-root transformation, a change δ has ``t = δ / √(counting · (δ / 2 / (1 − e^(−δ/2)))² + the rest)``.
    """
    if np.count_nonzero(known := variance > 0) < _FEWEST_GENES:
        return np.nan
    needed = _LISTED_Z if df is None else special.stdtrit(max(quantile(df[known]), 1), special.ndtr(_LISTED_Z))
    variance, counting = variance[known], np.minimum(counting, variance)[known]
    # That is the size if no count is lost, and the others are multiples of it.
    sizes = needed * np.sqrt(quantile(variance)) * _MULTIPLES
    if not counting.any():
        return float(sizes[0] / np.log(2))
    chosen = np.argsort(variance) if np.array_equal(counting, variance) else np.lexsort((counting, variance))
    chosen = chosen[np.linspace(0, len(chosen) - 1, _GENES).astype(np.intp)]
    growth = (sizes[:, None] / 2 / np.expm1(-sizes[:, None] / 2)) ** 2 - 1
    size = np.interp(
        needed, sizes / np.sqrt(np.median(variance[chosen] + growth * counting[chosen], axis=1)), sizes, right=np.inf
    )
    return float(size / np.log(2)) if size < np.log(_LARGEST_FOLD) else np.inf
