"""Generalised least squares for many genes, of which those of like expression share their samples' weights."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._types import Floats, Ints
from ...design import Design
from ._covariance import Covariance, Whitening
from ._response import Response

_BINS = 12
_RANK_TOLERANCE = 1e-8


class Bin(NamedTuple):
    """The fit of some genes, along the rows of `whitening`."""

    genes: slice
    whitening: Whitening
    #: Orthonormal columns that span the design, what takes coordinates along them to its coefficients, and the genes'.
    basis: Floats
    inverse: Floats
    coordinates: Floats
    #: What each gene was divided by, for its expected variance to be the middle gene's.
    scale: Floats
    residuals: Floats
    #: The proportion of each gene's expected variance that counting alone causes.
    least: Floats
    #: The proportion of each row's expected variance that is not from counting.
    between: Floats
    #: Samples × genes: what was taken off the response for ambient RNA, if anything.
    leak: Floats | None = None

    @property
    def df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def room(self) -> Floats:
        """Each row's part of the degrees of freedom."""
        return 1 - np.sum(self.basis**2, axis=1)

    def along(self, weights: Floats) -> "Estimate":
        """The contrasts with these `weights` of the design's coefficients, one a row."""
        # Several are made orthonormal first, so that nothing depends on how they were written.
        weights = weights if len(weights) == 1 else np.linalg.qr(weights.T)[0].T
        left, lengths, right = linalg.svd(weights @ self.inverse, full_matrices=False)
        # The nearest orthonormal rows, so that all bins have them in one orientation.
        orthonormal = left @ right
        return Estimate(self.basis @ orthonormal.T, orthonormal @ self.coordinates, lengths[0] * self.scale)


class Estimate(NamedTuple):
    """Some contrasts in one bin."""

    #: Rows of the whitening × contrasts, orthonormal.
    directions: Floats
    #: Contrasts × genes: each over its error at unit variance. And, where there is one contrast, that error.
    effects: Floats
    error: Floats

    @property
    def leverage(self) -> Floats:
        """Each row's proportion of the contrasts' variance."""
        return np.mean(self.directions**2, axis=1)


def fit_bins(response: Response, covariance: Covariance, design: Design) -> list[Bin]:
    """Fit genes that are in order of expression. A subject's repeats of one condition give no degrees of freedom."""
    edges = np.unique(np.linspace(0, response.values.shape[1], _BINS + 1).astype(int))
    kept = None
    if design.has_repeats:
        # They still say what a covariate that varies between them does.
        whitening = covariance.whitening(covariance.variances[0])
        kept = _span((whitening.matrix @ design.matrix)[whitening.level == 0], np.abs(whitening.matrix).max())[0]
    return [fit_bin(response, covariance, design, genes, kept) for genes in map(slice, edges[:-1], edges[1:])]


def fit_bin(
    response: Response, covariance: Covariance, design: Design, genes: slice, kept: Floats | None = None
) -> Bin:
    """Fit `genes` with the weights of the middle one. `kept` are the combinations to keep of the first level's rows."""
    variances = response.variances(covariance.variances[0], genes)
    centre = variances.shape[1] // 2
    middle, counting = variances[:, centre], response.least[:, genes][:, centre]
    whitening = _without_unused(covariance.whitening(middle), kept, is_within=design.is_within)
    basis, inverse = _span(whitening.matrix @ design.matrix, middle.min() ** -0.5)

    # Within a bin, a gene differs from the middle one by a factor that is all but common to the samples.
    shared = covariance.of_samples(slice(1, len(covariance.members) - design.is_within))[:, None]
    scale = np.sqrt(np.mean((variances + shared) / (middle[:, None] + shared), axis=0))
    weighted = whitening.matrix @ response.values[:, genes] / scale
    fitted = basis.T @ weighted
    least = np.mean(response.least[:, genes] / (variances + shared), axis=0)
    between = np.maximum(1 - (whitening.matrix * whitening.matrix) @ counting, 1e-6)
    return Bin(genes, whitening, basis, inverse, fitted, scale, weighted - basis @ fitted, least, between)


def _without_unused(whitening: Whitening, kept: Floats | None, *, is_within: bool) -> Whitening:
    if is_within:
        rows = np.flatnonzero(whitening.level < whitening.level[-1])
        whitening = Whitening(*(part[rows] for part in whitening))
    if kept is None:
        return whitening
    matrix, level, sample = whitening
    n_rows, n_kept = kept.shape
    matrix = sparse.vstack([sparse.csr_array(kept.T @ matrix[:n_rows]), matrix[n_rows:]])
    others: Ints = np.r_[:n_kept, n_rows : len(level)]
    return Whitening(sparse.csr_array(matrix), level[others], sample[others])


def _span(matrix: Floats, unit: float) -> tuple[Floats, Floats]:
    """Orthonormal columns that span `matrix`, and what takes coordinates along them to its coefficients."""
    left, values, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    used = values > _RANK_TOLERANCE * unit
    return left[:, used], right[used].T / values[used]
