"""Another tool's table, blended with the test of the counts that it was made from."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..._settings import Settings
from ..._types import Floats, Refusal
from ...counts import Counts, Pseudobulk
from ...read import Reported, Study
from .._evidence import Evidence, within_limits
from ..statistics import from_statistics
from ._contrast import plain_test
from ._evidence import evidence_of, fit_plan, plan_test, side_facts
from ._fit import fit_samples
from ._normalising import size_factors

_LEAST_DF = 3
#: The table's z moves ours half way towards it, from at most this far.
_MOST_PULL = 0.85
#: Ours fits the table's if the two have this correlation, differ in median by less than this, and almost never
#: disagree about the direction of a strong change.
_LEAST_CORRELATION = 0.85
_MOST_OFFSET = 0.5
_STRONG = 4
_MOST_CONTRADICTED = 0.05


class _UnfitError(Exception):
    """The counts cannot stand beside the table."""


def beside_table(
    settings: Settings,
    study: Study,
    summed: tuple[Counts, Pseudobulk] | Literal[False] | None,
    comparison: Reported,
    _: dict,
) -> Evidence:
    """Improve on the table's own test, if its counts are at hand and fit it. False declines them."""
    by_table = from_statistics(comparison, settings)
    if summed is False:
        return replace(by_table, how="by the table alone, as n_permutations is 0 or counts_layer is False")
    try:
        if summed is None:
            raise _UnfitError("neither X, raw nor a layer holds counts of all the tested genes")
        return _blended(*summed, comparison, by_table)
    except _UnfitError as why:
        if study.subject is not None and len(study.subject.unique()) < len(study):
            raise Refusal(
                f"`sample_key` needs the counts behind the table, but {why}. Mend that, or leave `sample_key` out."
            ) from None
        caution = f"The fdr goes by the table alone, as {why}. Mend that, or pass counts_layer=False to accept it."
        how = "by the table alone, as the counts could not be used"
        return replace(by_table, how=how, cautions=(*by_table.cautions, caution))


def _blended(counts: Counts, parts: Pseudobulk, comparison: Reported, by_table: Evidence) -> Evidence:
    """``z = ours + clip(table's − plain) / 2 / r²``, where r is our error over that of the plain test, or else 1."""
    try:
        plan = plan_test(parts, comparison)
    except Refusal:
        if parts.study.columns is None or parts.study.subject is not None:
            raise
        raise _UnfitError("the design cannot estimate the contrast") from None
    design, side = plan.design, plan.hypothesis.side
    if design.df < _LEAST_DF and not design.blocks:
        how, facts = "by the table alone, as there are too few samples", side_facts(design.subjects, side, "samples")
        return replace(by_table, how=how, facts=facts, cautions=plan.cautions)
    if design.df < 1:
        raise Refusal("Too few independent samples are left to tell how much they vary. More are needed.")
    columns = counts.expression.columns
    genes = columns[comparison.tested]
    try:
        # A tool drops the genes with outliers, which would widen the prior for the variances of the rest.
        fit = fit_plan(plan, counts, genes)
        ours, error = evidence_of(plan, fit, comparison, columns, "units" if design.blocks else "samples")
    except Refusal:
        raise _UnfitError("the counts hardly vary") from None

    # Other tools take all samples for independent and alike, and their median ratios as they are.
    chosen = plan.pseudobulk.study.size_factors
    plain = fit.samples._replace(
        size_factors=size_factors(fit.samples.values) if chosen is None else chosen, has_chosen_factors=True
    )
    plain_fit = fit_samples(plain, design.without_blocks(), weighted=False)
    plain_z, plain_error = (each[genes] for each in plain_test(plain_fit, plan.hypothesis))
    stated = within_limits(comparison.statistic[comparison.tested]) if comparison.origin == "wald" else by_table.z
    stated = stated if comparison.signed else np.copysign(stated, plain_z)
    mean, varies = (fit.samples.values / fit.samples.depth[:, None]).mean(axis=0)[genes], np.isfinite(ours.fitted)
    clear = varies & (mean >= np.median(mean))
    _require_fit(stated[clear], plain_z[clear])

    too_sure = np.maximum(np.divide(error, plain_error, out=np.ones(len(stated)), where=varies), 1)
    pull = varies * np.clip(stated - plain_z, -_MOST_PULL, _MOST_PULL) / 2 / too_sure**2
    # A gene is never evidence for the other direction than the table's.
    z = within_limits(np.where((ours.z + pull) * stated > 0, ours.z + pull, 0))
    changes = by_table.fold_changes
    return replace(
        ours,
        z=z if comparison.signed else np.abs(z),
        fitted=within_limits(ours.fitted + pull),
        how=f"counts and design of {ours.how}",
        signed=comparison.signed,
        cautions=(*ours.cautions, *counts.cautions),
        statistic=None,
        fold_changes=ours.fold_changes
        if isinstance(changes, str)
        else replace(changes, error=changes.error * too_sure),
    )


def _require_fit(stated: Floats, plain_z: Floats) -> None:
    """Refuse counts that cannot be those behind the `stated` z."""
    theirs, ours = np.clip([stated, plain_z], -_STRONG, _STRONG)
    correlation = np.corrcoef(theirs, ours)[0, 1]
    if correlation < -_LEAST_CORRELATION:
        raise _UnfitError("the results point the other way than the contrast (are its levels swapped?)")
    strong = np.abs(theirs) == _STRONG
    contradicted = np.sum(strong & (theirs * ours < _STRONG / 2)) > _MOST_CONTRADICTED * strong.sum() + 10
    if not correlation >= _LEAST_CORRELATION or abs(np.median(theirs - ours)) > _MOST_OFFSET or contradicted:
        raise _UnfitError("the counts and the design do not fit the results (have samples, labels or counts changed?)")
