"""One design's moderated t, with part of what hidden factors explain taken out.

Under the null the contrast is one more direction among the residuals', so any rotation of those is a draw of the
statistics that respects the design. What follows uses the moments of these rotations, which need no sampling.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._types import Floats
from ...sources import Design
from ..cells import t_to_z
from ._moderation import Moderated, moderate
from ._response import Response

#: Genes of like expression share their samples' weights, in this many bins.
_BINS = 12
_MOST_FACTORS = 10
#: Degrees of freedom that the factors must leave for the noise.
_LEAST_LEFT = 3
#: Factors are learned from the more highly expressed genes: this share of them, within these numbers.
_INFORMATIVE = 0.7
_FEWEST_GENES, _MOST_GENES = 300, 5000
#: The share of a factor that is removed if it is surely a batch. Real signal seldom spares the factors entirely.
_REMOVED = 0.8
#: The prior chance that signal lies along the factors, and how many times it then multiplies their variance.
_ALONG = 0.5
_INFLATION = 5


class Tested(NamedTuple):
    """Genes are in order of expression."""

    z: Floats
    #: Without the adjustment for factors, as the source's own test sees it.
    plain_z: Floats
    #: Of the contrast, for a gene of typical variance.
    error: Floats
    #: The standard deviation between rotations of the log width of z.
    width_spread: float
    moderated: Moderated
    #: The range of the response that the contrast explains.
    log_ratio: Floats


class _Bin(NamedTuple):
    genes: slice
    #: Orthonormal columns that span the weighted design.
    basis: Floats


def contrast_z(response: Response, design: Design) -> Tested:
    """Test the contrast in every gene."""
    effect, error, residuals, bins = _fit(response, design)
    df, squares = design.df, np.einsum("ij,ij->j", residuals, residuals)
    least = np.mean(response.least / response.variances, axis=0)
    variance, _, prior_df = moderated = moderate(squares / df, df, least)
    t = effect / np.sqrt(variance)
    plain_z = t_to_z(t, np.full(len(t), df + prior_df))

    pattern = design.matrix @ design.contrast
    log_ratio = effect * error * np.ptp(pattern) / (pattern @ pattern)

    count = int(np.clip(_INFORMATIVE * len(t), min(_FEWEST_GENES, len(t)), _MOST_GENES))
    standard = residuals[:, -count:] / np.sqrt(variance[-count:])
    strengths, directions = (part[..., ::-1][..., :df] for part in linalg.eigh(standard @ standard.T / count))
    # A uniformly random direction's variance has this spread, by the moments of a Dirichlet distribution.
    width_spread = float(np.sqrt(0.5 / (df + 2)) * strengths.std() / max(strengths.mean(), 1e-300))
    n_factors = (
        int(np.clip(min((df - 1) // 2, df - _LEAST_LEFT), 0, _MOST_FACTORS))
        if count >= _FEWEST_GENES and strengths[-1] > 1e-9
        else 0
    )
    if not n_factors:
        return Tested(plain_z, plain_z, error, width_spread, moderated, log_ratio)

    loadings = _loadings(residuals, directions[:, :n_factors], bins)
    slopes = _robust_regression(loadings[:, -count:] / np.sqrt(variance[-count:]), t[-count:])
    removed = _REMOVED * _batch_share(slopes * np.sqrt(df), strengths[:n_factors])
    rest = np.maximum(squares - np.einsum("ij,ij->j", loadings, loadings), 0)
    noise = moderate(rest / (df - n_factors), df - n_factors, least).variance
    variance = removed * noise * (1 + removed * slopes @ slopes) + (1 - removed) * variance
    adjusted = (effect - removed * slopes @ loadings) / np.sqrt(variance)
    return Tested(
        t_to_z(adjusted, np.full(len(t), df - removed * n_factors + prior_df)),
        plain_z,
        error,
        width_spread,
        moderated,
        log_ratio,
    )


def residual_variance(response: Response, design: Design) -> float:
    """The median gene's variance, as a multiple of what the response expects."""
    residuals = _fit(response, design, n_bins=1)[2]
    return float(np.median((residuals**2).sum(axis=0)) / special.chdtri(design.df, 0.5))


def _fit(response: Response, design: Design, n_bins: int = _BINS) -> tuple[Floats, Floats, Floats, list[_Bin]]:
    """Weighted least squares: each gene's contrast over its error at unit variance, that error, and the residuals."""
    n_genes = response.values.shape[1]
    effect, error, residuals, bins = np.empty(n_genes), np.empty(n_genes), np.empty(response.values.shape), []
    edges = np.unique(np.linspace(0, n_genes, n_bins + 1).astype(int))
    for genes in map(slice, edges[:-1], edges[1:]):
        variances = response.variances[:, genes]
        root_weight = variances[:, variances.shape[1] // 2, None] ** -0.5
        basis, triangle = linalg.qr(root_weight * design.matrix, mode="economic")
        direction = linalg.solve_triangular(triangle, design.contrast, trans="T")
        # Within a bin, a gene differs from the middle one by a factor that is all but common to the samples.
        scale = np.sqrt(np.mean(variances * root_weight**2, axis=0))
        weighted = root_weight * response.values[:, genes] / scale
        fitted = basis.T @ weighted
        effect[genes], error[genes] = direction @ fitted / np.linalg.norm(direction), np.linalg.norm(direction) * scale
        residuals[:, genes] = weighted - basis @ fitted
        bins.append(_Bin(genes, basis))
    return effect, error, residuals, bins


def _loadings(residuals: Floats, directions: Floats, bins: list[_Bin]) -> Floats:
    """Each gene's coordinates along the factors, as those lie in its own bin's space of residuals."""
    loadings = np.empty((directions.shape[1], residuals.shape[1]))
    for genes, basis in bins:
        loadings[:, genes] = linalg.polar(directions - basis @ (basis.T @ directions))[0].T @ residuals[:, genes]
    return loadings


def _robust_regression(predictors: Floats, outcome: Floats) -> Floats:
    """Least squares with Cauchy weights, so that genes with real effects have little say."""
    weights = np.ones(len(outcome))
    for _ in range(8):
        weighted = predictors * weights
        slopes = np.linalg.lstsq(weighted @ predictors.T, weighted @ outcome, rcond=None)[0]
        errors = outcome - slopes @ predictors
        weights = 1 / (1 + (errors / (3 * np.median(np.abs(errors)) + 1e-12)) ** 2)
    return slopes


def _batch_share(scores: Floats, strengths: Floats) -> float:
    """How much of the contrast's lean along the factors is chance, given `scores` that are N(0, 1) under rotation."""
    shares = strengths / strengths.sum()
    log_ratio = 0.5 * (shares @ scores**2 * (1 - 1 / _INFLATION) - np.log(_INFLATION)) / (shares @ shares)
    return float(1 - special.expit(log_ratio + special.logit(_ALONG)) * (1 - 1 / _INFLATION))
