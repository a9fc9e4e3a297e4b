"""A set of genes as one more gene of the model of samples.

Its score is the weighted sum of its genes' t, less what genes of like expression have. Under the null that is normal,
with the variance ``v (1 + (m − 1) ρ) + τ²``. The first part is noise, for m genes of variance v and mean correlation ρ
(Wu and Smyth 2012). τ² is the variance of all genes' real effects, of which any set gets its part by chance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._stats import z_from_pvalues
from ..._types import Floats, Ints, Mask
from ...counts import PROFILE_ERROR, Counts, Pseudobulk
from ...read import Comparison
from .._evidence import Evidence
from ._ambient import correction
from ._covariance import indicators
from ._evidence import evidence_of, fit_plan, plan_test
from ._fit import Fit
from ._linear import Estimate
from ._null import under_null
from ._statistic import Standardised, standardise

#: Genes are alike within this many strata of expression, each of so many genes that a set is a small part of it.
_MOST_STRATA, _LEAST_GENES = 12, 500
#: A gene counts for at most this many typical deviations, so that one or two cannot carry a set.
_LIMIT = 3
_CORRELATIONS = np.append(0, np.geomspace(1e-4, 2, 48))
#: The prior of the correlations starts as this many sets spread evenly over them, so that a few sets get a t test.
_PRIOR_SETS = 3
_STEPS = 50
#: A row with a smaller part of a degree of freedom says nothing of its own variance.
_LEAST_ROOM = 0.1


class SetTest(NamedTuple):
    """A value for each set that has enough tested genes."""

    #: Those sets, and how many genes each has.
    sets: Ints
    n_genes: Ints
    z: Floats
    pvalue: Floats
    effect: Floats
    correlation: Floats
    #: Those sets × the comparison's genes: what each adds to the score in the set's direction.
    contributions: sparse.csr_array
    #: The residual degrees of freedom.
    df: int


def set_test(
    counts: Counts,
    parts: Pseudobulk,
    comparison: Comparison,
    fits: dict,
    weights: sparse.csr_array,
    *,
    min_genes: int,
    is_table: bool,
) -> tuple[Floats, SetTest]:
    """The z of the comparison's genes, NaN where they have none; and the test of the sets × genes of `weights`."""
    plan, columns = plan_test(parts, comparison), counts.expression.columns
    if plan.fit_key not in fits:
        fits[plan.fit_key] = fit_plan(plan, counts, columns[comparison.tested] if is_table else None)
    evidence, error = evidence_of(plan, fits[plan.fit_key], comparison, columns, "samples")
    fit, hypothesis = under_null(fits[plan.fit_key], plan.hypothesis), plan.hypothesis
    genes = comparison.tested if evidence.kept is None else comparison.tested[evidence.kept]
    of_genes = np.full(comparison.n_genes, np.nan)
    of_genes[genes] = evidence.statistic

    # The genes that were tested and are in the fit, in its order.
    place = np.full(fit.samples.values.shape[1], -1)
    place[columns[genes]] = np.where(np.isfinite(evidence.fitted), np.arange(len(genes)), -1)
    used = place[fit.order] >= 0
    own = place[fit.order][used]
    weights = weights[:, genes[own]].sorted_indices()
    sets = np.flatnonzero(np.diff(weights.indptr) >= min_genes)
    weights = weights[sets]

    estimates = [each.along(hypothesis.weights) for each in fit.bins]
    standard = standardise(fit.bins, estimates, is_term=len(hypothesis.weights) > 1 or hypothesis.is_interaction)
    strata = np.arange(len(own)) * np.clip(len(own) // _LEAST_GENES, 1, _MOST_STRATA) // len(own)
    scores, pvalue, correlation = _test(fit, estimates, standard, weights, used, strata)
    direction = scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    rows, t = np.repeat(np.arange(len(sets)), np.diff(weights.indptr)), _centred(standard.t[:, used], strata)
    added = weights.data * np.einsum("ij,ij->j", direction[:, rows], t[:, weights.indices])
    return of_genes, SetTest(
        sets,
        np.diff(weights.indptr),
        z_from_pvalues(pvalue, scores[0] if evidence.signed else np.linalg.norm(scores, axis=0)),
        pvalue,
        _effect(evidence, error, own, weights, strata),
        correlation,
        sparse.csr_array((added, genes[own][weights.indices], weights.indptr), (len(sets), comparison.n_genes)),
        fit.bins[0].df,
    )


def _test(
    fit: Fit, estimates: list[Estimate], standard: Standardised, weights: sparse.csr_array, used: Mask, strata: Ints
) -> tuple[Floats, Floats, Floats]:
    """Contrasts × sets of scores; and each set's p-value, averaged over the posterior of ρ, and its mean ρ."""
    t, residuals = (_centred(each[:, used], strata) for each in (standard.t, standard.residuals))
    size = np.sqrt(np.sum(t**2, axis=0) / special.chdtri(len(t), special.erfc(_LIMIT / np.sqrt(2))))
    typical = np.median(np.sum(t**2, axis=0)) / special.chdtri(len(t), 0.5)
    t = _centred(t / np.maximum(size / np.sqrt(max(typical, 1)), 1), strata)

    # The weights, once centred like the genes, get the length 1.
    squares = (weights * weights).sum(axis=1)
    length = squares - (weights @ indicators(strata)).toarray() ** 2 @ (1 / np.bincount(strata))
    length = np.sqrt(np.maximum(length, 1e-6 * squares))

    def summed(values: Floats) -> Floats:
        return (weights @ values.T).T / length

    form, df = _variance_form(standard, estimates)
    scores, coordinates = summed(t), summed(residuals)
    of_gene = np.sum(form * (residuals @ residuals.T)) / residuals.shape[1]
    noise = of_gene * (1 + np.outer(abs(weights).sum(axis=1) ** 2 / squares - 1, _CORRELATIONS))
    posterior = _posterior(np.sum(coordinates * (form @ coordinates), axis=0), df, noise)
    if (moved := correction(fit, estimates)) is not None:
        # The genes of a set tend to leak in from the same cells, and so to share the correction's error.
        moved = summed(_centred((moved / np.sqrt(standard.variance))[:, used], strata))
        noise += PROFILE_ERROR**2 * np.mean(moved**2, axis=0)[:, None]
    spread, axes = np.linalg.eigh(t @ t.T / t.shape[1])
    real = np.maximum(spread - of_gene, 0)
    chi2 = np.sum([each[:, None] ** 2 / (noise + more) for each, more in zip(axes.T @ scores, real, strict=True)], 0)
    tails = special.erfc(np.sqrt(chi2 / 2)) if len(t) == 1 else special.chdtrc(len(t), chi2)
    return scores, np.minimum(np.sum(posterior * tails, axis=1), 1), np.minimum(posterior @ _CORRELATIONS, 1)


def _centred(values: Floats, strata: Ints) -> Floats:
    return values - (values @ indicators(strata) / np.bincount(strata))[:, strata]


def _variance_form(standard: Standardised, estimates: list[Estimate]) -> tuple[Floats, float]:
    """The matrix A for which ``r'Ar`` estimates a score's variance from its residuals, and its degrees of freedom.

    The samples' weights suit a typical gene, and not a set, whose counting noise averages out. So each row counts by
    its part in the contrast, as in Welch's test (HC2, with the degrees of freedom of Bell and McCaffrey 2002).
    """
    directions, leverage = standard.directions, np.mean([each.leverage for each in estimates], axis=0)
    room = np.sum(directions**2, axis=1)
    own = np.where(room > _LEAST_ROOM, leverage / np.maximum(room, _LEAST_ROOM), 0)
    form = (directions.T * (own + (1 - own @ room) / room.sum())) @ directions
    expected = form * standard.left
    return form, float(np.trace(expected) ** 2 / np.sum(expected * expected.T))


def _posterior(found: Floats, df: float, variances: Floats) -> Floats:
    """Sets × correlations, given each set's `found` variance. The prior is fitted to all the sets, by EM."""
    likelihood = special.softmax(-df / 2 * (np.log(variances) + found[:, None] / variances), axis=1)
    prior = np.ones(len(_CORRELATIONS))
    for _ in range(_STEPS):
        prior = prior * (1 / (likelihood @ prior) @ likelihood) + _PRIOR_SETS / len(prior)
    return likelihood * prior / (likelihood @ prior)[:, None]


def _effect(evidence: Evidence, error: Floats, own: Ints, weights: sparse.csr_array, strata: Ints) -> Floats:
    """The genes' mean fold change beyond that of like genes, with each over its error, as in the score."""
    if isinstance(changes := evidence.fold_changes, str):
        return np.full(weights.shape[0], np.nan)
    change = changes.estimate[own]
    precision, change = np.isfinite(change) / error[own], np.nan_to_num(change)
    change = change - (np.bincount(strata, precision * change) / np.bincount(strata, precision))[strata]
    return weights @ (precision * change) / (abs(weights) @ precision)
