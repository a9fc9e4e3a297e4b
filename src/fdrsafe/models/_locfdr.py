"""Efron's local fdr (2004, 2007): a normal null over a Poisson regression on the histogram."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats, Ints, Mask
from ._fits import ZERO_IQR, Fits, Params, Truth, require
from ._poisson import fit_counts, smooth_basis
from ._statistics import Statistics
from ._truncated import fit_window

DEFAULTS = {"pct": 0.0, "pct0": 0.25, "nulltype": 1, "type": 0, "bre": 120, "df": 7}
THEORETICAL, LIKELIHOOD, CENTRAL, SPLIT = range(4)


class LocfdrFits(Fits):
    """One histogram for each `pct`, one density for each `pct` and `type`, and all nulls as array operations."""

    def __init__(self, sample: Statistics, settings: Sequence[Params]) -> None:
        super().__init__(sample, settings)
        #: Scale of the right half of the null; `null_scale` is the left one.
        self.right_scale = np.ones(len(settings))
        self._curves: list[tuple[Ints, Floats, Floats]] = []
        if not sample.robust_scale > 0:
            self.fail(slice(None), ZERO_IQR)
            return
        table = np.array([[params[name] for name in DEFAULTS] for params in settings], dtype=float)
        self._pct, self._pct0, self._nulltype, self._type, breaks, df = table.T
        for shape in set(zip(breaks.tolist(), df.tolist(), strict=True)):
            with np.errstate(all="ignore"):
                self._fit(np.flatnonzero((breaks == shape[0]) & (df == shape[1])), int(shape[0]) - 1, int(shape[1]))

    @staticmethod
    def check(params: Params) -> None:
        for name in ("pct", "pct0"):
            require(params, name, 0 <= params[name] < 0.5, "at least 0 and below 0.5")
        require(params, "nulltype", params["nulltype"] in range(4), "0, 1, 2 or 3")
        require(params, "type", params["type"] in (0, 1), "0 (spline) or 1 (polynomial)")
        require(params, "df", params["df"] in range(1, 100), "a whole number from 1 to 99")
        enough = params["bre"] == int(params["bre"]) and params["bre"] > params["df"] + 2
        require(params, "bre", enough, "a whole number above `df` + 2")

    def _fit(self, rows: Ints, n_bins: int, df: int) -> None:
        pcts, histogram = np.unique(self._pct[rows], return_inverse=True)
        midpoints, counts = _histograms(self.sample, pcts, n_bins)
        pairs, regression = np.unique(2 * histogram + self._type[rows].astype(int), return_inverse=True)
        bases = np.stack([smooth_basis(n_bins, df, polynomial=bool(pair % 2)) for pair in pairs])
        x, density = midpoints[histogram], fit_counts(counts[pairs // 2], bases)[regression]
        self.fail(rows[~(x[:, -1] > x[:, 0])], "the histogram has no width")
        self.fail(rows[np.isnan(density[:, 0])], "the density regression diverged")

        null, centre = self._null_counts(rows, x, density)
        self.pi0[rows] = null.sum(axis=1) / density.sum(axis=1)
        self.fail(rows[~np.isfinite(self.pi0[rows])], "the null has no finite mass")
        fdr = _fill_centre(np.minimum(1, null / density), x, centre)
        by_likelihood = (self._nulltype[rows] == LIKELIHOOD)[:, None]
        fdr[by_likelihood & (np.abs(x - centre) <= self.null_scale[rows, None])] = 1
        succeeded = self.succeeded[rows]
        for index, knots in enumerate(midpoints):
            if (chosen := succeeded & (histogram == index)).any():
                self._curves.append((rows[chosen], knots, fdr[chosen]))

    def _null_counts(self, rows: Ints, x: Floats, density: Floats) -> tuple[Floats, Floats]:
        """The null's part of each bin's fitted count, and the centre around which the fdr is 1."""
        nulltype, pct0 = self._nulltype[rows], self._pct0[rows, None]
        centre = np.take_along_axis(x, np.argmax(density, axis=1)[:, None], axis=1)
        central = (x > self.sample.quantile(pct0)) & (x < self.sample.quantile(1 - pct0))
        null = np.full(x.shape, np.nan)
        if (chosen := nulltype == THEORETICAL).any():
            shape = np.exp(-(x[chosen] ** 2) / 2)
            level = (density * central)[chosen].sum(axis=1) / (shape * central[chosen]).sum(axis=1)
            null[chosen] = shape * level[:, None]
        if (chosen := nulltype == LIKELIHOOD).any():
            null[chosen] = self._likelihood_null(rows[chosen], x[chosen]) * density[chosen].sum(axis=1, keepdims=True)
            centre[chosen] = self.null_mean[rows[chosen], None]
        self.fail(rows[(nulltype >= CENTRAL) & (central.sum(axis=1) < 3)], "fewer than 3 central bins")
        if (chosen := (nulltype >= CENTRAL) & self.succeeded[rows]).any():
            null[chosen] = self._matched_null(rows[chosen], x[chosen], density[chosen], centre[chosen], central[chosen])
        return null, centre

    def _likelihood_null(self, rows: Ints, x: Floats) -> Floats:
        sample, factor = self.sample, self.sample.window_factor
        fit = fit_window(sample.values, float(sample.quantile(0.5)), factor * sample.robust_scale)
        fit = fit and fit_window(sample.values, fit.mean, factor * fit.scale)
        if fit is None:
            self.fail(rows, "the null's likelihood has no maximum with a finite scale")
            return np.full(x.shape, np.nan)
        self.null_mean[rows] = fit.mean
        self.null_scale[rows] = self.right_scale[rows] = fit.scale
        shape = np.exp(-(((x - fit.mean) / fit.scale) ** 2) / 2)
        return fit.pi0 * shape / shape.sum(axis=1, keepdims=True)

    def _matched_null(self, rows: Ints, x: Floats, density: Floats, peak: Floats, central: Mask) -> Floats:
        """Least squares of the log density on a quadratic, or on two half-quadratics, over the central bins."""
        split = self._nulltype[rows] == SPLIT
        unit = np.abs((x - peak) * central).max(axis=1)
        offset = (x - peak) / unit[:, None]
        second = np.where(split[:, None], np.maximum(offset, 0) ** 2, offset)
        design = np.stack([np.ones_like(x), second, offset**2], axis=1)
        masked = design * central[:, None, :]
        gram = masked @ design.transpose(0, 2, 1)
        one_sided = split & ~((central & (offset < 0)).any(axis=1) & (central & (offset > 0)).any(axis=1))
        self.fail(rows[one_sided], "the density peaks outside the central bins")
        gram[one_sided] = np.eye(3)
        coefficients = np.linalg.solve(gram, masked @ np.log(density)[..., None])[..., 0]

        _, extra, left = coefficients.T
        right = left + np.where(split, extra, 0)
        self.fail(rows[~((left < 0) & (right < 0))], "the log density is not concave at its centre")
        self.null_mean[rows] = peak[:, 0] - np.where(split, 0, unit * extra / (2 * left))
        self.null_scale[rows], self.right_scale[rows] = unit / np.sqrt(-2 * left), unit / np.sqrt(-2 * right)
        return np.exp((coefficients[:, None, :] @ design)[:, 0])

    def fdr(self, index: int) -> Floats:
        knots, curve = next((knots, fdr[rows == index][0]) for rows, knots, fdr in self._curves if index in rows)
        return np.interp(self.sample.values, knots, curve)

    def squared_errors(self, truth: Floats) -> Floats:
        errors = np.full(len(self.pi0), np.nan)
        target = Truth(self.sample.values, truth)
        for rows, knots, curves in self._curves:
            errors[rows] = target.squared_errors(knots, curves)
        return errors


def _histograms(sample: Statistics, pcts: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """Midpoints and counts between the `pct` quantiles; bins are closed on the right."""
    edges = np.linspace(sample.quantile(pcts), sample.quantile(1 - pcts), n_bins + 1, axis=1)
    # R's hist() moves each edge by this much, so that a value on an edge is not left to rounding.
    fuzz = 1e-7 * (edges[:, 1:2] - edges[:, :1])
    below = np.searchsorted(sample.values, edges + fuzz, side="right")
    below[:, 0], below[:, -1] = 0, sample.size
    counts = np.diff(below).astype(float)
    ends = np.ix_(pcts > 0, np.array([0, -1]))
    counts[ends] = np.minimum(counts[ends], 1)
    return (edges[:, 1:] + edges[:, :-1]) / 2, counts


def _fill_centre(fdr: Floats, x: Floats, centre: Floats) -> Floats:
    """Set the fdr to 1 between the outermost bins on either side of the centre where it is 1."""
    left = np.where((fdr == 1) & (x <= centre), x, centre).min(axis=1, keepdims=True)
    right = np.where((fdr == 1) & (x >= centre), x, centre).max(axis=1, keepdims=True)
    return np.where((x >= left) & (x <= right), 1, fdr)
