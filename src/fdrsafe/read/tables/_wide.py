"""Tables with a set of columns for each comparison."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace

import pandas as pd

from ..._messages import choose_groups, listing
from .._comparison import Source
from ._columns import Columns, has_plain_results, is_result_column, labelled_columns, plain, recognise
from ._groups import JOINER
from ._labels import Stems, split_label, with_other_labels
from ._layouts import COMMON

Reader = Callable[[pd.DataFrame, Columns], Source]


def find_sets(table: pd.DataFrame, named: Columns) -> dict[str, Stems]:
    """The comparisons to read from their own columns; none where the table is to be read as it stands.

    In the table of a tool that labels its columns, naming one picks its comparison. In any other, columns that the
    user names, or that have a plain name, are the only ones used.
    """
    sets = labelled_columns(table.columns)
    if not sets:
        return {}
    of_tool = recognise(_own_table(table[:0], next(iter(sets.values()))), labelled=True).labelled != "never"
    for name in (named.pvalue, named.statistic, named.sign):
        if (column := _column_named(table.columns, name)) is None:
            continue
        # Of labels that end alike, the longest leaves the least of the name.
        label = max((label for label, stems in sets.items() if column in stems), key=len, default=None)
        if label is not None or name is not named.sign:
            return {label: sets[label]} if of_tool and label is not None else {}
    # "T_stat" is no plain t statistic where it is among the columns of T, beside those of B.
    labelled = [name for stems in sets.values() for name in stems if len(sets) > 1]
    stands = recognise(table).objection or has_plain_results(table[:0].drop(columns=labelled))
    return sets if of_tool or not stands else {}


def unread_sets(table: pd.DataFrame, sets: dict[str, Stems], named: Columns) -> str:
    """In words, the columns that look like a further comparison's, but are not among the `sets` that are read."""
    if named.pvalue or named.statistic:
        return ""
    if sets:
        label, stems = next(iter(sets.items()))
        tests = {name: stem for name, stem in stems.items() if is_result_column(stem)}
        alike = [name for name in with_other_labels(table.columns, label, tests) if not is_result_column(name)]
        unread = [name for name in alike if not any(name in each for each in sets.values())]
    else:
        found = [stems for stems in labelled_columns(table.columns).values() if not any(map(is_result_column, stems))]
        unread = [name for stems in found for name, stem in stems.items() if is_result_column(stem)]
        results = [name for name in table.columns if is_result_column(name)]
        for label, stem in split_label(results[0]) if len(results) == 1 else ():
            if str(results[0]).startswith(label) and is_result_column(stem):
                unread += with_other_labels(table.columns, label, {results[0]: stem})
    if not unread:
        return ""
    return (
        f"The columns {listing(dict.fromkeys(unread), 6)} look like further comparisons, but were not read. To read "
        "one, name its columns with `pvalue_col` or `statistic_col`, and `sign_col`."
    )


def read_sets(
    table: pd.DataFrame, sets: dict[str, Stems], named: Columns, read: Reader, groups: Iterable[object] | None
) -> Source:
    """One group for each of several sets of columns; or the one set, as a table of its own."""
    if len(sets) == 1:
        ((label, stems),) = sets.items()
        source = _under_full_names(_read_set(table, stems, named, read), stems)
        return _chosen(replace(source, description=f"{source.description}, in the columns of {label!r}"), groups)

    if groups is None:
        wanted, labels = None, [label for label in sets if plain(label) != "intercept"] or list(sets)
    else:
        wanted = list(map(str, groups if isinstance(groups, Iterable) and not isinstance(groups, str) else [groups]))
        labels = choose_groups(list(sets), [name if name in sets else name.split(JOINER)[0] for name in wanted])
    comparisons, descriptions, idle = [], [], []
    for label in labels:
        try:
            source = _read_set(_without_others(table, sets, label, named), sets[label], named, read)
        except ValueError as error:
            raise ValueError(f"In the columns of {label!r}: {error}") from None
        if not any(each.tested.size for each in source.comparisons):
            idle.append(label)
            continue
        descriptions.append(source.description)
        for each in source.comparisons:
            comparisons.append(replace(each, group=f"{label}{JOINER}{each.group}" if source.grouped else label))
    if not comparisons:
        raise ValueError(f"The columns of {listing(idle)} hold no test.")
    description = f"{'; '.join(dict.fromkeys(descriptions))}; a group for each set of columns"
    if wanted is None and len(labels) < len(sets):
        description += f" but {listing(label for label in sets if label not in labels)}"
    description += f", no tests in {listing(idle)}" if idle else ""
    return _chosen(Source(comparisons, description, grouped=True), wanted)


def _read_set(table: pd.DataFrame, stems: Stems, named: Columns, read: Reader) -> Source:
    full = {role: _column_named(stems, getattr(named, role)) for role in COMMON}
    renamed = {role: stems[column] for role, column in full.items() if column is not None}
    return read(_own_table(table, stems), replace(named, **renamed))  # type: ignore[arg-type]


def _without_others(table: pd.DataFrame, sets: dict[str, Stems], label: str, named: Columns) -> pd.DataFrame:
    """The table less other comparisons' columns, whose names can pass for plain ones: "T_stat", or "Z_score"."""
    others = {
        name for other, stems in sets.items() for name in stems if len(other) > len(label) or name not in sets[label]
    }
    asked = {_column_named(table.columns, getattr(named, role)) for role in COMMON}
    return table.drop(columns=list(others - asked))


def _own_table(table: pd.DataFrame, stems: Stems) -> pd.DataFrame:
    """The table with one comparison's columns under their plain names, in place of any others of those names."""
    taken = {plain(stem) for stem in stems.values()}
    kept = table.loc[:, [name in stems or plain(name) not in taken for name in table.columns]]
    return kept.set_axis([stems.get(name, name) for name in kept.columns], axis=1)


def _column_named(columns: Iterable[Hashable], name: Hashable | None) -> Hashable | None:
    if name is None or name is False:
        return None
    matches = [column for column in columns if plain(column) == plain(name)]
    return name if name in matches else next(iter(matches), None)


def _under_full_names(source: Source, stems: Stems) -> Source:
    """Report the table's numbers under the names that it gave them."""
    full = {stem: str(name) for name, stem in stems.items()}
    comparisons = [
        replace(
            each,
            reported={full.get(name, name): values for name, values in each.reported.items()},
            fold_change_name=full.get(each.fold_change_name, each.fold_change_name),
            covariate_name=full.get(each.covariate_name, each.covariate_name),
        )
        for each in source.comparisons
    ]
    return replace(source, comparisons=comparisons)


def _chosen(source: Source, groups: Iterable[object] | None) -> Source:
    by_group = {each.group: each for each in source.comparisons}
    return replace(source, comparisons=[by_group[group] for group in choose_groups(list(by_group), groups)])
