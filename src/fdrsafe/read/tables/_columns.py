"""Which tool wrote a result table, and which column is which."""

import re
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._messages import listing
from ._labels import Stems, find_labels
from ._layouts import COMMON, DESEQ2_MARKS, GLM_TREAT, GLM_TREAT_MARKS, LAYOUTS, POSSIBLE_GROUPS, UNKNOWN, Layout


@dataclass(frozen=True)
class Columns:
    """The column for each role, where the table has one."""

    statistic: Hashable | None = None
    pvalue: Hashable | None = None
    sign: Hashable | None = None
    covariate: Hashable | None = None
    group: Hashable | list[Hashable] | None = None
    names: Hashable | None = None
    adjusted: Hashable | None = None
    standard_error: Hashable | None = None
    in_group: Hashable | None = None
    in_reference: Hashable | None = None
    #: Whether the user vouches for the table, so that what its values suggest is a warning and not a refusal.
    trust: bool = False
    #: The base of the fold changes' logarithms, where the user states it.
    log_base: float | None = None
    #: What is asked of the table: `share` must match its genes, and `min_effect` must know the base.
    share: bool = field(default=False, compare=False)
    min_effect: float = field(default=0.0, compare=False)


def plain(name: Hashable) -> str:
    """A column's name in lower case, without punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def synonyms(role: str, layout: Layout) -> list[str]:
    """The plain names of a role's column in this tool's tables, the likeliest first."""
    own = layout.roles.get(role, "")
    common = [name for name in COMMON[role].split() if name not in layout.misleading.split()]
    return [] if own is None else [*own.split(), *common]


def _in_any_layout(*roles: str) -> frozenset[str]:
    return frozenset(name for layout in LAYOUTS for role in roles for name in synonyms(role, layout))


_TESTS = _in_any_layout("statistic", "pvalue")
_PVALUES, _SIGNED = _in_any_layout("pvalue"), _in_any_layout("sign", "statistic")
ADJUSTED_NAMES = _in_any_layout("adjusted")
_NAMES = _in_any_layout("names")


def is_result_column(name: Hashable) -> bool:
    """Whether a column of this name holds a statistic or a p-value, raw or adjusted."""
    return plain(name) in _TESTS or plain(name) in ADJUSTED_NAMES


def is_name_column(name: Hashable) -> bool:
    """Whether a column of this name identifies genes."""
    return plain(name) in _NAMES


def is_group_column(name: Hashable) -> bool:
    """Whether a column of this name may label comparisons."""
    return plain(name) in POSSIBLE_GROUPS.split()


def labelled_columns(names: Collection[Hashable]) -> dict[str, Stems]:
    """The comparisons that have a set of columns of their own, by label."""
    whole = {plain(name) for name in names}

    def tested(stems: Stems) -> list[Hashable]:
        own = {plain(stem) for stem in stems.values()}
        if own.isdisjoint(_PVALUES) or own.isdisjoint(_SIGNED):
            return []
        # "T_pval" is a t-test's p-value in the table of a tool that calls it so, and elsewhere that of T cells.
        fitting = (
            layout
            for layout in (*LAYOUTS, UNKNOWN)
            if _fits(own if layout.labelled == "always" else own | whole, layout)
        )
        pvalues = {name for layout in fitting for name in synonyms("pvalue", layout)}
        common = synonyms("pvalue", UNKNOWN)
        return [name for name, stem in stems.items() if plain(stem) in pvalues and plain(name) not in common]

    return find_labels(names, tested)


def holds_results(table: object) -> bool:
    """Whether `table` is a DataFrame, or a record array, with a recognisable statistic or p-value."""
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = pd.DataFrame(columns=list(table.dtype.names))
    return isinstance(table, pd.DataFrame) and (has_plain_results(table) or bool(labelled_columns(table.columns)))


def has_plain_results(table: pd.DataFrame) -> bool:
    """Whether a statistic or p-value can be recognised without taking a label off its name."""
    return bool(recognise(table).objection) or any(plain(name) in _TESTS for name in table.columns)


def recognise(table: pd.DataFrame, pvalue: Hashable | None = None, *, labelled: bool = False) -> Layout:
    """The layout of the tool that writes these columns; where it writes several tests, of the one with `pvalue`.

    `labelled` says that a comparison's label was taken off their names.
    """
    present = {plain(name) for name in table.columns}
    possible = (layout for layout in LAYOUTS if labelled or layout.labelled != "always")
    fitting = [layout for layout in possible if _fits(present, layout)] or [UNKNOWN]
    tests = (layout for layout in fitting if layout.tool == fitting[0].tool)
    found = next((layout for layout in tests if plain(pvalue) in synonyms("pvalue", layout)), fitting[0])
    if columns_called(table, GLM_TREAT_MARKS):
        return replace(found, objection=GLM_TREAT)
    if found.origin in ("test", "unknown") and columns_called(table, DESEQ2_MARKS):
        return replace(found, origin="wald", wald=True)
    return found


def _fits(present: set[str], layout: Layout) -> bool:
    return all(present.intersection(mark.split("|")) for mark in layout.marks.split())


def columns_called(table: pd.DataFrame, names: str) -> list[Hashable]:
    """The table's columns that have one of these plain names, in the order of the names."""
    return [column for name in names.split() for column in table.columns if plain(column) == name]


