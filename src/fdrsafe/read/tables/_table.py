"""Result tables from any tool: their genes, groups and covariate."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._messages import choose_groups, listing
from ..._types import Floats
from .._arrays import UNGROUPED, align
from .._checks import as_covariate
from .._comparison import Reported, Source
from ._annotations import without_annotations
from ._columns import ADJUSTED_NAMES, Columns, find_columns, holds_results, plain, recognise
from ._errors import error_columns, unknown_base
from ._genes import gene_names, with_index_columns
from ._groups import find_groups, group_rows
from ._headerless import NO_HEADER, galaxy_header, is_data
from ._numbers import as_numbers
from ._rows import read_rows
from ._signs import with_direction
from ._stray import stray_row
from ._values import has_outcome, other_pvalues, passed_filter, read_values, tested_rows
from ._wide import find_sets, read_sets, unread_sets


def read_table(
    table: pd.DataFrame,
    named: Columns,
    *,
    groups: Iterable[object] | None = None,
    covariate: Any = None,
    df: ArrayLike | None = None,
    label: str = UNGROUPED,
) -> Source:
    """One comparison for each group of rows, and for each set of columns."""
    if table.empty:
        raise ValueError("The table is empty.")
    table = without_annotations(table)
    by_name = covariate is None or covariate is False or isinstance(covariate, str)
    named = replace(named, covariate=covariate if by_name else False)
    sets = find_sets(table, named)
    unread = unread_sets(table, sets, named)
    read = partial(_read_plain, given=None if by_name else covariate, df=df, label=label, unread=unread)
    if sets:
        return read_sets(table, sets, named, partial(read, groups=None, labelled=True), groups)
    return read(table, named, groups=groups, labelled=False)


def _read_plain(
    table: pd.DataFrame,
    named: Columns,
    *,
    groups: Iterable[object] | None,
    given: Any,
    df: ArrayLike | None,
    label: str,
    labelled: bool,
    unread: str,
) -> Source:
    """Read a table with one column for each role. `given` is a covariate that is not among them, `unread` a caution."""
    test_named = any(name is not None and name is not False for name in (named.statistic, named.pvalue))
    table = table if test_named else _with_header(table)
    table = with_index_columns(table, named)
    layout = recognise(table, named.pvalue, labelled=labelled)
    if layout.objection and not test_named:
        raise ValueError(f"{layout.objection} To use a column all the same, name it with `pvalue_col`.")
    columns, passed_over = find_columns(table, named, layout)
    columns = with_direction(table, columns, named)
    stray = stray_row(table, columns)
    try:
        values, reported = read_values(table, columns, layout)
    except ValueError as error:
        raise ValueError(stray or str(error)) from None
    values |= other_pvalues(table, passed_over) | _covariate_and_df(table, columns, given, df)
    values |= error_columns(table, columns, layout)
    covariate_name = str(columns.covariate or "covariate") if "covariate" in values else ""
    wants_mean = layout.origin == "wald" and named.covariate is None and not covariate_name
    if wants_mean and (passed := passed_filter(values)) is not None:
        values["covariate"], covariate_name = passed, f"whether {columns.adjusted} is given"
    tested, selection = tested_rows(table, layout)
    values |= {role: np.where(tested, values[role], np.nan) for role in ("statistic", "pvalue") if role in values}

    filled = ~np.isnan(values["pvalue" if "pvalue" in values else "statistic"])
    group_columns, stacked = find_groups(table[filled] if filled.any() else table, named, layout)
    names, are_genes = gene_names(table, named, layout, group_columns)
    parts, idle = {label: np.arange(len(table))}, []
    if group_columns:
        outcome = has_outcome(values)
        parts = group_rows(table, group_columns, tested, outcome)
        idle = [group for group, rows in parts.items() if outcome.any() and not outcome[rows].any()]
        parts = {group: rows for group, rows in parts.items() if group not in idle}
    if named.share and len(parts) > 1 and not are_genes:
        raise ValueError(
            "`share` matches genes by name, and the numbers of rows are none. Name the column of genes with "
            f"`names_col`. The columns are {listing(table.columns)}."
        )
    shared = Reported(
        label,
        np.empty(0),
        # P-values are some test's own word on its null, whatever the other columns are.
        origin="test"
        if layout.origin == "unknown" and values.keys() & {"pvalue", "covariate", "sign"}
        else layout.origin,
        covariate_name=covariate_name,
        covariate_chosen=named.covariate is not None,
        fold_change_name=next(iter(reported)) if "sign" in values else "",
        cautions=tuple(filter(None, (layout.objection, stray, stacked, unread, _named_like_adjusted(columns)))),
    )

    doubt = unknown_base(table, columns, layout) if named.min_effect else ""
    comparisons = []
    routes: dict[str, None] = {}
    for group in choose_groups(list(parts), groups):
        rows = parts[group]
        part = {role: column[rows] for role, column in values.items()}
        blank = replace(shared, group=group, names=names[rows], rows=rows, covariate=part.get("covariate"))
        try:
            comparison, route = read_rows(blank, part, columns, named, layout)
        except ValueError as error:
            raise ValueError(f"Group {group!r}: {error}" if group_columns else str(error)) from None
        if doubt and not isinstance(comparison.fold_changes, str):
            comparison = replace(comparison, cautions=(*comparison.cautions, doubt))
        routes[route] = None
        comparisons.append(replace(comparison, reported={name: column[rows] for name, column in reported.items()}))
    details = (
        *routes,
        selection,
        f"logarithms to base {named.log_base:.3g}" if named.log_base else "",
        "DESeq2's test" if layout.origin == "wald" and "DESeq2" not in layout.tool else "",
        "" if columns.covariate is None else f"covariate {columns.covariate!r}",
        f"group {listing(group_columns)}" if group_columns else "",
        f"no tests in {listing(idle)}" if idle else "",
    )
    description = f"{layout.tool or 'a'} table: {', '.join(filter(None, details))}"
    return Source(comparisons, description, grouped=bool(group_columns))


def _with_header(table: pd.DataFrame) -> pd.DataFrame:
    """Name the columns of a table that was read without a header, or say that its first row became one."""
    if holds_results(table):
        return table
    if pd.api.types.is_integer_dtype(table.columns.dtype):
        if (header := galaxy_header(table)) is None:
            raise ValueError("The table has no header. Give the number of a column as `pvalue_col` or `statistic_col`.")
        return table.set_axis(header, axis=1)
    if is_data(list(table.columns)):
        raise ValueError(f"{NO_HEADER} For Galaxy's DESeq2 results, read the file with header=None.")
    return table


def _covariate_and_df(table: pd.DataFrame, columns: Columns, covariate: Any, df: ArrayLike | None) -> dict[str, Floats]:
    values = {}
    if covariate is not None:
        values["covariate"] = as_covariate(align(covariate, table.index, "covariate"), len(table))
    elif columns.covariate is not None:
        column = table[columns.covariate]
        values["covariate"] = as_covariate(column if column.dtype == "category" else as_numbers(column), len(table))
    if df is not None:
        if columns.pvalue is not None:
            raise ValueError(
                "`df` is for a table of t statistics without p-values; this table has p-values. To use the "
                "statistics all the same, pass `pvalue_col=False`."
            )
        values["df"] = np.broadcast_to(np.asarray(df, dtype=float), len(table))
    return values


def _named_like_adjusted(columns: Columns) -> str:
    """Few or rounded values cannot show an adjustment, so a name that tools use for nothing else gets a word."""
    if plain(columns.pvalue) not in ADJUSTED_NAMES:
        return ""
    return (
        f"{columns.pvalue!r} was taken as raw p-values, although tools use that name for adjusted ones. If they are "
        "adjusted, name the raw ones with `pvalue_col`."
    )
