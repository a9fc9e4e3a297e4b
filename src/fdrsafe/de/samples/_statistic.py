"""The moderated t or F of fitted contrasts, with part of what hidden factors explain taken out."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._stats import t_to_z, z_from_pvalues
from ..._types import Floats, Ints
from . import _factors as factors
from ._linear import Bin, Estimate
from ._moderation import moderate, unpooled

#: Factors are learned from the more highly expressed genes: this share of them, within these numbers.
_INFORMATIVE = 0.7
_FEWEST_GENES, _MOST_GENES = 300, 5000
#: With more degrees of freedom than this, factors are fitted too well to need a check.
_CHECKED_DF = 100


class Tested(NamedTuple):
    """Genes are in order of expression."""

    z: Floats
    #: The standard deviation between rotations of the log width of z.
    width_spread: float
    #: Each gene's moderated variance, as a multiple of what the model expects.
    variance: Floats
    df: Floats
    #: The part of `variance` that is left once the factors have been adjusted for.
    left: Floats | float = 1.0


def as_z(t: Floats, df: Floats, *, signed: bool) -> Floats:
    """Of contrasts × genes: the z of one t; or for several, that whose two-sided p-value is F's."""
    if len(t) == 1:
        return t_to_z(t[0] if signed else np.abs(t[0]), df)
    return z_from_pvalues(special.fdtrc(len(t), df, f := np.mean(t**2, axis=0)), f)


def plain_z(bins: list[Bin], estimates: list[Estimate]) -> tuple[Floats, Floats]:
    """With one variance for all rows, and no factors; and that variance."""
    effect, residuals, least = _joined(bins, estimates)
    variance, prior_df = moderate(np.einsum("ij,ij->j", residuals, residuals) / bins[0].df, bins[0].df, least)
    return t_to_z(effect[0] / np.sqrt(variance), bins[0].df + prior_df), variance


def contrast_z(bins: list[Bin], estimates: list[Estimate], kinds: Ints, *, signed: bool, is_term: bool) -> Tested:
    """Test the contrasts in every gene. A gene's variance may differ between the `kinds` of rows.

    `is_term` marks an F test or an interaction, as against a difference or a slope.
    """
    (effect, residuals, least), df = _joined(bins, estimates), bins[0].df
    squares = np.einsum("ij,ij->j", residuals, residuals)
    variance, prior_df = moderate(squares / df, df, least)
    t = effect / np.sqrt(variance)
    inflation, unsure = unpooled(*_by_kind(bins, estimates, kinds), least, df + prior_df)
    pairs = zip(bins, estimates, strict=True)
    inflation *= np.hstack([_for_unequal_depths(each, own, kinds, variance[each.genes]) for each, own in pairs])

    def welch_df(df: float) -> Floats:
        return 1 / (1 / (df + prior_df) + unsure)

    count, strengths, directions, n_factors = _principal_axes(residuals, variance, df)
    z = as_z(t / np.sqrt(inflation), welch_df(df), signed=signed)
    tested = Tested(z, factors.width_spread(strengths), variance * inflation, welch_df(df))
    if not n_factors:
        return tested

    coordinates = _coordinates(directions[:, : df if df <= _CHECKED_DF else n_factors], bins)
    loadings, standard = coordinates[:n_factors], coordinates / np.sqrt(variance)
    slopes, lean, removed = _lean(standard[:n_factors, -count:], t[:, -count:], strengths, is_term=is_term)
    rest = np.maximum(squares - np.einsum("ij,ij->j", loadings, loadings), 0)
    noise = moderate(rest / (df - n_factors), df - n_factors, least).variance
    variance = factors.adjusted_variance(variance, noise, lean, removed, factors.trusted_proportion(df))
    if df <= _CHECKED_DF:
        covariances = np.array([standard[:, each.genes] @ standard[:, each.genes].T for each in bins])
        middles = [(each.genes.start + each.genes.stop) / 2 for each in bins]
        variance *= np.interp(np.arange(len(least)), middles, factors.optimism(strengths, covariances, removed))
    variance, df_left = variance * inflation, welch_df(df - removed * n_factors)
    z = as_z((effect - removed * slopes @ loadings) / np.sqrt(variance), df_left, signed=signed)
    return tested._replace(z=z, df=df_left, left=variance / tested.variance)


class Standardised(NamedTuple):
    """Genes over their moderated standard deviations, with the same part of the factors taken out of both arrays."""

    #: Contrasts × genes, and directions × genes.
    t: Floats
    residuals: Floats
    #: Rows of the whitening × those directions; and the proportion of the variance along each that is left.
    directions: Floats
    left: Floats
    variance: Floats


