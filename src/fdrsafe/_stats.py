"""Conversions between statistics, p-values and tail averages."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ._compiled import compiled
from ._types import Floats, Ints

#: Just above the z of the smallest positive double.
UNDERFLOW_Z = 38.5
#: Evidence statistics are held within this.
Z_LIMIT = 40.0
_ROUNDING = 1e-6
_GOLDEN = (np.sqrt(5) - 1) / 2


def as_vector(values: ArrayLike, what: str) -> Floats:
    """Copy `values` into a one-dimensional float64 array, missing values as NaN."""
    if np.iscomplexobj(values):
        raise TypeError(f"The {what} must be real numbers, not complex ones.")
    try:
        if hasattr(values, "to_numpy"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        vector: Floats = np.array(np.ma.asarray(values, dtype=float).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise TypeError(f"The {what} must be numbers ({error}).") from None
    if vector.ndim != 1:
        raise ValueError(f"The {what} must be one-dimensional, one value a test, but have shape {vector.shape}.")
    return vector


def as_pvalues(values: ArrayLike) -> Floats:
    """Copy `values` into a vector of p-values, forgiving a rounding error beyond [0, 1]."""
    pvalues = as_vector(values, "p-values")
    outside = (pvalues < -_ROUNDING) | (pvalues > 1 + _ROUNDING)
    if outside.any():
        raise ValueError(f"P-values must lie between 0 and 1, but one is {pvalues[outside][0]:g}.")
    return np.clip(pvalues, 0, 1)


def two_sided_pvalues(statistics: Floats, df: float | Floats | None = None) -> Floats:
    """Two-sided p-values under the standard normal, or Student's t where `df` is given."""
    lower = -np.abs(statistics)
    return 2 * (special.ndtr(lower) if df is None else special.stdtr(df, lower))


def z_from_pvalues(pvalues: Floats, signed: Floats) -> Floats:
    """The z with these two-sided p-values and the signs of `signed`.

    Where p has underflowed to 0, z goes on growing with ``|signed|``, so it stays finite and ordered.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        size = -special.ndtri_exp(np.log(pvalues) - np.log(2))
    size = np.where(pvalues == 0, UNDERFLOW_Z + np.log1p(np.abs(signed)), size)
    return np.where(np.isnan(signed), np.nan, np.copysign(size, signed))


def t_to_z(t: Floats, df: Floats) -> Floats:
    """The normal deviate of Student's t, by Hill's (1970) series: far quicker than the distribution function."""
    a = df - 0.5
    b = 48 * a * a
    y = a * np.log1p(t * t / df)
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return np.copysign(((series + y + 3) / b + 1) * np.sqrt(y), t)


def sinh_grid(points: int) -> Floats:
    """Points from ``-Z_LIMIT`` to ``Z_LIMIT``, closest together around zero."""
    return 2 * np.sinh(np.linspace(-1, 1, points) * np.arcsinh(Z_LIMIT / 2))


#: Curves along z are held at these points.
Z_GRID = sinh_grid(401)


def on_grid(z: Floats) -> tuple[Ints, Floats]:
    """`between` for `Z_GRID`, without a search."""
    last = len(Z_GRID) - 1
    place = (np.arcsinh(np.clip(z, -Z_LIMIT, Z_LIMIT) / 2) / np.arcsinh(Z_LIMIT / 2) + 1) * (last / 2)
    left = np.minimum(place.astype(np.intp), last - 1)
    return left, place - left


def between(knots: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The knot before each value, and the fraction of the way to the next: a linear interpolation for many curves."""
    place = np.interp(values, knots, np.arange(len(knots), dtype=float))
    left = np.minimum(place.astype(np.intp), len(knots) - 2)
    return left, place - left


