"""What a table's values give away about how it was made. These are guesses, so the user can overrule them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..._stats import two_sided_pvalues, z_from_pvalues
from ..._types import Floats, Mask
from .._checks import WAY_OUT_OF_HITS, lacks_negatives
from ._adjusted import has_step_up_plateaus, is_adjustment_of, is_capped
from ._columns import Columns
from ._intervals import Intervals, intervals_of
from ._layouts import Layout

THRESHOLD_TEST = (
    "These results come from a one-sided test or a test against a fold-change threshold (`alt_hypothesis`, "
    "`lfc_null`, `lfcThreshold`, treat, glmTreat), whose statistic has no null around zero. Rerun the plain test; "
    "for a threshold, then pass `min_effect`."
)
#: Fewer tests than this give nothing away.
_MIN_TESTS = 50
_ZERO = 1e-6

#: A statistic is z if all but this share are within this absolute and relative error of their p-values' z.
_MISMATCHED = 0.002
_Z_ERROR, _RELATIVE_Z_ERROR = 0.005, 0.002
#: Some tools compute smaller p-values than this inexactly.
_SMALLEST_EXACT_P = 1e-12

#: A threshold puts this share of the tests at exactly no evidence, and they are most of those with little.
_CLIPPED = 0.05
_LITTLE_EVIDENCE, _MOST_OF_THOSE = 0.1, 0.6
#: A null that is off zero by this much, for all genes alike within this relative error, was chosen.
_OFFSET, _OFFSET_ERROR = 0.01, 0.1
#: Of genes this many standard errors from zero, a threshold costs nine in ten at least this share of their z.
_CLEAR_CHANGE, _LOST_EVIDENCE = 2, 0.15
#: A threshold leaves small fold changes less than this share of the z per unit that large ones get.
_STARVED = 0.4

#: One-sided: these shares of the small and the large p-values have opposite signs, and the effects of the large ones
#: are this many times those of the middling ones.
_SMALL_P, _MIDDLING_P, _LARGE_P = (0, 0.1), (0.35, 0.65), (0.9, 1)
_ONE_WAY, _OTHER_WAY, _GROWTH = 0.6, 0.9, 1.3
_FEWEST_LARGE = 5

#: Filtered: the smallest fold change is above this, and this many times its distance to the next so many.
_SMALLEST_FILTER, _FILTER_GAP, _NEIGHBOURS = 0.05, 3, 20
#: Cut: no p-value is above this, and the largest one grew by this factor when it was adjusted.
_LARGEST_P_OF_CUT, _GROWTH_OF_CUT = 0.7, 1.2


def overrule(finding: str, *, trust: bool) -> str:
    """Refuse on a guess; or, if the user vouches for the table, return the guess as a caution."""
    if not trust:
        raise ValueError(f"{finding} If this guess is wrong, pass `trust=True`.")
    return finding


def doubts(values: Mapping[str, Floats], columns: Columns, layout: Layout) -> Iterator[str]:
    """Reasons to think that these are not the raw, two-sided results of every tested gene."""
    pvalues, statistic, fold_change = values.get("pvalue"), values.get("statistic"), values.get("sign")
    by_threshold = fold_change is not None and _has_threshold(values, fold_change, layout)
    if pvalues is not None and _looks_adjusted(values, capped=not by_threshold):
        yield (
            f"The values in {columns.pvalue!r} look like adjusted p-values, but the fdr needs the raw ones. Name "
            "their column with `pvalue_col`."
        )
    if fold_change is not None and (smallest := _filter_on(fold_change)):
        yield (
            f"The table looks filtered to hits: no fold change is smaller than {smallest:.2g}. {WAY_OUT_OF_HITS} "
            "In Seurat, set logfc.threshold = 0, only.pos = FALSE and return.thresh = 1."
        )
    if pvalues is not None and "adjusted" in values and (largest := _cut_at(pvalues, values["adjusted"])):
        yield f"The table looks cut to its top hits: no p-value is above {largest:.2g}. {WAY_OUT_OF_HITS}"
    signed = fold_change if statistic is None or lacks_negatives(statistic) else statistic
    if pvalues is not None and signed is not None and layout.origin != "cells" and _is_one_sided(pvalues, signed):
        yield (
            f"The p-values in {columns.pvalue!r} look one-sided: they are small for changes in one direction, and "
            "near 1 for the other. Rerun the test two-sided, or get the fdr of that one direction from the p-values "
            f"alone, with `sign_col=False`{'' if statistic is None else ' and `statistic_col=False`'}."
        )
    elif by_threshold:
        yield THRESHOLD_TEST


def is_z(statistic: Floats, intervals: Intervals) -> bool:
    """Whether the p-values are those of the statistic under N(0, 1), up to rounding in a file."""
    usable = (intervals.high > _SMALLEST_EXACT_P) & np.isfinite(statistic)
    if not usable.any():
        return True
    size = np.abs(statistic[usable])
    slack = _Z_ERROR + _RELATIVE_Z_ERROR * size
    least, most = (z_from_pvalues(edge[usable], size) for edge in (intervals.high, intervals.low))
    return bool(np.mean((size < least - slack) | (size - slack > np.where(most > 38, np.inf, most))) < _MISMATCHED)


def is_unsigned(statistic: Floats, fold_change: Floats | None) -> bool:
    """Whether the statistic is not negative, although genes go both ways."""
    both_ways = fold_change is None or bool((fold_change[statistic > 1e-3] < 0).any())
    return both_ways and lacks_negatives(statistic)


def _looks_adjusted(values: Mapping[str, Floats], *, capped: bool) -> bool:
    pvalues = values["pvalue"]
    if "adjusted" in values and (both := (pvalues > 0) & ~np.isnan(values["adjusted"])).any():
        # Among the smallest p-values every correction makes them larger.
        smallest = both & (pvalues <= np.quantile(pvalues[both], 0.1))
        if np.mean(pvalues[smallest] < values["adjusted"][smallest]) > 0.5:
            return False
    others = [values[role] for role in ("passed_over", "adjusted") if role in values]
    others += [two_sided_pvalues(values["statistic"])] if "statistic" in values else []
    stepped = is_adjustment_of(pvalues, others) or has_step_up_plateaus(pvalues, values.get("sign"))
    return stepped or (capped and is_capped(pvalues))


def _filter_on(fold_change: Floats) -> float:
    """The threshold that removed the small fold changes, or 0."""
    sizes = np.sort(np.abs(fold_change[np.isfinite(fold_change)]))
    if sizes.size < _MIN_TESTS:
        return 0
    # Unfiltered, the smallest fold change is about as far from zero as from the next few.
    filtered = sizes[-1] > sizes[0] > max(_SMALLEST_FILTER, _FILTER_GAP * (sizes[_NEIGHBOURS] - sizes[0]))
    return float(sizes[0]) if filtered else 0


def _cut_at(pvalues: Floats, adjusted: Floats) -> float:
    """The p-value after which the table was cut, or 0."""
    present = np.isfinite(pvalues + adjusted)
    if present.sum() < _MIN_TESTS:
        return 0
    last = np.argmax(np.where(present, pvalues, -1))
    # Benjamini-Hochberg leaves the largest p-value as it is, unless there were larger ones.
    cut = pvalues[last] < _LARGEST_P_OF_CUT and adjusted[last] > _GROWTH_OF_CUT * pvalues[last]
    return float(pvalues[last]) if cut else 0


def _is_one_sided(pvalues: Floats, signed: Floats) -> bool:
    """Whether the effects grow towards p = 1, in the direction opposite to that of small p-values."""
    usable = np.isfinite(signed) & (signed != 0)
    small, middle, large = (
        signed[usable & (pvalues >= low) & (pvalues < high)] for low, high in (_SMALL_P, _MIDDLING_P, _LARGE_P)
    )
    if usable.sum() < _MIN_TESTS or not (small.size and middle.size and large.size >= _FEWEST_LARGE):
        return False
    side = np.sign(np.median(small))
    opposite = np.mean(small * side > 0) > _ONE_WAY and np.mean(large * side < 0) > _OTHER_WAY
    return bool(opposite and np.median(np.abs(large)) > _GROWTH * np.median(np.abs(middle)))


def _has_threshold(values: Mapping[str, Floats], fold_change: Floats, layout: Layout) -> bool:
    """Whether the null was a range of fold changes, or one other than zero."""
    usable = np.isfinite(fold_change) & (np.abs(fold_change) > _ZERO)
    statistic, error = values.get("statistic"), values.get("standard_error")
    if statistic is not None:
        usable &= np.isfinite(statistic)
        size, clipped = np.abs(fold_change[usable]), statistic[usable] == 0
        # Whatever the tool, only a threshold takes all evidence from exactly the smallest fold changes.
        telling = layout.wald or (layout.origin != "cells" and _are_smallest(size, clipped) and np.ptp(size[clipped]))
        return bool(telling and usable.any()) and _is_displaced(statistic, fold_change, error, usable)
    usable &= ~np.isnan(values["pvalue"]) & ~intervals_of(values["pvalue"]).floored
    if usable.sum() < _MIN_TESTS or layout.origin == "cells":
        return False
    size = np.abs(fold_change[usable])
    z = z_from_pvalues(values["pvalue"][usable], size)
    if error is not None:
        with np.errstate(divide="ignore"):
            wald = size / error[usable]
        clear = (wald > _CLEAR_CHANGE) & (wald < 30)
        if clear.sum() >= _NEIGHBOURS and np.quantile(z[clear] / wald[clear], 0.9) < 1 - _LOST_EVIDENCE:
            return True
    # A discrete test has p = 1 too, but not for exactly the smallest fold changes.
    if _are_smallest(size, z == 0):
        return True
    # In a plain test z is proportional to the fold change, down to the smallest.
    size, per_unit = size[z > 0], (z / size)[z > 0]
    if len(size) < _MIN_TESTS:
        return False
    small, large = np.quantile(size, [0.25, 0.9])
    return bool(np.median(per_unit[size <= small]) < _STARVED * np.median(per_unit[size >= large]))


def _are_smallest(size: Floats, clipped: Mask) -> bool:
    return bool(_CLIPPED * len(size) < clipped.sum() < len(size) and size[clipped].max() <= size[~clipped].min())


def _is_displaced(statistic: Floats, fold_change: Floats, error: Floats | None, usable: np.ndarray) -> bool:
    """Whether a Wald statistic was clipped at zero, or centred on a fold change other than zero."""
    # A rounded statistic is 0 for a few genes too, but then it is near 0 for as many.
    zero, near = np.mean(statistic[usable] == 0), np.mean(np.abs(statistic[usable]) <= _LITTLE_EVIDENCE)
    if zero > _CLIPPED and zero > _MOST_OF_THOSE * near:
        return True
    if error is None or np.isnan(error[usable]).all():
        return False
    low, centre, high = np.nanquantile((fold_change - statistic * error)[usable], [0.1, 0.5, 0.9])
    return bool(abs(centre) > _OFFSET and high - low < _OFFSET_ERROR * abs(centre))