def standardise(bins: list[Bin], estimates: list[Estimate], *, is_term: bool) -> Standardised:
    """What `contrast_z` tests, in a form that can be added up over genes."""
    (effect, residuals, least), df = _joined(bins, estimates), bins[0].df
    variance = moderate(np.einsum("ij,ij->j", residuals, residuals) / df, df, least).variance
    count, strengths, directions, n_factors = _principal_axes(residuals, variance, df)
    if not n_factors:
        directions = linalg.null_space(bins[len(bins) // 2].basis.T)
    # Among many samples, the bins' spaces of residuals all but coincide.
    coordinates = _coordinates(directions, bins) if df <= _CHECKED_DF else directions.T @ residuals
    t, standard, left = effect / np.sqrt(variance), coordinates / np.sqrt(variance), np.ones(df)
    if n_factors:
        slopes, _, removed = _lean(standard[:n_factors, -count:], t[:, -count:], strengths, is_term=is_term)
        t -= removed * slopes @ standard[:n_factors]
        left[:n_factors] = (1 - removed) ** 2
        left = factors.left_over(strengths, removed) if df <= _CHECKED_DF else left
    return Standardised(t, standard * np.sqrt(left)[:, None], directions, left, variance)


def _principal_axes(residuals: Floats, variance: Floats, df: int) -> tuple[int, Floats, Floats, int]:
    """How many genes inform them; their strengths and directions, the strongest first; and how many are factors."""
    count = int(np.clip(_INFORMATIVE * len(variance), min(_FEWEST_GENES, len(variance)), _MOST_GENES))
    standard = residuals[:, -count:] / np.sqrt(variance[-count:])
    strengths, directions = (part[..., ::-1][..., :df] for part in linalg.eigh(standard @ standard.T / count))
    # An eigenvector's sign is arbitrary, and the rotations that check the factors are fixed.
    directions = directions * np.where(np.sum((directions.T @ standard) ** 3, axis=1) < 0, -1, 1)
    has_factors = count >= _FEWEST_GENES and strengths[-1] >= 1e-9
    return count, strengths, directions, factors.count_factors(df) if has_factors else 0


def _lean(loadings: Floats, t: Floats, strengths: Floats, *, is_term: bool) -> tuple[Floats, Floats, float]:
    """The contrasts' slopes along the factors, their size, and the proportion to remove."""
    slopes = factors.robust_slopes(loadings, t)
    # Each of several contrasts is one draw of the lean along the factors, and they are judged by their mean square.
    lean = np.sqrt(np.mean(slopes**2, axis=0))
    scores = lean * np.sqrt(len(strengths))
    return slopes, lean, factors.proportion_removed(scores, strengths[: len(loadings)], is_term=is_term)


def _joined(bins: list[Bin], estimates: list[Estimate]) -> tuple[Floats, Floats, Floats]:
    effect = np.hstack([each.effects for each in estimates])
    return effect, np.hstack([each.residuals for each in bins]), np.hstack([each.least for each in bins])


def _for_unequal_depths(fitted: Bin, estimate: Estimate, kinds: Ints, variance: Floats) -> Floats:
    """By what factor each gene's contrast varies more than its residuals, as its weights are a typical gene's.

    What a gene has beyond the expected variance lies between samples, not in counting. So it weighs most in the deep
    samples, on which the contrast leans, while the shallow ones water it down in the residuals. A gene with
    less than expected gains nothing, as it is not known which part it lacks.
    """
    room, kind = np.maximum(fitted.room, 1e-9), np.unique(kinds, return_inverse=True)[1]
    excess = np.maximum(variance - 1, 0) / np.average(fitted.between, weights=room)
    # Each row against those of its kind, as `unpooled` has the differences between kinds.
    of_kind = (np.bincount(kind, room * fitted.between) / np.bincount(kind, room))[kind]
    own, pooled = np.array([fitted.between, of_kind]) @ estimate.leverage
    return (1 + excess * own) / (1 + excess * pooled)


def _by_kind(bins: list[Bin], estimates: list[Estimate], kinds: Ints) -> tuple[Floats, Floats, Floats]:
    """Kinds × genes: the sums of squares, their degrees of freedom, and the shares of the contrast's variance."""
    members = (kinds == np.unique(kinds)[:, None]).astype(float)
    sizes = [len(each.scale) for each in bins]
    df = np.transpose([members @ each.room for each in bins])
    shares = np.transpose([members @ each.leverage for each in estimates])
    squares = np.hstack([members @ each.residuals**2 for each in bins])
    return squares, np.repeat(df, sizes, axis=1), np.repeat(shares, sizes, axis=1)


def _coordinates(directions: Floats, bins: list[Bin]) -> Floats:
    """Each gene's coordinates along these directions, as those lie in its own bin's space of residuals."""
    return np.hstack(
        [linalg.polar(directions - each.basis @ (each.basis.T @ directions))[0].T @ each.residuals for each in bins]
    )
