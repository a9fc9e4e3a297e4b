"""The standard errors of a table's fold changes."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._types import Floats
from .._comparison import NO_ERRORS, FoldChanges, Reported
from ._columns import Columns, columns_called, plain
from ._direction import THROUGHOUT, agreement
from ._labels import split_label
from ._layouts import COEFFICIENTS, COMMON, ERRORS, LOG2_MARKS, RATIOS, WALD_STATISTICS, Layout
from ._numbers import as_numbers
from ._refusals import is_unsigned

#: Within these z, a fold change over its error is this many times z: 1, or more for Student's t. Shrinkage leaves less.
_WALD_OVER_Z = (0.97, 1.35)
_TELLING_Z = (0.5, 3)
#: Closer to zero, a fold change over its statistic is mostly rounding.
_LEAST_STATISTIC = 0.02
_EFFECTS = f"{COMMON['sign']} {COEFFICIENTS}".split()


def error_column(table: pd.DataFrame, effect: Hashable | None) -> Hashable | None:
    """The one column of standard errors with the label of `effect`, as `de_se` for `de_coef`; or with none."""
    labels = {label for label, stem in split_label(effect) if plain(stem) in _EFFECTS}
    own = [
        name
        for name in table.columns
        if any(label in labels and plain(stem) in (*ERRORS.split(), "lfcse") for label, stem in split_label(name))
    ]
    found = own or columns_called(table, ERRORS)
    return found[0] if len(found) == 1 else None


def error_columns(table: pd.DataFrame, columns: Columns, layout: Layout) -> dict[str, Floats]:
    """The numbers that the fdr can do without, if they can be read."""
    error = error_column(table, columns.sign)
    found = {
        "error": [] if error is None else [error],
        "squared": columns_called(table, "f lr" if columns_called(table, "logcpm") else ""),
        "rank_sum": columns_called(table, layout.rank_sum),
    }
    values = {}
    for role, names in found.items():
        if len(names) == 1:
            with suppress(ValueError, TypeError):
                values[role] = as_numbers(table[names[0]])
    return values


def read_fold_changes(
    comparison: Reported, values: dict[str, Floats], columns: Columns, layout: Layout
) -> FoldChanges | str:
    """One comparison's fold changes and their errors, or why it has none."""
    if "sign" not in values or comparison.origin in ("cells", "wilcoxon", "welch"):
        return NO_ERRORS
    estimate, statistic = values["sign"], values.get("statistic")
    unsigned = statistic is not None and is_unsigned(statistic, estimate)
    if not unsigned and agreement(comparison.statistic, estimate) < THROUGHOUT:
        return f"{columns.sign!r} often points against the test, so it belongs to another comparison"
    unit = np.log2(columns.log_base or (np.e if plain(columns.sign) in layout.natural_logs.split() else 2))
    error = values.get("standard_error", values.get("error"))
    if error is not None and np.isfinite(error).any():
        # The error of a ratio is that of its natural logarithm.
        error = error / np.log(2) if plain(columns.sign) in RATIOS.split() and not columns.log_base else error
        # A test of several coefficients says nothing about one of them.
        if not unsigned and not _give_z(estimate, error, comparison.statistic):
            return f"{columns.sign!r} is shrunken already, or the errors beside it are not its own"
        return FoldChanges(estimate * unit, error * unit, f"{columns.sign!r}, with the table's standard errors")
    if statistic is not None and not unsigned and (layout.wald or plain(columns.statistic) in WALD_STATISTICS.split()):
        if comparison.origin == "wald":
            return f"without its standard errors, {columns.sign!r} may be shrunken already"
        size, name = np.abs(statistic), repr(columns.statistic)
    elif "squared" in values:
        size, name = np.sqrt(np.abs(values["squared"])), "the root of the test's statistic"
    elif plain(columns.covariate) == "logcpm" or layout.tool == "edgeR":
        size, name = np.abs(comparison.statistic), "z"
    else:
        return NO_ERRORS
    how = f"{columns.sign!r}, with errors from its ratio to {name}"
    return FoldChanges(estimate * unit, _implied(estimate, size) * unit, how)


def unknown_base(table: pd.DataFrame, columns: Columns, layout: Layout) -> str:
    """A caution, unless the user, the column's name or the tool says to what base the fold changes are."""
    name = plain(columns.sign)
    by_name = "log2" in name or name in f"{RATIOS} {layout.natural_logs}".split()
    if columns.log_base or by_name or layout.tool == "limma" or columns_called(table, LOG2_MARKS):
        return ""
    return (
        f"`min_effect` is a log2 fold change, and {columns.sign!r} was taken as one, but the table does not say so. "
        'Many models write natural logarithms: then pass log_base="e". If it is log2, pass log_base=2.'
    )


def _give_z(estimate: Floats, error: Floats, z: Floats) -> bool:
    telling = (np.abs(z) > _TELLING_Z[0]) & (np.abs(z) < _TELLING_Z[1]) & (error > 0) & np.isfinite(estimate)
    ratios = np.abs(estimate[telling] / error[telling] / z[telling])
    return not ratios.size or bool(_WALD_OVER_Z[0] < np.median(ratios) < _WALD_OVER_Z[1])


def _implied(estimate: Floats, size: Floats) -> Floats:
    """Each estimate over its statistic; and where both are next to nothing, the median of that."""
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.abs(estimate) / size
    lost = (size < _LEAST_STATISTIC) | (estimate == 0)
    sound = ~lost & np.isfinite(error)
    return np.where(lost, np.median(error[sound]) if sound.any() else np.nan, error)