def named_column(table: pd.DataFrame, name: Hashable, role: str) -> Hashable:
    """The column that the user means by `name`."""
    matches = [column for column in table.columns if column == name]
    matches = matches or [column for column in table.columns if plain(column) == plain(name)]
    if not matches:
        raise KeyError(f"The table has no column {name!r}. Its columns are {listing(table.columns)}.")
    return _only(matches, role)


def find_columns(table: pd.DataFrame, named: Columns, layout: Layout) -> tuple[Columns, Hashable | None]:
    """Complete the user's choices, but for the group, with the columns that are recognised by name.

    Also returns the recognised column of p-values, if the user chose another.
    """
    chosen = {
        role: None if name is False else named_column(table, name, role)
        for role in COMMON
        if (name := getattr(named, role)) is not None
    }
    candidates: dict[str, list[Hashable]] = {}
    for column in table.columns:
        candidates.setdefault(plain(column), []).append(column)

    def matches(role: str) -> list[Hashable]:
        return next((candidates[name] for name in synonyms(role, layout) if name in candidates), [])

    # A statistic or p-value that the user named is not second-guessed through a column that they did not name.
    unusual = [role for role in ("statistic", "pvalue") if role in chosen and chosen[role] not in matches(role)]
    unusual = [role for role in unusual if chosen[role] is not None or matches(role)]
    left_out = {"adjusted", "standard_error"} if unusual and not chosen.keys() >= {"statistic", "pvalue"} else set()
    if any(chosen[role] is not None for role in unusual):
        left_out |= {"statistic", "pvalue"}
    found = {role: _only(matches(role), role) for role in COMMON if role not in {*chosen, *left_out} and matches(role)}
    columns = replace(Columns(trust=named.trust, log_base=named.log_base), **found, **chosen)  # type: ignore[arg-type]
    if columns.statistic is None and columns.pvalue is None:
        only = "" if columns.adjusted is None else f"{columns.adjusted!r} holds adjusted p-values, which will not do. "
        raise ValueError(
            f"The table has no recognisable column of statistics or raw p-values. {only}Name one with "
            f"`statistic_col` or `pvalue_col`. Its columns are {listing(table.columns)}."
        )
    passed_over = next(iter(matches("pvalue")), None) if "pvalue" in unusual and columns.pvalue is not None else None
    return columns, passed_over


def _only(columns: Iterable[Hashable], role: str) -> Hashable:
    matches = list(columns)
    # Gene names and adjusted p-values are only passed on, so a repeat of those does no harm.
    if len(matches) > 1 and (role not in ("names", "adjusted") or len(set(matches)) < len(matches)):
        raise ValueError(
            f"The columns {listing(matches)} could each be the {role}. Name the one to use, or rename them."
        )
    return matches[0]
