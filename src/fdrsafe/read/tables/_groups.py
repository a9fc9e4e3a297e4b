"""Which rows of a table belong to one comparison."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listing
from ..._types import Ints, Mask
from .._checks import MIN_TESTS
from ._columns import Columns, columns_called, is_name_column, named_column
from ._genes import gene_names
from ._layouts import LIKELY_GROUPS, POSSIBLE_GROUPS, Layout
from ._numbers import MISSING, as_numbers
from ._refusals import overrule

#: Between the labels of a comparison that several columns define.
JOINER = " | "
#: With this share of the rows repeating a gene, look for a column that explains it; with this, refuse even without.
_SOME_REPEATS = 0.1
_MOST_REPEAT = 0.45
#: A column explains the repeats if it leaves this share of them, and its average label has this share of the genes.
_REPEATS_LEFT = 0.1
_GENES_A_LABEL = 0.2
#: Of more columns than this, trying every pair would take too long.
_MOST_PAIRED = 20


def find_groups(table: pd.DataFrame, named: Columns, layout: Layout) -> tuple[list[Hashable], str]:
    """The columns that tell comparisons apart, and a caution if they may not do."""
    if named.group is False:
        return [], ""
    groups = _declared(table, named, layout)
    names, are_genes = gene_names(table, named, layout, groups)
    if (genes := _repeated_genes(table, names, groups, are_genes=are_genes)) is None:
        return groups, ""

    others = [name for name in table.columns.drop_duplicates(keep=False) if name not in groups]
    if named.group is None:
        known = [
            name for name in columns_called(table, POSSIBLE_GROUPS) if name in others and _n_labels(table, [name]) > 1
        ]
        for extra in (*([name] for name in known), known):
            if extra and _explains(genes, table, groups, extra, any_size=True):
                return [*groups, *extra], ""
    few = [name for name in others if 1 < _n_labels(table, [name]) <= len(table) / (_GENES_A_LABEL * genes.max())]
    explains = partial(_explains, genes, table, groups, any_size=False)
    pairs = combinations(few if len(few) <= _MOST_PAIRED else [], 2)
    if choices := list(filter(explains, combinations(few, 1))) or list(filter(explains, pairs)):
        telling = min(choices, key=lambda extra: _repeats(genes, table, [*groups, *extra]))
        finding = (
            f"Genes repeat, once for each {listing(telling)}, so the table seems to hold several comparisons. Name all "
            f"the columns that tell them apart with `group_col`: {listing([*groups, *telling])}."
        )
    elif names.nunique() >= MIN_TESTS and _repeats(_gene_codes(names), table, groups) > _MOST_REPEAT:
        finding = (
            "Most genes appear more than once, as if the table held several comparisons. Name the columns that tell "
            "them apart with `group_col`, or one that names each test with `names_col`."
        )
        if named.group is not None:
            return groups, finding
    else:
        return groups, ""
    if named.group is None and not named.trust:
        raise ValueError(f"{finding} To pool all rows, pass `group_col=False`.")
    return groups, overrule(finding, trust=named.trust)


def group_rows(table: pd.DataFrame, groups: Sequence[Hashable], kept: Mask, outcome: Mask) -> dict[str, Ints]:
    """The positions of each comparison's `kept` rows, under its label. A row without an `outcome` needs no label."""
    for name in groups:
        if n_blank := np.count_nonzero((blank := _is_blank(table[name])) & outcome):
            raise ValueError(f"The group column {name!r} is empty in {n_blank} rows. Fill it in or drop them.")
        kept = kept & ~blank
    codes = _joint_codes(table[name][kept] for name in groups)
    parts = np.split(np.flatnonzero(kept)[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    rows = {JOINER.join(str(table[name].iloc[part[0]]) for name in groups): part for part in parts}
    if len(rows) < len(parts):
        raise ValueError(f"Different groups in {listing(groups)} are written alike. Give each a label of its own.")
    return rows


def _repeated_genes(table: pd.DataFrame, names: pd.Index, groups: list[Hashable], *, are_genes: bool) -> Ints | None:
    """The codes of the finest column that may identify genes, and repeats them within `groups`."""
    # R's row names are unique even in a stack, so any column of genes may be the one that shows it.
    columns = [names, *(table.index.get_level_values(level) for level in range(table.index.nlevels))]
    columns += [column for name, column in table.items() if is_name_column(name)]
    identities = [codes for codes in map(_gene_codes, columns) if codes.max(initial=0) >= MIN_TESTS - 1]
    # Genes are, as a rule, more than their comparisons. Where none such are known, any text may be they.
    many = max(MIN_TESTS, np.sqrt(len(table)))
    if not are_genes or names.nunique() < many:
        texts = (_gene_codes(column) for _, column in table.items() if _is_text(column))
        identities += [codes for codes in texts if codes.max(initial=0) >= many - 1]
    repeating = (codes for codes in identities if _repeats(codes, table, groups) >= _SOME_REPEATS)
    return max(repeating, key=np.max, default=None)


def _is_text(column: pd.Series) -> bool:
    try:
        as_numbers(column)
    except (TypeError, ValueError):
        return pd.api.types.infer_dtype(column) in ("string", "categorical")
    return False


def _declared(table: pd.DataFrame, named: Columns, layout: Layout) -> list[Hashable]:
    """The columns that the user or the tool says are groups."""
    if named.group is not None:
        several = isinstance(named.group, list) or (isinstance(named.group, tuple) and named.group not in table)
        wanted: Any = named.group if several else [named.group]
        if not wanted:
            raise ValueError("`group_col` names no column. To pool all rows, pass `group_col=False`.")
        groups = list(dict.fromkeys(named_column(table, name, "group") for name in wanted))
    else:
        known = columns_called(table, LIKELY_GROUPS)[:1] if layout.always_grouped else []
        groups = [named_column(table, name, "group") for name in known or columns_called(table, layout.groups)]
        groups = groups if known else [name for name in groups if _n_labels(table, [name]) > 1]
    # pertpy leaves its contrast column empty for a single contrast.
    return [name for name in groups if not _is_blank(table[name]).all()]


def _explains(
    genes: Ints, table: pd.DataFrame, groups: list[Hashable], extra: Sequence[Hashable], *, any_size: bool
) -> bool:
    """Whether genes repeat because of the `extra` columns. Any column with many values would part them by chance."""
    fewest = MIN_TESTS if any_size else _GENES_A_LABEL * (genes.max() + 1)
    if len(table) / _n_labels(table, [*groups, *extra]) < fewest:
        return False
    return _repeats(genes, table, [*groups, *extra]) <= _REPEATS_LEFT * _repeats(genes, table, groups)


def _repeats(genes: Ints, table: pd.DataFrame, groups: Sequence[Hashable]) -> float:
    """The share of rows whose gene came before in their group."""
    codes = _joint_codes([genes, *(table[name] for name in groups)])[genes >= 0]
    return (len(codes) - len(pd.unique(codes))) / len(genes)


def _gene_codes(names: pd.Index | pd.Series) -> Ints:
    """A number for each name, and −1 for a missing one."""
    cells = pd.Series(names.to_numpy(dtype=object), dtype=object)
    return pd.factorize(cells.mask(cells.isin(MISSING | {"NA"})))[0]


def _joint_codes(columns: Iterable[pd.Series | Ints]) -> Ints:
    """A number for each combination of values, in order of appearance."""
    joint: Ints = np.zeros(1, dtype=np.intp)
    for column in columns:
        try:
            codes = pd.factorize(column)[0] + 1
        except TypeError:  # Cells such as lists, which label nothing.
            codes = np.zeros(len(column), dtype=np.intp)
        joint = pd.factorize(joint * (codes.max() + 1) + codes)[0]
    return joint


def _n_labels(table: pd.DataFrame, columns: Sequence[Hashable]) -> int:
    return int(_joint_codes(table[name] for name in columns).max()) + 1


def _is_blank(column: pd.Series) -> np.ndarray:
    return (column.isna() | column.isin([""])).to_numpy()
