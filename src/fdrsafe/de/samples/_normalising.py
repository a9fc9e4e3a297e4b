"""Size factors, and the overdispersion of counts that a few cells make up."""

import numpy as np

from ..._types import Floats, Ints
from .._composition import larger_block
from ._response import CELL_NOISE, POWER

#: A ratio of counts is steady from this expected count on, and a median of ratios from this many pools.
_STEADY_COUNT = 10
_FEWEST_POOLS = 10
#: Conditions are centred on genes with this expected count on each side, if there are this many, by Tukey's biweight.
_CENTRING_COUNT = 20
_CENTRING_GENES = 50
_CENTRING_REACH = 4
_CENTRING_STEPS = 5
#: Where genes differ widely, the level of "no change" is uncertain by this part of their spread. A smaller shift is no
#: evidence of bias.
_LEVEL_ERROR = 0.15


def own_counts(counts: Floats, leaked: Floats | None) -> Floats:
    """How many of the `counts` are expected not to have `leaked` in. Unlike the difference, this is never negative."""
    if leaked is None:
        return counts
    depth = np.maximum(counts.sum(axis=1) - leaked.sum(axis=1), 1)
    own = np.outer(depth / depth.sum(), np.maximum(counts.sum(axis=0) - leaked.sum(axis=0), 1e-3))
    return counts * own / (own + leaked)


def size_factors(counts: Floats) -> Floats:
    """Each sample's median ratio to a typical one, over pools of genes that are large enough at its depth."""
    totals = np.maximum(counts.sum(axis=1), 1)
    typical = np.average((counts / totals[:, None]) ** POWER, axis=0, weights=totals**0.5) ** (1 / POWER)
    order = np.argsort(typical, kind="stable")
    shares, factors = typical[order] / np.sum(typical[order]), totals.copy()
    for sample, total in enumerate(totals):
        filled = np.cumsum(np.minimum(total * shares / _STEADY_COUNT, 1))
        starts = np.unique(filled.astype(int), return_index=True)[1]
        if len(starts) >= _FEWEST_POOLS:
            ratios = np.add.reduceat(counts[sample, order], starts) / np.maximum(
                np.add.reduceat(shares, starts), 1e-300
            )
            factors[sample] = np.median(ratios) or total
    return factors


def centred(factors: Floats, counts: Floats, condition: Ints) -> Floats:
    """The factors, with each condition's scaled so that the typical gene has no log ratio to the other conditions.

    This normalises for composition. A shallow sample's pools mix changed genes with unchanged ones, which biases one
    condition's factors, and with many samples a slight bias makes every gene differ. A condition's total is deep enough
    to tell the genes apart.
    """
    members = condition == np.unique(condition[condition >= 0])[:, None]
    if len(members) < 2:
        return factors
    totals, proportions = members @ counts, members @ factors / factors[condition >= 0].sum()
    whole = totals.sum(axis=0)
    shifts = [
        (1 - own) * _typical_log_ratio(np.array([total, whole - total]), np.array([own, 1 - own]))
        for total, own in zip(totals, proportions, strict=True)
    ]
    return factors * np.exp(shifts @ members)


def _typical_log_ratio(totals: Floats, proportions: Floats) -> float:
    """Of two rows of counts whose depths are in these `proportions`. Each gene is weighted by its precision."""
    totals = totals[:, totals.sum(axis=0) * proportions.min() >= _CENTRING_COUNT]
    if totals.shape[1] < _CENTRING_GENES:
        return 0
    # Sorted by depth, so that not even rounding depends on the order of the genes.
    totals = totals[:, np.lexsort((totals[0], totals.sum(axis=0)))]
    ratios = np.log(np.divide(*(totals + 0.5) / proportions[:, None]))
    if (block := larger_block(ratios)) is not None:
        ratios, totals = ratios[block], totals[:, block]
    counting, deep = 1 / (totals.sum(axis=0) * proportions.prod()), slice(-len(ratios) // 2, None)
    centre = np.median(ratios)
    between = (np.median(np.abs(ratios[deep] - centre)) / 0.6745) ** 2 - np.median(counting[deep])
    variances = counting + max(between, 0)
    for _ in range(_CENTRING_STEPS):
        weights = np.maximum(1 - (ratios - centre) ** 2 / (_CENTRING_REACH**2 * variances), 1e-6) ** 2 / variances
        centre = np.average(ratios, weights=weights)
    return float(np.sign(centre) * max(abs(centre) - _LEVEL_ERROR * np.sqrt(max(between, 0)), 0))


def log_ratios(factors: Floats, counts: Floats, side: Ints) -> Floats:
    """Of the two sides' normalised totals, in the genes that are deep enough for counting not to blur them."""
    members = np.array([side > 0, side < 0])
    totals, depths = members @ counts, members @ factors
    deep = totals.sum(axis=0) * depths.min() / depths.sum() >= _CENTRING_COUNT
    return np.log(np.divide(*(totals[:, deep] + 0.5) / depths[:, None]))


def overdispersion(counts: Floats, squares: Floats, depths: Floats) -> Floats:
    """By what factor each gene's counts vary more between a sample's cells than the model of samples allows for.

    With ``e = Σ d² / (Σ d)²`` over a sample's cells of depths d, it is ``Σ (Σ x² − e y²) / Σ ((1 − e) y + c e y²)``
    over the samples, for counts x with the sum y, and c = `CELL_NOISE`. A sum that a few cells make up is as skewed as
    a count of those cells, so it is counted in units of this factor.
    """
    evenness = depths[:, 2:] / np.maximum(depths[:, 1:2], 1) ** 2
    expected, of_mean = (counts * (1 - evenness)).sum(axis=0), (counts**2 * evenness).sum(axis=0)
    allowed = expected + CELL_NOISE * of_mean
    ratio = np.divide(squares.sum(axis=0) - of_mean, allowed, out=np.ones(len(allowed)), where=expected > 1e-3)
    # Single precision hides the rounding of sums, which depends on the chunks.
    return np.maximum(ratio, 1).astype(np.float32).astype(float)
