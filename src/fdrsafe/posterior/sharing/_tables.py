"""The common noise of groups that have only their z to show it, as in a table."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._types import Floats
from ._data import Data

#: Groups whose z have a rank correlation below this, by two standard errors, are taken to be opposed by construction.
_OPPOSED = -0.2
#: One factor must give the groups' correlations to within this root mean square, beyond their errors.
_MISFIT = 0.1
#: Groups get loadings of their own if their correlations span this much. A smaller spread may be signal's doing.
_UNEQUAL = 0.3
_LEAST_GENES = 100
#: The standard error of a correlation from medians, times the root of the number of genes.
_ERROR = 2.3


def with_loadings(data: Data, labels: Sequence[str]) -> Data:
    """The data with each group's loading on the one common noise; refused if the z show that there is no such thing."""
    _refuse_opposed(data, labels)
    correlations, sizes = _noise_correlations(data)
    if not (known := sizes >= _LEAST_GENES).any():
        return data
    loadings = np.full(len(labels), 0.5)
    for _ in range(100):
        step = (known * correlations) @ loadings / np.maximum(known @ loadings**2, 1e-9)
        loadings = np.clip((loadings + step) / 2, 0, 1)
    left = known * (correlations - np.outer(loadings, loadings))
    if np.mean(left[known] ** 2 - _ERROR**2 / sizes[known]) > _MISFIT**2:
        pair = listing(labels[each] for each in np.unravel_index(left.argmax(), left.shape))
        raise ValueError(
            f"The statistics of {pair} have noise in common that other groups lack, as contrasts with a control of "
            "their own do. A table cannot tell that from shared signal. Leave `share` out, or share each control's "
            "groups apart."
        )
    if np.ptp(correlations[known]) < _UNEQUAL + 4 * _ERROR / np.sqrt(sizes[known].min()):
        return data
    return data._replace(loading=data.loading * np.where(known.any(axis=1), loadings / loadings.max(), 1))


def _noise_correlations(data: Data) -> tuple[Floats, Floats]:
    """Groups × groups: ``1 − Var(z₁ − z₂) / 2``, from medians; and the genes that both have tested.

    Signal can only widen a difference, so unlike a plain correlation this is not raised by changes that are shared.
    """
    tested = data.inverse_error > 0
    z = np.where(tested, data.z, np.nan)
    # A cautious test is narrow without being correlated.
    z /= np.clip(np.nanmedian(np.abs(z), axis=0) / 0.6745, 0.1, 1)
    correlations, sizes = np.zeros((2, z.shape[1], z.shape[1]))
    for first, second in combinations(range(z.shape[1]), 2):
        if size := np.count_nonzero(both := tested[:, first] & tested[:, second]):
            spread = np.median(np.abs(z[both, first] - z[both, second])) / 0.6745
            correlations[first, second], sizes[first, second] = max(1 - spread**2 / 2, 0), size
    return correlations + correlations.T, sizes + sizes.T


def _refuse_opposed(data: Data, labels: Sequence[str]) -> None:
    """The model has no noise that moves groups in opposite ways, as a sample on both sides of two contrasts does."""
    tested = data.inverse_error > 0
    correlation = pd.DataFrame(np.where(tested, data.z, np.nan)).rank().corr().to_numpy()
    highest = np.nan_to_num(correlation) + 2 / np.sqrt(np.maximum(tested.T.astype(float) @ tested, 1))
    if highest.min() < _OPPOSED:
        first, second = (labels[each] for each in np.unravel_index(highest.argmin(), highest.shape))
        raise ValueError(
            f"The statistics of {first!r} and {second!r} go opposite ways, as when one's reference is the other's "
            "group. `share` is for one contrast in several groups: leave it out, or pass only such groups."
        )
