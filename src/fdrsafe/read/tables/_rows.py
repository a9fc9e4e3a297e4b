"""One comparison's rows of a table: from whichever columns it has to a signed statistic."""

from dataclasses import replace

import numpy as np

from ..._types import Floats
from .._arrays import apply_df
from .._comparison import Reported
from .._scanpy import from_scores
from . import _refusals as checks
from ._columns import Columns, plain
from ._detection import from_rank_sums, from_shares
from ._direction import along_fold_change
from ._errors import read_fold_changes
from ._intervals import intervals_of, read_intervals
from ._layouts import Layout
from ._student import is_welch

#: The share of the p-values that may lack a fold change.
_MOST_UNSIGNED = 0.1
#: Fold changes only order the p-values that underflowed, so an infinite one counts as this.
_LARGEST_FOLD_CHANGE = 1e3
#: A floor is worth a word where this many tests lie under it, and a null test could.
_MANY_ALIKE = 10
_HARMLESS_FLOOR = 1e-9
_TRAITS = ("covariate", "in_reference", "in_group", "statistic")


def read_rows(
    blank: Reported, values: dict[str, Floats], columns: Columns, named: Columns, layout: Layout
) -> tuple[Reported, str]:
    """`blank` with its statistic, and in words how that was obtained. `values` holds each role's numbers."""
    values, turned = along_fold_change(values, columns, layout)
    marked = values | _without_untested(values)
    findings = [checks.overrule(finding, trust=named.trust) for finding in checks.doubts(marked, columns, layout)]
    comparison, route = _read_statistic(
        _cautioned(blank, *filter(None, [turned]), *findings), values, columns, named, layout
    )
    comparison = _with_detection(comparison, values, layout)
    return replace(comparison, fold_changes=read_fold_changes(comparison, values, columns, layout)), route


def _read_statistic(
    comparison: Reported, values: dict[str, Floats], columns: Columns, named: Columns, layout: Layout
) -> tuple[Reported, str]:
    statistic, pvalues, fold_change = values.get("statistic"), values.get("pvalue"), values.get("sign")
    unsigned = statistic is not None and checks.is_unsigned(statistic, fold_change)
    if unsigned and (pvalues is None or (named.statistic is not None and named.pvalue is None)):
        raise ValueError(
            f"{columns.statistic!r} is never negative, so it is unsigned (F, LRT), or the table holds hits in one "
            "direction only. For an unsigned test, name the p-value and the fold change: `pvalue_col`, `sign_col`."
        )
    if pvalues is None:
        return _from_statistic(comparison, values, columns, layout)
    if unsigned and comparison.origin == "wald":
        comparison = replace(comparison, origin="test")
    if statistic is None or unsigned:
        return _from_fold_change(comparison, values, columns)

    as_given = checks.is_z(statistic, intervals_of(pvalues))
    if plain(columns.statistic) in layout.scores.split():
        known = {"pvals": pvalues} | ({} if fold_change is None else {"logfoldchanges": fold_change})
        read = from_scores(comparison.group, statistic, known, welch=not as_given)
        if layout.any_test and (as_given or not is_welch(statistic, pvalues)):
            read = replace(read, origin="cells", welch_t=None)
        comparison, untested = replace(comparison, origin=read.origin, welch_t=read.welch_t), np.isnan(read.statistic)
    else:
        pvalues = _without_untested(values).get("pvalue", pvalues)
        untested = np.isnan(pvalues)
    if as_given:
        return replace(comparison, statistic=np.where(untested, np.nan, statistic)), f"z from {columns.statistic!r}"
    route = f"z from {columns.pvalue!r} and the sign of {columns.statistic!r}"
    return _from_pvalues(comparison, np.where(untested, np.nan, pvalues), statistic, values), route


