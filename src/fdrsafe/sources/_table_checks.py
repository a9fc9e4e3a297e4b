"""What a table's values give away about how it was made."""

import numpy as np

from .._stats import z_from_pvalues
from .._types import Floats
from ._checks import WAY_OUT_OF_HITS, lacks_negatives

THRESHOLD_TEST = (
    "These results come from a one-sided test or a test against a fold-change threshold (`alt_hypothesis`, "
    "`lfc_null`, `lfcThreshold`, treat, glmTreat), whose statistic has no null around zero. Rerun the plain test."
)


def is_z(statistic: Floats, pvalues: Floats) -> bool:
    """Whether the p-values are those of the statistic under N(0, 1), up to rounding in a file."""
    usable = (pvalues > 1e-12) & np.isfinite(statistic)
    if not usable.any():
        return True
    z, p = statistic[usable], pvalues[usable]
    slack = 0.005 + 0.002 * np.abs(z)
    unit = rounding_unit(pvalues)
    low, high = (np.abs(z_from_pvalues(np.clip(p + shift, 1e-300, 1), z)) for shift in (unit, -unit))
    return bool(np.mean((np.abs(z) < low - slack) | (np.abs(z) > high + slack)) < 0.002)


def rounding_unit(pvalues: Floats) -> float:
    """The last decimal place of p-values that were rounded to six places or fewer; otherwise 0."""
    present = pvalues[~np.isnan(pvalues)]
    return next((10.0**-places for places in range(1, 7) if np.array_equal(np.round(present, places), present)), 0.0)


def is_unsigned(statistic: Floats, fold_change: Floats | None) -> bool:
    """Whether the statistic is not negative, although genes go both ways."""
    both_ways = fold_change is None or bool((fold_change[statistic > 1e-3] < 0).any())
    return both_ways and lacks_negatives(statistic)


def refuse_threshold_test(statistic: Floats, fold_change: Floats, standard_error: Floats | None) -> None:
    """Refuse a Wald statistic that was clipped at zero, or centred on a fold change other than zero."""
    usable = np.isfinite(statistic) & np.isfinite(fold_change) & (np.abs(fold_change) > 1e-6)
    if not usable.any():
        return
    # A rounded statistic is 0 for a few genes too, but then it is near 0 for as many.
    zero, near = np.mean(statistic[usable] == 0), np.mean(np.abs(statistic[usable]) <= 0.1)
    if zero > 0.05 and zero > 0.6 * near:
        raise ValueError(THRESHOLD_TEST)
    if standard_error is not None:
        low, centre, high = np.nanquantile((fold_change - statistic * standard_error)[usable], [0.1, 0.5, 0.9])
        if abs(centre) > 0.01 and high - low < 0.1 * abs(centre):
            raise ValueError(THRESHOLD_TEST)


def refuse_filtered(pvalues: Floats | None, adjusted: Floats | None, fold_change: Floats | None) -> None:
    """Refuse a table that lost its null genes to a threshold on fold change, or to a cut after the top genes."""
    sizes = np.empty(0) if fold_change is None else np.sort(np.abs(fold_change[np.isfinite(fold_change)]))
    # Unfiltered, the smallest fold change is about as far from zero as from the next few.
    if sizes.size >= 50 and sizes[-1] > sizes[0] > max(0.05, 3 * (sizes[20] - sizes[0])):
        raise ValueError(
            f"The table looks filtered to hits: no fold change is smaller than {sizes[0]:.2g}. {WAY_OUT_OF_HITS} "
            "In Seurat, set logfc.threshold = 0, only.pos = FALSE and return.thresh = 1."
        )
    if pvalues is not None and adjusted is not None and (present := np.isfinite(pvalues + adjusted)).sum() >= 50:
        last = np.argmax(np.where(present, pvalues, -1))
        # Benjamini-Hochberg leaves the largest p-value as it is, unless there were larger ones.
        if pvalues[last] < 0.7 and adjusted[last] > 1.2 * pvalues[last]:
            raise ValueError(
                f"The table looks cut to its top hits: no p-value is above {pvalues[last]:.2g}. {WAY_OUT_OF_HITS}"
            )


def looks_adjusted(pvalues: Floats, statistic: Floats | None, adjusted: Floats | None) -> bool:
    """Whether a column that is named like raw p-values has the marks of adjusted ones."""
    present = ~np.isnan(pvalues)
    if adjusted is not None and (both := (pvalues > 0) & ~np.isnan(adjusted)).any():
        # Among the smallest p-values every correction makes them larger.
        smallest = both & (pvalues <= np.quantile(pvalues[both], 0.1))
        return not np.mean(pvalues[smallest] < adjusted[smallest]) > 0.5
    order = np.flatnonzero(present & (pvalues > 1e-15))
    order = order[np.argsort(pvalues[order])]
    ordered = pvalues[order]
    if len(ordered) < 50 or rounding_unit(pvalues):
        return False
    # Adjustment makes plateaus of equal values, even among genes with different evidence.
    plateau = np.diff(ordered) == 0
    if statistic is not None:
        return bool(np.mean(plateau & (np.diff(np.abs(statistic[order])) != 0)) > 0.3 and _is_precise(ordered))
    return bool(np.mean(ordered == 1) > 0.6 or (plateau[: len(ordered) // 2].mean() > 0.2 and _is_precise(ordered)))


def _is_precise(pvalues: Floats) -> bool:
    """Whether values have more than four significant digits, so that their ties are not from rounding."""
    mantissas = pvalues / 10 ** np.floor(np.log10(pvalues)) * 1e3
    return bool(np.mean(np.abs(mantissas - np.round(mantissas)) > 1e-6) > 0.02)
