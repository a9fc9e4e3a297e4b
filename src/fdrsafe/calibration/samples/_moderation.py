"""Sharing variances between genes (Smyth 2004), around a trend in expression."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._types import Floats

_GENES_A_KNOT = 300
_MOST_KNOTS = 15
#: Genes always differ in variance by this much on the log scale, which bounds the prior's degrees of freedom.
_LEAST_SPREAD = 0.1
#: Log variances further than this many of their deviations from the trend are held there.
_WINSOR = 4


class Moderated(NamedTuple):
    """A scaled inverse chi-squared prior, and each gene's variance given that."""

    variance: Floats
    prior: Floats
    prior_df: float


def moderate(variances: Floats, df: int, least: Floats) -> Moderated:
    """Moderate genes in order of expression. A gene that is absent from a side can look steadier than `least`."""
    typical = np.median(variances[variances > 1e-20]) if (variances > 1e-20).any() else 1.0
    logs = np.log(np.maximum(variances, 1e-4 * typical)) - special.digamma(df / 2) + np.log(df / 2)
    ranks = np.arange(len(logs))
    parts = np.array_split(ranks, np.clip(len(logs) // _GENES_A_KNOT, 1, _MOST_KNOTS))
    trend = np.interp(ranks, [part.mean() for part in parts], [logs[part].mean() for part in parts])
    limit = _WINSOR * np.std(logs - trend)
    spread = max(np.var(np.clip(logs - trend, -limit, limit)) - special.polygamma(1, df / 2), _LEAST_SPREAD)
    prior_df = 2 * optimize.brentq(lambda half: special.polygamma(1, half) - spread, 1e-2, 1e3)
    prior = np.exp(trend + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    prior = np.maximum(prior, least)
    return Moderated(np.maximum((prior_df * prior + df * variances) / (prior_df + df), least), prior, prior_df)
