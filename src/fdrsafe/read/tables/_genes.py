"""Which column, or the index, names a table's genes."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._checks import MIN_TESTS
from ._columns import Columns, columns_called, is_group_column, is_name_column, named_column, plain, synonyms
from ._layouts import VAGUE_NAMES, Layout

#: Row numbers stay below this many times their count, even after a filter. Entrez's identifiers go far beyond.
_SPARSEST_NUMBERING = 10


def with_index_columns(table: pd.DataFrame, named: Columns) -> pd.DataFrame:
    """The table with its index among the columns too, wherever that may hold groups or the user has named it."""
    index, asked = table.index, [named.names, *(named.group if isinstance(named.group, list) else [named.group])]
    levels = {}
    for level, name in enumerate(_level_names(index)):
        values = index.get_level_values(level)
        only_genes = index.nlevels == 1 and (index.name is None or index.is_unique or is_name_column(name))
        labels = not only_genes and not pd.api.types.is_float_dtype(values.dtype) and values.nunique() > 1
        if name not in table.columns and (labels or name in asked):
            levels[name] = values
    return pd.concat([table, pd.DataFrame(levels, index=index)], axis=1) if levels else table


def gene_names(
    table: pd.DataFrame, named: Columns, layout: Layout, groups: Sequence[Hashable]
) -> tuple[pd.Index, bool]:
    """Each row's name, and whether that identifies its gene, which the number of a row does not."""
    if named.names is not None and named.names is not False:
        return pd.Index(table[named_column(table, named.names, "names")]), True
    index = table.index
    grouping = [level for level, name in enumerate(_level_names(index)) if name in groups]
    index = pd.RangeIndex(len(table)) if len(grouping) == index.nlevels else index.droplevel(grouping)
    is_text = not pd.api.types.is_numeric_dtype(index.dtype)
    if named.names is False:
        return index, is_text or not _is_numbering(index)

    recognised = columns_called(table, " ".join(synonyms("names", layout)))
    columns = [pd.Index(table[[name]].iloc[:, 0]) for name in recognised if name not in groups]
    # R makes the row names of a stack unique with a suffix.
    stacked = layout.groups or groups or (named.group is None and any(map(is_group_column, table.columns)))
    candidates = [index, *columns] if is_text and not stacked else [*columns, index]
    most = max((each.nunique() for each in columns if not _is_vague(each.name, layout)), default=0)
    for each in candidates:
        # A column such as `name` may as well hold the terms of a model.
        many = each.nunique() >= max(MIN_TESTS, most / 2)
        if not _is_vague(each.name, layout) or (many and not _is_numbering(each)):
            return each, True
    return next((each for each in candidates if each.nunique() >= MIN_TESTS), candidates[0]), False


def _level_names(index: pd.Index) -> list[Hashable]:
    return [f"level_{level}" if name is None else name for level, name in enumerate(index.names)]


def _is_vague(name: Hashable, layout: Layout) -> bool:
    if plain(name) in VAGUE_NAMES.split():
        return plain(name) not in f"{layout.marks} {layout.roles.get('names')}".split()
    return not is_name_column(name)


def _is_numbering(names: pd.Index) -> bool:
    values = pd.Series(names.unique().to_numpy(dtype=object))
    numbers = pd.to_numeric(values.astype(str), errors="coerce").dropna().to_numpy(dtype=float)
    # A few cells of text, such as a note, make no genes of the others.
    small = (numbers == np.rint(numbers)) & (numbers < _SPARSEST_NUMBERING * len(numbers))
    return bool(len(numbers) > len(values) / 2 and small.all())
