"""Result tables from any tool: their genes, groups and covariate."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._stats import as_pvalues
from .._types import Floats, Ints
from ._arrays import UNGROUPED, align
from ._checks import MIN_TESTS, as_covariate, choose_groups
from ._columns import Columns, find_columns, plain, recognise_tool
from ._comparison import Source
from ._numbers import as_numbers
from ._rows import read_rows
from ._table_checks import THRESHOLD_TEST

_TOOLS_WITH_GROUPS = ("scanpy", "Seurat", "decoupler", "pertpy")
_NUMERIC_ROLES = ("statistic", "pvalue", "sign", "adjusted", "standard_error")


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
    # Of edgeR's tests, only glmTreat writes this column.
    if tool == "edgeR" and "unshrunklogfc" in map(plain, table.columns):
        raise ValueError(THRESHOLD_TEST)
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
            comparison, route = read_rows(group, part, columns, named, tool)
        except ValueError as error:
            raise ValueError(str(error) if columns.group is None else f"Group {group!r}: {error}") from None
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
