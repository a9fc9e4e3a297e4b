"""Testing a contrast in a fit: its z, its effect, and what the residuals say of its null."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...design import Hypothesis
from ...read import FoldChanges, Study
from .._evidence import Residuals
from .._fold_changes import NOT_SHARES, SideMeans
from .._prior import OWN_TEST, NullPrior
from ._ambient import dilution, widening
from ._covariance import indicators
from ._fit import Fit
from ._linear import Estimate
from ._missing import incomplete_test
from ._null import log_linear_estimate, under_null
from ._sides import side_means
from ._statistic import contrast_z, plain_z

#: The part of the rotations' spread in width that is left once the factors have been adjusted for.
_SPREAD_LEFT = 0.2
#: The summary names a sample with this many times the variance of the median one in its condition.
_POOR = 3


class Outcome(NamedTuple):
    """One value for each gene of the samples; NaN where too few have it."""

    z: Floats
    #: The standard error of the model's own estimate, for counts in natural logarithms.
    error: Floats
    fold_changes: FoldChanges | str
    prior: NullPrior
    #: About the samples, for the diagnostics.
    facts: dict[str, str | float]
    residuals: Residuals | None
    #: For the power: the variance that the test has, and its part from counting; and its degrees of freedom.
    variances: Floats
    df: Floats


def contrast_test(fit: Fit, hypothesis: Hypothesis, study: Study, units: str, *, signed: bool) -> Outcome:
    """The moderated test. `study` names the samples and their subjects, which are called `units`."""
    fit = under_null(fit, hypothesis)
    estimates, side = [each.along(hypothesis.weights) for each in fit.bins], hypothesis.side
    is_term = len(hypothesis.weights) > 1 or hypothesis.is_interaction
    tested = contrast_z(fit.bins, estimates, _kinds(fit, side), signed=signed, is_term=is_term)
    wider = widening(fit, estimates, tested.variance)
    tested = tested._replace(z=tested.z / wider, variance=tested.variance * wider**2)
    slope, unit = np.array(_estimate(fit, estimates, hypothesis)) * dilution(fit)
    z, slope, error = fit.by_gene(np.array([tested.z, slope, np.sqrt(tested.variance) * unit]))
    if (incomplete := np.isnan(fit.samples.values).any(axis=0)).any():
        z, slope, error = np.where(incomplete, incomplete_test(fit, hypothesis, signed=signed), [z, slope, error])
    changes: FoldChanges | str
    if not signed:
        changes = "a term of several coefficients has no single effect"
    elif not fit.samples.are_counts:
        how = f"difference of the {units}' means, in the matrix's units"
        changes = FoldChanges(slope, error, how, are_log2=False) if study.counts_layer is False else NOT_SHARES
    elif side is None:
        changes = FoldChanges(
            slope / np.log(2),
            error / np.log(2),
            f"the linear model's estimate over the {units}, for one unit of the contrast",
        )
    else:
        found = side_means(fit, estimates, side)
        changes = SideMeans(fit.by_gene(found.means), fit.by_gene(found.units * tested.variance)).ratio(units)
        changes = FoldChanges(
            changes.estimate * hypothesis.per_ratio, changes.error * hypothesis.per_ratio, changes.how
        )
    prior = replace(
        OWN_TEST, departure=1.0, wider=_SPREAD_LEFT * tested.width_spread, may_dip=len(hypothesis.weights) > 1
    )
    residuals = (
        None
        if study.subject is None or not signed
        else _residuals(fit, estimates, tested.variance, study.subject.codes)
    )
    counting = np.hstack([each.least for each in fit.bins]) * fit.samples.are_counts / tested.variance
    variances = error**2 * fit.by_gene(np.array(np.broadcast_arrays(tested.left, counting)))
    facts = {**hypothesis.facts, **_facts(fit, side, study)}
    return Outcome(z, error, changes, prior, facts, residuals, variances, fit.by_gene(tested.df))


def plain_test(fit: Fit, hypothesis: Hypothesis) -> tuple[Floats, Floats]:
    """The z of the moderated t of Smyth (2004), with one variance for all rows and no factors; and its error."""
    fit = under_null(fit, hypothesis)
    estimates = [each.along(hypothesis.weights) for each in fit.bins]
    z, variance = plain_z(fit.bins, estimates)
    return fit.by_gene(z), fit.by_gene(np.sqrt(variance) * _estimate(fit, estimates, hypothesis)[1])


def _estimate(fit: Fit, estimates: list[Estimate], hypothesis: Hypothesis) -> tuple[Floats, Floats]:
    """The first contrast, and its error for a gene of the expected variance."""
    is_nonlinear = fit.samples.are_counts and hypothesis.null_model.shape[1] > 1
    if is_nonlinear and hypothesis.side is None and len(hypothesis.weights) == 1:
        return log_linear_estimate(fit, estimates, hypothesis)
    effect, unit = np.hstack([(each.effects[0], each.error) for each in estimates])
    return effect * unit, unit


def _kinds(fit: Fit, side: Ints | None) -> np.ndarray:
    """Rows are of one kind if they are contrasts at one level, or means of subjects on one side."""
    (_, level, sample), members = fit.bins[0].whitening, fit.variances.covariance.members
    if side is None:
        return level
    lean = np.trunc(np.bincount(members[-1], side) / np.bincount(members[-1]))[members[-1]]
    return 3 * level + np.where(level == len(members) - 1, lean[sample], 0)


def _residuals(fit: Fit, estimates: list[Estimate], variance: Floats, subjects: Ints) -> Residuals:
    subjects, of_row = np.unique(subjects[fit.bins[0].whitening.sample], return_inverse=True)
    parts, squares = [], []
    for each, estimate in zip(fit.bins, estimates, strict=True):
        pull = indicators(of_row, estimate.directions[:, 0]).T
        squares.append((pull * pull).sum(axis=1))
        expected = squares[-1] - np.sum((pull @ each.basis) ** 2, axis=1)
        parts.append(pull @ each.residuals / np.sqrt(np.maximum(expected, 1e-9))[:, None])
    values = np.hstack(parts)
    values /= np.sqrt(np.maximum(np.mean(values**2, axis=0), 1e-300))
    beyond = np.maximum(1 - np.hstack([each.least for each in fit.bins]) / variance, 0)
    df, pulls = min(fit.bins[0].df, len(subjects) - 1), np.sqrt(np.mean(squares, axis=0))
    return Residuals(
        subjects.astype(np.intp),
        pulls,
        fit.by_gene(values).astype(np.float32),
        df,
        1 - fit.by_gene(1 - beyond) if not fit.samples.are_counts else fit.by_gene(beyond),
    )


def _facts(fit: Fit, side: Ints | None, study: Study) -> dict[str, str | float]:
    facts: dict[str, str | float] = {}
    relative = fit.variances.relative
    if len(poor := np.argsort(-relative, kind="stable")[: np.count_nonzero(relative > _POOR)]):
        names = study.sample_names()
        named = [f"{names[each]} ({relative[each]:.1f} ×)" for each in poor]
        facts["poor_samples"] = ", ".join(named[:5]) + (f" and {len(named) - 5} more" if named[5:] else "")
    if side is not None:
        total = fit.variances.covariance.of_samples(slice(None)) + fit.samples.per_cell
        facts["variance_ratio"] = float(np.median(total[side > 0]) / np.median(total[side < 0]))
    return facts
