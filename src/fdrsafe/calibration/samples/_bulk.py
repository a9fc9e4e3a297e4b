"""A table of results, calibrated by the counts that it was made from."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..._types import Floats
from ...sources import Comparison
from .._calibrated import Calibrated, choose_covariate, within_limits
from ._evidence import Evidence, compare_samples

_LEAST_DF = 3
#: The source's z moves ours half way towards it, from at most this far.
_MOST_HEARD = 0.85
#: Ours fits the source's if the two have this correlation, differ in median by less than this, and almost never
#: disagree about the direction of a strong change.
_LEAST_CORRELATION = 0.85
_MOST_OFFSET = 0.5
_STRONG = 4
_MOST_CONTRADICTED = 0.05


def from_samples(comparison: Comparison, counts: Floats | Literal[False] | None, by_table: Calibrated) -> Calibrated:
    """Improve on the table's own calibration, if its samples are at hand and fit it. False declines the `counts`."""
    samples = comparison.samples
    if samples is None:
        return by_table
    if counts is False:
        return replace(by_table, how="by the table alone, as n_permutations is 0 or counts_layer is False")
    if isinstance(samples, str):
        return _unfit(by_table, samples)
    if counts is None:
        return _unfit(by_table, "neither X, raw nor a layer holds counts of all the tested genes")
    facts = {} if samples.sides is None else {"n_samples": samples.sides[0], "n_reference_samples": samples.sides[1]}
    (design,) = samples.designs
    if design.df < _LEAST_DF:
        return replace(by_table, how="by the table alone, as there are too few samples", facts=facts)

    evidence = compare_samples(counts[:, comparison.tested], samples)
    stated = within_limits(comparison.statistic[comparison.tested]) if comparison.origin == "wald" else by_table.z
    stated = stated if comparison.signed else np.copysign(stated, evidence.plain_z)
    if misfit := _misfit(stated, evidence):
        return _unfit(by_table, misfit)
    z = evidence.z + np.clip(stated - evidence.plain_z, -_MOST_HEARD, _MOST_HEARD) / 2
    fitted = np.where(evidence.varies, within_limits(z), np.nan)
    # A gene is never evidence for the other direction than the table's.
    z = within_limits(np.where(z * stated > 0, z, 0))
    changes = by_table.fold_changes
    if isinstance(changes, str) and evidence.sides is not None:
        changes = evidence.sides.ratio("samples")
    counted = len(design.rows) if samples.sides is None else "{} v {}".format(*samples.sides)
    return Calibrated(
        z if comparison.signed else np.abs(z),
        fitted,
        f"counts and design of {counted} samples",
        evidence.prior,
        *choose_covariate(comparison, evidence.mean, "mean count"),
        signed=comparison.signed,
        facts=facts,
        fold_changes=changes,
    )


def _misfit(stated: Floats, evidence: Evidence) -> str:
    """Why the counts cannot be those behind the `stated` z; empty if they can."""
    clear = evidence.varies & (evidence.mean >= np.median(evidence.mean))
    if np.count_nonzero(clear) < 5:
        return "the counts hardly vary"
    theirs, ours = np.clip([stated[clear], evidence.plain_z[clear]], -_STRONG, _STRONG)
    correlation = np.corrcoef(theirs, ours)[0, 1]
    if correlation < -_LEAST_CORRELATION:
        return "the results point the other way than the contrast (are its levels swapped?)"
    strong = np.abs(theirs) == _STRONG
    contradicted = np.sum(strong & (theirs * ours < _STRONG / 2)) > _MOST_CONTRADICTED * strong.sum() + 10
    if not correlation >= _LEAST_CORRELATION or abs(np.median(theirs - ours)) > _MOST_OFFSET or contradicted:
        return "the counts and the design do not fit the results (have samples, labels or counts changed?)"
    return ""


def _unfit(by_table: Calibrated, why: str) -> Calibrated:
    caution = f"The fdr goes by the table alone, as {why}. Mend that, or pass counts_layer=False to accept it."
    how = "by the table alone, as the counts could not be used"
    return replace(by_table, how=how, cautions=(*by_table.cautions, caution))
