"""The response around the means that the conditions have if a hypothesis is true, which makes its test a score test.

The response is linear in the log mean only near the level that it is taken around. Around one level for all samples,
main effects that multiply would look like an interaction, and a condition far from the others would have residuals of
the wrong size.
"""

import numpy as np

from ..._types import Floats, Ints
from ...design import Hypothesis
from ._fit import Fit
from ._linear import Estimate, fit_bins
from ._normalising import centred, own_counts
from ._response import pooled_level, working_response

_STEPS = 4
#: A step of the fit moves a log mean by at most this.
_LONGEST_STEP = 2
#: A condition without counts is taken around this many, which leaves it about a quarter of one, as for two sides.
_ABSENT = 0.7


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
    level, leak = _fitted_levels(counts, depth, design.condition, hypothesis.null_model, dispersion), None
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
    bins = [each._replace(least=least[each.genes]) for each in bins]
    if leak is not None:
        bins = [each._replace(leak=leak[:, each.genes] * scaling[:, each.genes]) for each in bins]
    return fit._replace(samples=samples, bins=bins)


def log_linear_estimate(fit: Fit, estimates: list[Estimate], hypothesis: Hypothesis) -> tuple[Floats, Floats]:
    """A single contrast of the log means, and its error for a gene of the expected one.

    The response around the null would cap a large effect, or inflate it. So it is taken around the full model, whose
    means are then corrected for the covariates by the samples' weights.
    """
    samples, (covariance, dispersion, _) = fit.samples, fit.variances
    level = _fitted_levels(fit.values, samples.depth, fit.design.condition, hypothesis.full_model, dispersion, _ABSENT)
    own = working_response(fit.values, samples.depth, dispersion, samples.per_cell, are_counts=True, level=level)
    found = np.empty((2, fit.values.shape[1]))
    for each, estimate in zip(fit.bins, estimates, strict=True):
        weights = each.whitening.matrix.T @ estimate.directions[:, 0] * (estimate.error[0] / each.scale[0])
        found[0, each.genes] = weights @ (level[:, each.genes] + own.values[:, each.genes])
        found[1, each.genes] = weights**2 @ own.variances(covariance.variances[0], each.genes) + covariance.shared(
            weights
        )
    return found[0], np.sqrt(found[1])


def _fitted_levels(
    counts: Floats, depth: Floats, condition: Ints, model: Floats, dispersion: float, least: float = 0.1
) -> Floats:
    """Samples × genes: the log-linear `model`, fitted to the conditions' means by reweighted least squares."""
    # Conditions that the model cannot tell apart are pooled.
    distinct, pool = np.unique(np.round(model, 9) + 0.0, axis=0, return_inverse=True)
    pool = pool.ravel()[condition]
    members = (pool == np.arange(len(distinct))[:, None]).astype(float)
    level = observed = pooled_level(counts, depth, members, least)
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