def read_rows(curves: Floats, left: Ints, along: Floats, of_row: Ints | None = None) -> Floats:
    """Each row's curve at the places that `between` gave: all at the same, each at its own row, or at that `of_row`."""
    left, along = left.reshape(-1, left.shape[-1]), along.reshape(-1, left.shape[-1])
    values = np.empty((len(curves), left.shape[1]))
    _read_rows(curves, left, along, np.arange(len(curves)) % len(left) if of_row is None else of_row, values)
    return values


@compiled
def _read_rows(curves: Floats, left: Ints, along: Floats, of_row: Ints, values: Floats) -> None:
    for row in range(len(curves)):
        curve, places, parts = curves[row], left[of_row[row]], along[of_row[row]]
        for index in range(len(places)):
            below = curve[np.uintp(places[index])]
            values[row, index] = below + parts[index] * (curve[np.uintp(places[index] + 1)] - below)


def unsort(values: Floats, order: Ints) -> Floats:
    """Put back `values` that were taken in this order."""
    restored = np.empty(len(values))
    restored[order] = values
    return restored


def dense_ranks(values: Floats) -> Ints:
    """Each value's place among the distinct ones, in the smallest type: numpy sorts 16 bits in linear time."""
    order = np.argsort(values)
    ordered = values[order]
    ranks = np.zeros(len(values), np.min_scalar_type(len(values)))
    ranks[order[1:]] = np.cumsum(ordered[1:] != ordered[:-1])
    return ranks


def quantile(values: Floats, level: float = 0.5) -> float:
    """NumPy's, by default the median. For one level of a few thousand values, sorting is several times quicker."""
    ordered, place = np.sort(values), level * (len(values) - 1)
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(values) - 1)]
    return float(low + (place % 1) * (high - low))


def staggered(count: int) -> Floats:
    """The golden-ratio sequence in (0, 1), starting at a half: every consecutive run of it is evenly spread."""
    unwrapped = 0.5 + _GOLDEN * np.arange(count)
    return unwrapped - np.floor(unwrapped)


def running_mean_by(key: Floats, values: Floats) -> Floats:
    """For each element, the mean of `values` over all elements with a `key` at or below its own."""
    order = np.argsort(key)
    ordered = key[order]
    last = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
    sizes = np.diff(last, prepend=-1)
    addends = values[order]
    if len(last) < len(key):
        # Ties are summed in order of value, so that not even rounding depends on the order of the input.
        tied = np.flatnonzero(np.repeat(sizes > 1, sizes))
        addends[tied] = addends[tied][np.lexsort((addends[tied], ordered[tied]))]
    return unsort(np.repeat(np.cumsum(addends)[last] / (last + 1), sizes), order)


def tail_fdr(statistics: Floats, fdr: Floats) -> Floats:
    """Tail-end Fdr: the mean fdr of all tests with a statistic at least as large in magnitude."""
    return running_mean_by(-np.abs(statistics), fdr)


def fdr_qvalues(fdr: Floats) -> Floats:
    """The mean fdr of all tests with an fdr at or below each one."""
    return running_mean_by(fdr, fdr)


def benjamini_hochberg(pvalues: Floats) -> Floats:
    """Benjamini-Hochberg adjusted p-values."""
    # scipy.stats would add a quarter to the package's import, which every worker process repeats.
    from scipy.stats import false_discovery_control

    return np.atleast_1d(false_discovery_control(np.clip(pvalues, 0, 1)))


def support_line(pvalues: Floats) -> Floats:
    """The local fdr whose tail means are Benjamini and Hochberg's: the slope of the sorted p-values' convex minorant.

    See Soloff, Xiang and Fithian (2024).
    """
    values, place, counts = np.unique(pvalues, return_inverse=True, return_counts=True)
    return optimize.isotonic_regression(np.diff(values, prepend=0) * len(pvalues) / counts, weights=counts).x[place]


def alternate_signs(sizes: Floats) -> Floats:
    """Deal magnitudes to the two sides in turn, which makes a symmetric sample of the same size."""
    signed = sizes.copy()
    signed[np.argsort(sizes)[1::2]] *= -1
    return signed
