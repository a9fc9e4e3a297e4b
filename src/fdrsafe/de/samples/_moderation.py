"""Sharing variances between genes (Smyth 2004), around a trend in expression."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats

_GENES_A_KNOT = 300
_MOST_KNOTS = 15
#: Degrees of freedom, and the variance of the logarithm of a chi-squared with each.
_DFS = np.geomspace(0.5, 20_000, 400)
_LOG_SPREADS = special.polygamma(1, _DFS / 2)
_MOST_PRIOR_DF = 30
#: This part of the genes are erratic, as those of sex or of stray cells are, so that the others say next to nothing
#: of their variance. Shrunk like the others, they would make most of the null's far tail.
_ERRATIC, _ERRATIC_DF = 0.05, 2
#: A kind of rows has a variance of its own if it has about a whole residual.
_LEAST_DF = 0.5


class Moderated(NamedTuple):
    """Each gene's posterior variance, and the degrees of freedom that the other genes add to it."""

    variance: Floats
    prior_df: Floats


def moderate(variances: Floats, df: Floats | float, least: Floats) -> Moderated:
    """Moderate genes in order of expression. A gene that is absent from a side can look steadier than `least`."""
    typical = np.median(variances[variances > 1e-20]) if (variances > 1e-20).any() else 1.0
    variances = np.maximum(variances, 1e-4 * typical)
    usual, usual_df = _usual_prior(variances, df)
    # Each gene's prior has a usual and an erratic part, and so has its posterior.
    prior_df = np.array([usual_df, np.minimum(usual_df, _ERRATIC_DF)])
    prior_squares = prior_df * np.maximum(usual, least)
    shape, rate = (prior_df + df) / 2, (prior_squares + df * variances) / 2
    evidence = special.gammaln(shape) - shape * np.log(rate)
    evidence -= special.gammaln(prior_df / 2) - prior_df / 2 * np.log(prior_squares / 2)
    weights = special.softmax(evidence + np.log([[1 - _ERRATIC], [_ERRATIC]]), axis=0)

    logs = np.log(rate) - special.digamma(shape)
    mean = np.sum(weights * logs, axis=0)
    spread = np.sum(weights * (np.interp(2 * shape, _DFS, _LOG_SPREADS) + (logs - mean) ** 2), axis=0)
    variance, total_df = _with_log_moments(mean, spread)
    return Moderated(np.maximum(variance, least), np.maximum(total_df - df, _DFS[0]))


def _usual_prior(variances: Floats, df: Floats | float) -> tuple[Floats, Floats]:
    """From the trend of the log variances, and from their spread less what sampling and erratic genes cause."""
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    ranks = np.arange(len(logs))
    parts = np.array_split(ranks, np.clip(len(logs) // _GENES_A_KNOT, 1, _MOST_KNOTS))
    trend = np.interp(ranks, [part.mean() for part in parts], [logs[part].mean() for part in parts])
    spread = np.full(len(logs), np.mean((logs - trend) ** 2)) - _log_spread(df)
    spread = (spread - _ERRATIC * _log_spread(_ERRATIC_DF)) / (1 - _ERRATIC)
    return _with_log_moments(trend, np.maximum(spread, _log_spread(_MOST_PRIOR_DF)))


def _with_log_moments(mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The scale and degrees of freedom of the inverse chi-squared whose logarithm has this mean and variance."""
    df = np.interp(-spread, -_LOG_SPREADS, _DFS)
    return np.exp(mean + special.digamma(df / 2) - np.log(df / 2)), df


def _log_spread(df: Floats | float) -> float:
    return float(np.mean(special.polygamma(1, df / 2)))


def unpooled(squares: Floats, df: Floats, weights: Floats, least: Floats, pooled_df: Floats) -> tuple[Floats, Floats]:
    """By what factor each gene's contrast varies more than its pooled residuals, and what that adds to 1 / df.

    Arrays are kinds of rows × genes. Pooling weights each kind by its `df`, and the contrast by its `weights`. As in
    Welch's test that matters where the two differ, as far as genes differ in the ratio of the kinds' variances.
    """
    used = np.flatnonzero(df.min(axis=1) > _LEAST_DF)
    if len(used) < 2:
        return np.ones(len(least)), np.zeros(len(least))
    squares, df = squares[used], df[used]
    pooled = df / df.sum(axis=0)
    # A kind without residuals of its own goes by the pool.
    weights = weights[used] + pooled * (1 - weights[used].sum(axis=0))
    variances, own_df = np.empty((2, *df.shape))
    for kind, rest_df in enumerate(df.sum(axis=0) - df):
        rest = moderate((squares.sum(axis=0) - squares[kind]) / rest_df, rest_df.mean(), least).variance
        foretold = rest ** _slope(rest, own := squares[kind] / df[kind])
        ratio, prior_df = moderate(own / foretold, df[kind].mean(), least / foretold)
        variances[kind], own_df[kind] = ratio * foretold, df[kind] + prior_df
    leaning = np.maximum(weights - pooled, 0) / (1 - pooled)
    unsure = np.sum(leaning**2 * np.maximum(1 / own_df - 1 / pooled_df, 0), axis=0)
    return np.sum(weights * variances, axis=0) / np.sum(pooled * variances, axis=0), unsure


def _slope(rest: Floats, own: Floats) -> float:
    """How far one kind's log variance follows the rest's: fully if it is a multiple, and less if noise is added."""
    covariance = np.cov(np.log([rest, np.maximum(own, 1e-4 * rest)]))
    return float(np.clip(covariance[0, 1] / max(covariance[0, 0], 1e-12), 0, 1))
