"""One design's moderated t, with part of what hidden factors explain taken out."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._stats import t_to_z
from ..._types import Floats
from ...sources import Design
from . import _factors as factors
from ._moderation import moderate
from ._response import Response

#: Genes of like expression share their samples' weights, in this many bins.
_BINS = 12
#: Factors are learned from the more highly expressed genes: this share of them, within these numbers.
_INFORMATIVE = 0.7
_FEWEST_GENES, _MOST_GENES = 300, 5000
#: With more degrees of freedom than this, factors are fitted too well to need a check.
_CHECKED_DF = 100


class Tested(NamedTuple):
    """Genes are in order of expression."""

    z: Floats
    #: Without the adjustment for factors, as the source's own test sees it.
    plain_z: Floats
    #: Of the contrast, for a gene of typical variance.
    error: Floats
    #: The standard deviation between rotations of the log width of z.
    width_spread: float
    #: Each gene's moderated variance, as a multiple of what the response expects.
    variance: Floats
    #: Each bin's genes, and the samples' weights in their estimates of the contrast.
    weights: list[tuple[slice, Floats]]


class _Bin(NamedTuple):
    genes: slice
    #: Orthonormal columns that span the weighted design.
    basis: Floats
    weights: Floats


def contrast_z(response: Response, design: Design) -> Tested:
    """Test the contrast in every gene."""
    effect, error, residuals, bins = _fit(response, design)
    df, squares = design.df, np.einsum("ij,ij->j", residuals, residuals)
    least = np.mean(response.least / response.variances, axis=0)
    variance, prior_df = moderate(squares / df, df, least)
    t = effect / np.sqrt(variance)
    plain_z = t_to_z(t, df + prior_df)

    count = int(np.clip(_INFORMATIVE * len(t), min(_FEWEST_GENES, len(t)), _MOST_GENES))
    standard = residuals[:, -count:] / np.sqrt(variance[-count:])
    strengths, directions = (part[..., ::-1][..., :df] for part in linalg.eigh(standard @ standard.T / count))
    weights = [(each.genes, each.weights) for each in bins]
    tested = Tested(plain_z, plain_z, error, factors.width_spread(strengths), variance, weights)
    n_factors = factors.count_factors(df)
    if not n_factors or count < _FEWEST_GENES or strengths[-1] < 1e-9:
        return tested

    coordinates = _coordinates(residuals, directions[:, : df if df <= _CHECKED_DF else n_factors], bins)
    loadings, standard = coordinates[:n_factors], coordinates / np.sqrt(variance)
    slopes = factors.robust_slopes(standard[:n_factors, -count:], t[-count:])
    removed = factors.share_removed(slopes * np.sqrt(df), strengths[:n_factors])
    rest = np.maximum(squares - np.einsum("ij,ij->j", loadings, loadings), 0)
    noise = moderate(rest / (df - n_factors), df - n_factors, least).variance
    variance = factors.adjusted_variance(variance, noise, slopes, removed)
    if df <= _CHECKED_DF:
        covariances = np.array([standard[:, genes] @ standard[:, genes].T for genes, *_ in bins])
        middles = [(genes.start + genes.stop) / 2 for genes, *_ in bins]
        variance *= np.interp(np.arange(len(t)), middles, factors.optimism(strengths, covariances, removed))
    adjusted = (effect - removed * slopes @ loadings) / np.sqrt(variance)
    return tested._replace(z=t_to_z(adjusted, df - removed * n_factors + prior_df))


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
        bins.append(_Bin(genes, basis, root_weight[:, 0] * (basis @ direction)))
    return effect, error, residuals, bins


def _coordinates(residuals: Floats, directions: Floats, bins: list[_Bin]) -> Floats:
    """Each gene's coordinates along these directions, as those lie in its own bin's space of residuals."""
    coordinates = np.empty((directions.shape[1], residuals.shape[1]))
    for genes, basis, _ in bins:
        coordinates[:, genes] = linalg.polar(directions - basis @ (basis.T @ directions))[0].T @ residuals[:, genes]
    return coordinates
