"""Hidden factors in the residuals, and how much of a contrast to put down to them.

Under the null the contrast is one more direction among the residuals', so any rotation of those is a draw of the
statistics that respects the design and holds no signal.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._types import Floats

_MOST_FACTORS = 10
#: Degrees of freedom that the factors must leave for the noise.
_LEAST_LEFT = 3
#: The proportion of a factor that is removed if it is surely a batch. Real signal seldom spares the factors entirely.
_REMOVED = 0.8
#: The prior chance that signal lies along the factors, and how many times it then multiplies their variance.
_ALONG = 0.5
_INFLATION = 5
#: That chance for an interaction, which seldom moves most genes, and for an F test, which asks it of every direction.
_ALONG_OF_TERMS = 0.05
_ROTATIONS = 40


def count_factors(df: int) -> int:
    return max(min((df - 1) // 2, df - _LEAST_LEFT, _MOST_FACTORS), 0)


def trusted_proportion(df: int) -> float:
    """The proportion of the degrees of freedom that fitting the factors leaves."""
    return 1 - count_factors(df) / df


def width_spread(strengths: Floats) -> float:
    """The standard deviation of the log width between rotations, from the moments of a Dirichlet distribution."""
    return float(np.sqrt(0.5 / (len(strengths) + 2)) * strengths.std() / max(strengths.mean(), 1e-300))


def robust_slopes(loadings: Floats, t: Floats) -> Floats:
    """Contrasts × factors, by least squares with Cauchy weights, so that genes with real effects count for little."""
    weights = np.ones(t.shape[1])
    for _ in range(8):
        weighted = loadings * weights
        slopes = np.linalg.lstsq(weighted @ loadings.T, weighted @ t.T, rcond=None)[0].T
        errors = np.linalg.norm(t - slopes @ loadings, axis=0)
        weights = 1 / (1 + (errors / (3 * np.median(errors) + 1e-12)) ** 2)
    return slopes.astype(float)


def proportion_removed(scores: Floats, strengths: Floats, *, is_term: bool) -> float:
    """How much of the contrast's lean along the factors to remove, given `scores` that are N(0, 1) under rotation."""
    proportions = strengths / strengths.sum()
    log_ratio = (
        0.5 * (proportions @ scores**2 * (1 - 1 / _INFLATION) - np.log(_INFLATION)) / (proportions @ proportions)
    )
    along = _ALONG_OF_TERMS if is_term else _ALONG
    return float(_REMOVED * (1 - special.expit(log_ratio + special.logit(along)) * (1 - 1 / _INFLATION)))


def adjusted_variance(total: Floats, noise: Floats, slopes: Floats, removed: float, trusted: float) -> Floats:
    """What should be left of the `total` variance, where `noise` is that without the factors.

    Factors that were fitted to few samples miss most in the genes that load on them, so only a part is `trusted`.
    """
    gone = removed * trusted
    return gone * noise * (1 + removed * slopes @ slopes) + (1 - gone) * total


def optimism(strengths: Floats, covariances: Floats, removed: float) -> Floats:
    """The factor that makes `adjusted_variance` right in each bin of genes, as factors are fitted to few samples.

    Each rotation stands in for the contrast, and is adjusted by the factors of the other directions. `covariances`
    are bins × directions × directions, in the basis in which all genes together have the variances `strengths`.
    """
    df, count = len(strengths), count_factors(len(strengths))
    found, expected, at_face_value = np.zeros((3, len(covariances)))
    for rotation, factors, slopes in _rotations(strengths):
        left = rotation - removed * factors @ slopes
        found += covariances @ left @ left
        total = np.trace(covariances, axis1=1, axis2=2) - covariances @ rotation @ rotation
        noise = total - np.sum(factors * (covariances @ factors), axis=(1, 2))
        variances = total / (df - 1), noise / (df - 1 - count), slopes, removed
        expected += adjusted_variance(*variances, trusted_proportion(df))
        at_face_value += adjusted_variance(*variances, 1)
    return np.maximum(found, at_face_value) / np.maximum(expected, 1e-300)


def left_over(strengths: Floats, removed: float) -> Floats:
    """The proportion of the variance along each direction that is still in a contrast once it has been adjusted."""
    pairs = [(rotation - removed * factors @ slopes, rotation) for rotation, factors, slopes in _rotations(strengths)]
    after, before = np.sum(np.square(pairs), axis=0)
    return after / before


def _rotations(strengths: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Directions that stand in for the contrast, each with the factors of the others and its slopes along those."""
    df, count = len(strengths), count_factors(len(strengths))
    # Fixed, as this is an integral over the sphere and no part of the user's randomness.
    for draw in np.random.default_rng(0).normal(size=(_ROTATIONS, df, 1)):
        basis = np.linalg.qr(draw, mode="complete")[0]
        rotation, others = basis[:, 0], basis[:, 1:]
        values, vectors = np.linalg.eigh((others.T * strengths) @ others)
        factors = others @ vectors[:, -count:]
        yield rotation, factors, (rotation * strengths) @ factors / values[-count:]
