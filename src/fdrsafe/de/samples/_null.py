"""The response around the means that the conditions have if a hypothesis is true, which makes its test a score test.

The response is linear in the log mean only near the level that it is taken around. Around one level for all samples,
main effects that multiply would look like an interaction, and a condition far from the others would have residuals of
the wrong size.
"""

import numpy as np

from ..._types import Floats, Ints
from ...design import Hypothesis
from ._fit import Fit
from ._linear import fit_bins
from ._normalising import centred, own_counts
from ._response import pooled_level, working_response

_STEPS = 4
#: A step of the fit moves a log mean by at most this.
_LONGEST_STEP = 2


def under_null(fit: Fit, hypothesis: Hypothesis) -> Fit:
    """The fit, with its variances and weights, for the response around the null model's means."""
    samples, design, covariance = fit.samples, fit.design, fit.variances.covariance
    has_one_mean, leaked = hypothesis.null_model.shape[1] == 1, fit.leaked
    if (has_one_mean and leaked is None) or not samples.are_counts:
        return fit
    if hypothesis.side is not None and not has_one_mean and not samples.has_chosen_factors:
        # Other conditions may differ from both sides too much to say how those two compare.
        pair = np.where(hypothesis.side == 0, -1, hypothesis.side + 1)
        counts = own_counts(samples.values, samples.leaked)
        samples = samples._replace(size_factors=centred(samples.size_factors, counts, pair))
    dispersion, depth = fit.variances.dispersion, samples.depth
    counts = fit.values if leaked is None else fit.values - leaked
    level, leak = _null_levels(counts, depth, design.condition, hypothesis.null_model, dispersion), None
    if leaked is not None:
        # Ambient RNA is added to the means, and not taken from the counts, which so keep their variance.
        leak = np.log1p(leaked / depth[:, None] * np.exp(-level))
        level = level + leak
    own = working_response(fit.values, depth, dispersion, samples.per_cell, are_counts=True, level=level)

    # Under the null each value has the mean 0, so it can be scaled to the variance that its weight was made for.
    shared = covariance.of_samples(slice(1, len(covariance.members) - design.is_within))[:, None]
    found, usual = (each.variances(covariance.variances[0], slice(None)) + shared for each in (own, fit.response))
    scaling, least = np.sqrt(usual / found), np.mean(own.least / found, axis=0)
    bins = fit_bins(fit.response._replace(values=own.values * scaling), covariance, design)
    bins = [each._replace(least=least[each.genes], scaling=scaling[:, each.genes]) for each in bins]
    if leak is not None:
        bins = [each._replace(leak=leak[:, each.genes] * scaling[:, each.genes]) for each in bins]
    return fit._replace(samples=samples, bins=bins)


def _null_levels(counts: Floats, depth: Floats, condition: Ints, model: Floats, dispersion: float) -> Floats:
    """Samples × genes: the log-linear `model`, fitted to the conditions' means by reweighted least squares."""
    # Conditions that the model cannot tell apart are pooled.
    distinct, pool = np.unique(np.round(model, 9) + 0.0, axis=0, return_inverse=True)
    pool = pool.ravel()[condition]
    members = (pool == np.arange(len(distinct))[:, None]).astype(float)
    level = observed = pooled_level(counts, depth, members)
    if len(distinct) > model.shape[1]:
        counting, beyond = (members @ each / (members @ depth**0.5) ** 2 for each in (np.ones(len(depth)), depth))
        products = np.einsum("ki,kj->kij", distinct, distinct)
        for _ in range(_STEPS):
            weights = 1 / (counting[:, None] * np.exp(-level) + dispersion * beyond[:, None])
            target = level + np.minimum(np.expm1(observed - level), _LONGEST_STEP)
            information = np.tensordot(weights.T, products, axes=1)
            level = distinct @ np.linalg.solve(information, ((weights * target).T @ distinct)[..., None])[..., 0].T
            # A fitted curve can dive where a gene has no counts.
            level = np.maximum(level, observed.min(axis=0) - _LONGEST_STEP)
    return level[pool]
