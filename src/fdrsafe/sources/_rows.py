"""One comparison's rows of a table: from whichever columns it has to a signed statistic."""

from dataclasses import replace

import numpy as np

from .._stats import z_from_pvalues
from .._types import Floats
from . import _table_checks as checks
from ._arrays import apply_df
from ._columns import Columns, plain
from ._comparison import Comparison
from ._detection import from_rank_sums, from_shares
from ._scanpy import from_scores

_MOST_UNSIGNED = 0.1


def read_rows(
    group: str, values: dict[str, Floats], columns: Columns, named: Columns, tool: str
) -> tuple[Comparison, str]:
    """One comparison, and in words how its statistic was obtained. `values` holds each role's numbers."""
    comparison, route = _read_statistic(group, values, columns, named, tool)
    return _with_detection(comparison, values, tool), route


def _read_statistic(
    group: str, values: dict[str, Floats], columns: Columns, named: Columns, tool: str
) -> tuple[Comparison, str]:
    statistic, pvalues, fold_change = values.get("statistic"), values.get("pvalue"), values.get("sign")
    cautions = _check_pvalues(values, columns, named)
    checks.refuse_filtered(pvalues, values.get("adjusted"), fold_change)
    if statistic is not None and fold_change is not None and tool in ("DESeq2", "pertpy", "limma"):
        checks.refuse_threshold_test(statistic, fold_change, values.get("standard_error"))
    unsigned = statistic is not None and checks.is_unsigned(statistic, fold_change)
    if unsigned and (pvalues is None or (named.statistic is not None and named.pvalue is None)):
        raise ValueError(
            f"{columns.statistic!r} is never negative, so it is unsigned (F, LRT), or the table holds hits in one "
            "direction only. For an unsigned test, name the p-value and the fold change: `pvalue_col`, `sign_col`."
        )
    comparison = Comparison(
        group,
        np.empty(0),
        origin="expression" if tool or "covariate" in values else "unknown",
        reported={
            str(getattr(columns, role)): values[role] for role in ("sign", "pvalue", "adjusted") if role in values
        },
        fold_change_name="" if columns.sign is None else str(columns.sign),
        cautions=cautions,
    )
    if pvalues is None:
        return _from_statistic(comparison, values, columns, tool)
    if statistic is None or unsigned:
        return _from_pvalues(comparison, pvalues, fold_change, columns)

    as_given = checks.is_z(statistic, pvalues)
    route = (
        f"z from {columns.statistic!r}"
        if as_given
        else f"z from {columns.pvalue!r} and the sign of {columns.statistic!r}"
    )
    # pertpy's t-test is Welch's; its other methods name their statistics otherwise.
    if tool in ("scanpy", "decoupler") or (tool == "pertpy" and plain(columns.statistic) == "statistic"):
        known = {"pvals": pvalues} | ({} if fold_change is None else {"logfoldchanges": fold_change})
        read = from_scores(group, statistic, known, welch=not as_given)
        return replace(comparison, statistic=read.statistic, origin=read.origin, welch_t=read.welch_t), route
    z = statistic if as_given else z_from_pvalues(_unround(pvalues), statistic)
    return replace(comparison, statistic=np.where(_untested(pvalues, fold_change), np.nan, z)), route


def _with_detection(comparison: Comparison, values: dict[str, Floats], tool: str) -> Comparison:
    """Mark a rank-sum test of single cells, with what the table tells of their number."""
    if comparison.origin == "welch" or not comparison.signed:
        return comparison
    detection = None
    if "in_group" in values:
        detection = from_shares(comparison.statistic, values["in_group"], values["in_reference"])
    elif tool == "pertpy" and "statistic" in values and checks.is_unsigned(values["statistic"], None):
        detection = from_rank_sums(comparison.statistic, values["statistic"])
    if detection is None and tool != "Seurat":
        return comparison
    return replace(comparison, origin="cells", detection=detection)


def _from_statistic(
    comparison: Comparison, values: dict[str, Floats], columns: Columns, tool: str
) -> tuple[Comparison, str]:
    if tool == "scanpy":
        raise ValueError("scanpy's scores come without p-values only from logreg, and are not test statistics.")
    statistic, df = apply_df(values["statistic"], values.get("df"))
    if "df" not in values and plain(columns.statistic) in ("t", "tvalue", "tstat"):
        caution = f"{columns.statistic!r} was taken as z, as the table has no p-values. For a t statistic, pass `df`."
        comparison = replace(comparison, cautions=(*comparison.cautions, caution))
    route = f"{'t' if 'df' in values else 'z'} from {columns.statistic!r}"
    return replace(comparison, statistic=statistic, df=df), route


def _from_pvalues(
    comparison: Comparison, pvalues: Floats, fold_change: Floats | None, columns: Columns
) -> tuple[Comparison, str]:
    if fold_change is None:
        z = z_from_pvalues(_unround(pvalues), np.ones(len(pvalues)))
        return replace(comparison, statistic=np.abs(z), signed=False), f"|z| from {columns.pvalue!r} alone"
    lost = np.count_nonzero(np.isnan(fold_change) & ~np.isnan(pvalues))
    finding = f"{columns.sign!r} is missing for {lost} of the genes that have a p-value"
    if lost > _MOST_UNSIGNED * np.count_nonzero(~np.isnan(pvalues)):
        raise ValueError(f"{finding}. Fill it in, or use the p-values alone with `sign_col=False`.")
    if lost:
        comparison = replace(comparison, cautions=(*comparison.cautions, f"{finding}, so those have no fdr."))
    z = z_from_pvalues(_unround(pvalues), np.clip(fold_change, -1e3, 1e3))
    route = f"z from {columns.pvalue!r} and the sign of {columns.sign!r}"
    return replace(comparison, statistic=np.where(_untested(pvalues, fold_change), np.nan, z)), route


def _check_pvalues(values: dict[str, Floats], columns: Columns, named: Columns) -> tuple[str, ...]:
    if "pvalue" not in values or not checks.looks_adjusted(
        values["pvalue"], values.get("statistic"), values.get("adjusted")
    ):
        return ()
    finding = f"The values in {columns.pvalue!r} look like adjusted p-values, but the fdr needs the raw ones."
    if named.pvalue is None:
        raise ValueError(f"{finding} If they are raw, say so by naming the column with `pvalue_col`.")
    return (finding,)


def _untested(pvalues: Floats, fold_change: Floats | None) -> np.ndarray:
    """No p-value, as for Cook's outliers; or the p of 1 and fold change of 0 that tools give an unexpressed gene."""
    return np.isnan(pvalues) | (False if fold_change is None else (pvalues == 1) & (fold_change == 0))


def _unround(pvalues: Floats) -> Floats:
    """A p-value that was rounded to 0 is only known to be under half the last decimal place."""
    return np.maximum(pvalues, checks.rounding_unit(pvalues) / 2)
