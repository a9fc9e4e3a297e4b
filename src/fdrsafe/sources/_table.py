"""Result tables, from any tool."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._stats import as_pvalues, z_from_pvalues
from .._types import Floats, Ints
from . import _table_checks as checks
from ._arrays import UNGROUPED, align, apply_df
from ._checks import MIN_TESTS, as_covariate, choose_groups
from ._columns import Columns, find_columns, plain, recognise_tool
from ._comparison import Comparison, Source
from ._detection import from_rank_sums, from_shares
from ._numbers import as_numbers
from ._scanpy import from_scores

_TOOLS_WITH_GROUPS = ("scanpy", "Seurat", "decoupler", "pertpy")
_NUMERIC_ROLES = ("statistic", "pvalue", "sign", "adjusted", "standard_error")
_MOST_UNSIGNED = 0.1


def read_table(
    table: pd.DataFrame,
    named: Columns,
    *,
    groups: Iterable[object] | None = None,
    covariate: Any = None,
    df: ArrayLike | None = None,
    label: str = UNGROUPED,
) -> Source:
    """One comparison for each group of rows."""
    if table.empty:
        raise ValueError("The table is empty.")
    by_name = covariate is None or covariate is False or isinstance(covariate, str)
    columns = find_columns(table, replace(named, covariate=covariate if by_name else False))
    values = {role: as_numbers(table[name]) for role in _NUMERIC_ROLES if (name := getattr(columns, role)) is not None}
    if "pvalue" in values:
        values["pvalue"] = as_pvalues(values["pvalue"])
    values |= _detection_shares(table, columns)
    tool = recognise_tool(table)
    columns, names = _genes_and_groups(table, columns, named, tool)
    if not by_name:
        values["covariate"] = as_covariate(align(covariate, table.index, "covariate"), len(table))
    elif columns.covariate is not None:
        column = table[columns.covariate]
        values["covariate"] = as_covariate(column if column.dtype == "category" else as_numbers(column), len(table))
    if df is not None:
        if "pvalue" in values or "statistic" not in values:
            raise ValueError("`df` is for a table of t statistics without p-values; this table has p-values.")
        values["df"] = np.broadcast_to(np.asarray(df, dtype=float), len(table))

    comparisons = []
    routes: dict[str, None] = {}
    for group, rows in _group_rows(table, columns.group, groups, label).items():
        part = {role: column[rows] for role, column in values.items()}
        try:
            comparison, route = _read_rows(group, part, columns, named, tool)
        except ValueError as error:
            raise ValueError(str(error) if columns.group is None else f"Group {group!r}: {error}") from None
        comparison = _with_detection(comparison, part, tool)
        routes[route] = None
        comparisons.append(
            replace(
                comparison,
                names=names[rows],
                rows=rows,
                covariate=values["covariate"][rows] if "covariate" in values else None,
                covariate_name=str(columns.covariate or "covariate") if "covariate" in values else "",
                covariate_chosen=covariate is not None,
            )
        )
    extras = [f"{role} {name!r}" for role in ("covariate", "group") if (name := getattr(columns, role)) is not None]
    description = f"{tool or 'a'} table: {', '.join([*routes, *extras])}"
    return Source(comparisons, description, grouped=columns.group is not None)


def _detection_shares(table: pd.DataFrame, columns: Columns) -> dict[str, Floats]:
    """The shares of cells with each gene, if they can be read as such. The test can do without them."""
    if columns.in_group is None or columns.in_reference is None:
        return {}
    try:
        shares = {role: as_numbers(table[getattr(columns, role)]) for role in ("in_group", "in_reference")}
    except ValueError:
        return {}
    return {} if any(((share < 0) | (share > 1)).any() for share in shares.values()) else shares


def _genes_and_groups(table: pd.DataFrame, columns: Columns, named: Columns, tool: str) -> tuple[Columns, pd.Index]:
    """The genes' names, and whether a column that is named like a group really separates comparisons."""
    by_index = not pd.api.types.is_numeric_dtype(table.index.dtype) and named.names is None and columns.group is None
    names = table.index if columns.names is None or by_index else pd.Index(table[columns.names])
    stacked = names.dropna().duplicated().sum() > 0.45 * len(names)
    if named.group is None and columns.group is None and stacked and names.nunique() >= MIN_TESTS:
        raise ValueError(
            "Most genes appear more than once, as if the table held several comparisons. Name the column that tells "
            "them apart with `group_col`, or pass `group_col=False` to pool them."
        )
    # pertpy leaves its contrast column empty for a single contrast.
    unlabelled = columns.group is not None and all(map(_is_blank, table[columns.group]))
    if unlabelled or (named.group is None and not stacked and tool not in _TOOLS_WITH_GROUPS):
        columns = replace(columns, group=None)
    return columns, names


def _is_blank(cell: object) -> bool:
    return bool(pd.isna(cell)) or cell == ""


def _group_rows(
    table: pd.DataFrame, column: Hashable | None, wanted: Iterable[object] | None, label: str
) -> dict[str, Ints]:
    if column is None:
        return dict.fromkeys(choose_groups([label], wanted), np.arange(len(table)))
    codes, labels = pd.factorize(table[column].mask(table[column].astype(object) == ""))
    if (codes < 0).any():
        raise ValueError(f"The group column {column!r} is empty in {(codes < 0).sum()} rows. Fill it in or drop them.")
    order = np.argsort(codes, kind="stable")
    rows = dict(zip(map(str, labels), np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))
    return {group: rows[group] for group in choose_groups(list(rows), wanted)}


def _read_rows(
    group: str, values: dict[str, Floats], columns: Columns, named: Columns, tool: str
) -> tuple[Comparison, str]:
    """One comparison, and in words how its statistic was obtained."""
    statistic, pvalues, fold_change = values.get("statistic"), values.get("pvalue"), values.get("sign")
    cautions = _check_pvalues(values, columns, named)
    checks.refuse_filtered(pvalues, values.get("adjusted"), fold_change)
    if statistic is not None and fold_change is not None and tool in ("DESeq2", "pertpy"):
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
