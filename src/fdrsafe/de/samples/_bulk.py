"""A table of results, calibrated by the counts that it was made from."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ..._types import Floats
from ...read import Comparison
from .._evidence import Evidence, Refusal, choose_covariate, within_limits
from ._evidence import SampleTest
from ._twins import with_twins_joined

_LEAST_DF = 3
#: The source's z moves ours half way towards it, from at most this far.
_MOST_HEARD = 0.85
#: Ours fits the source's if the two have this correlation, differ in median by less than this, and almost never
#: disagree about the direction of a strong change.
_LEAST_CORRELATION = 0.85
_MOST_OFFSET = 0.5
_STRONG = 4
_MOST_CONTRADICTED = 0.05


def from_samples(
    comparison: Comparison, counts: Floats | Literal[False] | None, by_table: Evidence
) -> Evidence | Refusal:
    """Improve on the table's own calibration, if its samples are at hand and fit it. False declines the `counts`."""
    samples = comparison.samples
    if samples is None:
        return by_table
    if counts is False:
        return replace(by_table, how="by the table alone, as n_permutations is 0 or counts_layer is False")
    if isinstance(samples, str):
        return _unfit(by_table, samples)
    unfit = _cannot_heed_units if samples.design.blocks else partial(_unfit, by_table)
    if counts is None:
        return unfit("neither X, raw nor a layer holds counts of all the tested genes")
    counts = counts[:, comparison.tested]
    samples, cautions = with_twins_joined(counts, samples)
    cautions = cautions or samples.cautions
    facts = dict(zip(("n_samples", "n_reference_samples"), samples.sides or (), strict=False))
    if samples.design.df < _LEAST_DF and not samples.design.blocks:
        return replace(by_table, how="by the table alone, as there are too few samples", facts=facts, cautions=cautions)
    if samples.design.df < 1:
        return Refusal("Too few independent samples are left to tell how much they vary. More are needed.")

    test = SampleTest(counts, samples)
    if np.count_nonzero(clear := test.varies & (test.mean >= np.median(test.mean))) < 5:
        return unfit("the counts hardly vary")
    plain_z, plain_error = test.as_others_test()
    stated = within_limits(comparison.statistic[comparison.tested]) if comparison.origin == "wald" else by_table.z
    stated = stated if comparison.signed else np.copysign(stated, plain_z)
    if misfit := _misfit(stated[clear], plain_z[clear]):
        return unfit(misfit)
    evidence = test.evidence()
    # The table's test is heard as far as its idea of the samples is right.
    too_sure = np.maximum(np.divide(evidence.error, plain_error, out=np.ones(len(stated)), where=test.varies), 1)
    z = evidence.z + np.clip(stated - plain_z, -_MOST_HEARD, _MOST_HEARD) / 2 / too_sure**2
    fitted = np.where(evidence.varies, within_limits(z), np.nan)
    # A gene is never evidence for the other direction than the table's.
    z = within_limits(np.where(z * stated > 0, z, 0))
    changes = by_table.fold_changes
    if not isinstance(changes, str):
        changes = replace(changes, error=changes.error * too_sure)
    elif evidence.sides is not None:
        changes = evidence.fold_changes("samples")
    return Evidence(
        z if comparison.signed else np.abs(z),
        fitted,
        f"counts and design of {samples.describe('units' if samples.design.blocks else 'samples')}",
        evidence.prior,
        *choose_covariate(comparison, evidence.mean, "mean count"),
        signed=comparison.signed,
        cautions=cautions,
        facts=facts | evidence.facts,
        fold_changes=changes,
    )


def _misfit(stated: Floats, plain_z: Floats) -> str:
    """Why the counts cannot be those behind the `stated` z; empty if they can."""
    theirs, ours = np.clip([stated, plain_z], -_STRONG, _STRONG)
    correlation = np.corrcoef(theirs, ours)[0, 1]
    if correlation < -_LEAST_CORRELATION:
        return "the results point the other way than the contrast (are its levels swapped?)"
    strong = np.abs(theirs) == _STRONG
    contradicted = np.sum(strong & (theirs * ours < _STRONG / 2)) > _MOST_CONTRADICTED * strong.sum() + 10
    if not correlation >= _LEAST_CORRELATION or abs(np.median(theirs - ours)) > _MOST_OFFSET or contradicted:
        return "the counts and the design do not fit the results (have samples, labels or counts changed?)"
    return ""


def _cannot_heed_units(why: str) -> Refusal:
    return Refusal(f"`sample_key` needs the counts behind the table, but {why}. Mend that, or leave `sample_key` out.")


def _unfit(by_table: Evidence, why: str) -> Evidence:
    caution = f"The fdr goes by the table alone, as {why}. Mend that, or pass counts_layer=False to accept it."
    how = "by the table alone, as the counts could not be used"
    return replace(by_table, how=how, cautions=(*by_table.cautions, caution))
