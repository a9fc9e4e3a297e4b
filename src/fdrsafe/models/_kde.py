"""Gaussian kernel densities of one sorted sample at many bandwidths."""

from functools import cache

import numpy as np
from scipy import fft, interpolate

from .._stats import read_rows
from .._types import Floats
from ._statistics import prefix_sums, sorted_quantile

_POINTS = 512
_MARGIN = 3  # bandwidths beyond the data on which the density is reported
_PADDING = 4  # further bandwidths on which it is computed
_SPLINE_KNOTS = 119
_FINE_POINTS = 2048


def rule_of_thumb(x: Floats) -> float:
    """Silverman's bandwidth for the sorted `x`; the standard deviation stands in for a zero interquartile range."""
    low, high = sorted_quantile(x, [0.25, 0.75])
    deviation = x.std(ddof=1)
    return 0.9 * (min(deviation, (high - low) / 1.34) or deviation or 1) * len(x) ** -0.2


def kernel_densities(x: Floats, bandwidths: Floats, at: Floats) -> Floats:
    """The density of the sorted `x` at the points `at`, one row a bandwidth."""
    bandwidths = bandwidths[:, None]
    low, width = x[0] - _MARGIN * bandwidths, x[-1] - x[0] + 2 * _MARGIN * bandwidths
    start, step = low - _PADDING * bandwidths, (width + 2 * _PADDING * bandwidths) / (_POINTS - 1)
    masses = _linear_bins(x, start + step * np.arange(-1, _POINTS + 1)) / step
    # The padding keeps the circular convolution from wrapping.
    lags = np.arange(_POINTS // 2 + 1) * step / bandwidths
    half = np.exp(np.maximum(-(lags**2) / 2, -50)) / (bandwidths * np.sqrt(2 * np.pi))
    smoothed = fft.irfft(fft.rfft(masses) * fft.dct(half, type=1))
    on_grid = _interpolate(smoothed, (low - start + width * np.linspace(0, 1, _POINTS)) / step)
    projection, fine_basis = _spline_smoother()
    return _interpolate((fine_basis @ (projection @ on_grid.T)).T, (at - low) * ((_FINE_POINTS - 1) / width))


def _linear_bins(x: Floats, nodes: Floats) -> Floats:
    """Linear binning times the bin width, as the second difference of ``mean(max(node - x, 0))``."""
    # Taken across the bandwidths, the nodes come almost in order, which makes the search several times faster.
    below = np.searchsorted(x, nodes.T.copy()).T
    ramp = (nodes * below - prefix_sums(x)[below]) / len(x)
    return np.diff(ramp, n=2)


def _interpolate(rows: Floats, positions: Floats) -> Floats:
    """Interpolate each row linearly at its own fractional positions."""
    left = np.minimum(positions.astype(np.intp), rows.shape[1] - 2)
    return read_rows(rows, left, positions - left)


@cache
def _spline_smoother() -> tuple[Floats, np.ndarray]:
    """Least squares onto a cubic spline, and that spline's basis on a fine grid.

    R reads the density through a smoothing spline with this many knots. On values this smooth its penalty is
    negligible, and the knots do all the smoothing.
    """
    grid = np.linspace(0, 1, _POINTS)
    knots = np.pad(grid[np.linspace(0, _POINTS - 1, _SPLINE_KNOTS).astype(int)], 3, mode="edge")
    basis = interpolate.BSpline.design_matrix(grid, knots, 3).toarray()
    fine_basis = interpolate.BSpline.design_matrix(np.linspace(0, 1, _FINE_POINTS), knots, 3)
    return np.linalg.solve(basis.T @ basis, basis.T), fine_basis