def _with_detection(comparison: Reported, values: dict[str, Floats], layout: Layout) -> Reported:
    """Mark a rank-sum test of single cells, with what the table tells of their number."""
    if comparison.origin == "welch" or not comparison.signed:
        return comparison
    detection = None
    if "in_group" in values:
        detection = from_shares(comparison.statistic, values["in_group"], values["in_reference"])
    elif "rank_sum" in values:
        detection = from_rank_sums(comparison.statistic, values["rank_sum"])
    elif layout.any_test and "statistic" in values and checks.is_unsigned(values["statistic"], None):
        detection = from_rank_sums(comparison.statistic, values["statistic"])
    return comparison if detection is None else replace(comparison, origin="cells", detection=detection)


def _from_statistic(
    comparison: Reported, values: dict[str, Floats], columns: Columns, layout: Layout
) -> tuple[Reported, str]:
    if layout.tool == "scanpy":
        finding = (
            "scanpy's scores come without p-values only from logreg, and are not test statistics. Rerun "
            "rank_genes_groups with a Wilcoxon test or a t-test."
        )
        comparison = _cautioned(comparison, checks.overrule(finding, trust=columns.trust))
    statistic, df = apply_df(values["statistic"], values.get("df"))
    if "df" not in values and plain(columns.statistic) in ("t", "tvalue", "tstat"):
        caution = f"{columns.statistic!r} was taken as z, as the table has no p-values. For a t statistic, pass `df`."
        comparison = _cautioned(comparison, caution)
    route = f"{'t' if 'df' in values else 'z'} from {columns.statistic!r}"
    return replace(comparison, statistic=statistic, df=df), route


def _from_fold_change(comparison: Reported, values: dict[str, Floats], columns: Columns) -> tuple[Reported, str]:
    pvalues, fold_change = values["pvalue"], values.get("sign")
    if fold_change is None:
        unsigned = _from_pvalues(comparison, pvalues, np.ones(len(pvalues)), values)
        return replace(unsigned, signed=False), f"|z| from {columns.pvalue!r} alone"
    lost = np.count_nonzero(np.isnan(fold_change) & (pvalues < 1))
    finding = f"{columns.sign!r} is missing for {lost} of the genes that have a p-value"
    way_out = "Fill it in, or use the p-values alone with `sign_col=False`."
    if lost > _MOST_UNSIGNED * np.count_nonzero(~np.isnan(pvalues)):
        raise ValueError(f"{finding}. {way_out}")
    if lost:
        comparison = _cautioned(comparison, f"{finding}, so those have no fdr. {way_out}")
    signed = np.clip(fold_change, -_LARGEST_FOLD_CHANGE, _LARGEST_FOLD_CHANGE)
    route = f"z from {columns.pvalue!r} and the sign of {columns.sign!r}"
    return _from_pvalues(comparison, _without_untested(values)["pvalue"], signed, values), route


def _from_pvalues(comparison: Reported, pvalues: Floats, signed: Floats, values: dict[str, Floats]) -> Reported:
    intervals = intervals_of(np.where(np.isnan(signed), np.nan, pvalues))
    read = read_intervals(intervals, signed, [values[role] for role in _TRAITS if role in values])
    floor = intervals.high[intervals.floored].max(initial=0)
    if read.n_alike >= _MANY_ALIKE and floor > _HARMLESS_FLOOR:
        comparison = _cautioned(
            comparison,
            f"The smallest p-values are only known to be at most {floor:.2g}, so those genes share the fdr of that "
            "whole range. To tell them apart, save more digits or the test's statistic, or run more permutations.",
        )
    return replace(comparison, statistic=read.z, spread=read.spread)


def _without_untested(values: dict[str, Floats]) -> dict[str, Floats]:
    """The p-values, with NaN for the p of 1 and fold change of 0 that tools give an unexpressed gene."""
    if "pvalue" not in values or "sign" not in values:
        return {}
    return {"pvalue": np.where((values["pvalue"] == 1) & (values["sign"] == 0), np.nan, values["pvalue"])}


def _cautioned(comparison: Reported, *cautions: str) -> Reported:
    return replace(comparison, cautions=(*comparison.cautions, *cautions))
