"""Columns of `obs` as labels and numbers: the one place where they are cleaned."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._lazy import columns_of
from .._messages import listing
from .._types import Floats
from ._labels import as_text, is_continuous
from ._limits import check_levels
from ._spelling import alike, as_number, by_value, gist, means_missing, tidy

#: Where "unknown" can be a level like any other, so that no row need be lost to it.
_COVARIATES = ("adjust_for", "design", "DeseqStats")
#: Results are stored under the cell types' own labels, and PyDESeq2 has fitted its levels as they are.
_AS_WRITTEN = ("groupby", "DeseqStats")


class Obs:
    """One reading of `obs`, and what the user should hear of it. A refusal inside ``with`` says that too."""

    def __init__(self, table: Any, sample_key: str | bool | None = None, *, is_tested: bool = False) -> None:
        self.table, self.sample_key = table, sample_key
        #: Whether the rows are those behind a table, which no longer fits them if some are left out.
        self.is_tested = is_tested
        #: The rows' cell types; and the rows that have text such as "nan" for a label.
        self.group: pd.Categorical | None = None
        self.left_out = np.zeros(table.shape[0], dtype=bool)
        self.cautions: tuple[str, ...] = ()
        self._kept: dict[str, set[str]] = defaultdict(set)
        self._columns: dict[str, pd.Series] = {}
        self._texts: dict[str, pd.Categorical] = {}
        self._labels: dict[tuple[str, str], pd.Categorical] = {}
        self._values: dict[tuple[str, str], dict[object, str]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ValueError) and self.cautions:
            error.args = (" Also: ".join([str(error), *self.cautions]),)

    def caution(self, message: str) -> None:
        self.cautions += (message,) * (message not in self.cautions)

    def names(self, names: Iterable[str] | str | None, option: str) -> list[str]:
        """The columns that an `option` names, which must be there."""
        wanted = [] if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))
        if missing := [name for name in wanted if name not in self.table.columns]:
            raise KeyError(
                f"`{option}` names {listing(missing)}, which adata.obs lacks. It has {listing(self.table.columns)}."
            )
        return wanted

    def column(self, name: str, option: str) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = columns_of(self.table, self.names([name], option))[name]
        return self._columns[name]

    def keep(self, name: str, levels: Iterable[object]) -> None:
        """Take these levels for real, whatever they look like, as the user has named them."""
        self._kept[name].update(tidy(str(each)) for each in levels)

    def text(self, name: str, option: str) -> pd.Categorical:
        """A column's labels as they are written. Blank ones and infinite numbers are missing."""
        if name not in self._texts:
            column = self.column(name, option)
            check_levels(name, option, column)
            text = as_text(column.mask(np.isnan(self.numbers(name, option))) if is_continuous(column) else column)
            self._texts[name] = _renamed(text, {each: None for each in text.categories if not each.strip()})
        return self._texts[name]

    def numbers(self, name: str, option: str) -> Floats:
        """NaN for what is infinite, or no number."""
        if is_continuous(column := self.column(name, option)):
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            return np.where(np.isfinite(numbers), numbers, np.nan)
        text = self.text(name, option)
        return np.array([*map(as_number, text.categories), np.nan])[text.codes]

    def labels(self, name: str, option: str) -> pd.Categorical:
        """A column as clean labels, even if they are numbers."""
        if (name, option) not in self._labels:
            labels = self._without_missing(name, option)
            if option not in _AS_WRITTEN:
                labels = self._merged(name, labels)
            self.doubt_spelling(name, labels.categories)
            self._labels[name, option] = labels
        return self._labels[name, option]

    def level(self, name: str, option: str, wanted: object) -> str | None:
        """The label that the user means: the one that is written so, or else the only one of that value."""
        labels = self.labels(name, option).categories
        if str(wanted) in labels:
            return str(wanted)
        if (name, option) not in self._values:
            unclear = {label for each in alike(labels, by_value) for label in each}
            self._values[name, option] = {by_value(each): each for each in labels if each not in unclear}
        return self._values[name, option].get(by_value(str(wanted)))

    @cached_property
    def subject(self) -> pd.Categorical | None:
        return self.labels(self.sample_key, "sample_key") if isinstance(self.sample_key, str) else None

    def doubt_spelling(self, name: str, labels: Collection[str]) -> None:
        """Name the labels that may be one, unless the user has told them apart."""
        sets = alike(labels, gist)
        if sets := [each for each in sets if len(self._kept[name].intersection(map(tidy, each))) < len(each)]:
            self.caution(
                f"obs[{name!r}] has labels that read alike, and were kept apart: {_spellings(sets)}. If they are one, "
                "spell them the same way, and run the test again."
            )

    def leave_out(self, name: str, labels: list[str]) -> None:
        """Leave out the rows with these labels, which stand for missing ones."""
        if labels:
            rows = self._texts[name].isin(labels)
            self.left_out |= rows
            self.caution(
                f"obs[{name!r}] has the text {listing(sorted(labels))} in {rows.sum():,} rows, which was taken for "
                "missing, so they were left out. Fill it in, or drop those rows; if it is a real label, rename it."
            )

    def _without_missing(self, name: str, option: str) -> pd.Categorical:
        text = self.text(name, option)
        found = [each for each in text.categories if means_missing(each) and tidy(each) not in self._kept[name]]
        if found and option == "sample_key" and self.is_tested:
            self.caution(
                f"obs[{name!r}] has the text {listing(sorted(found))}, which was taken for missing, so each of those "
                "samples counts as a subject of its own. Fill it in; if it is a real label, rename it."
            )
            return as_text(pd.Series([f"{each} ({row})" if each in found else each for row, each in enumerate(text)]))
        # A treatment is often "None".
        real = [each for each in found if option in _COVARIATES or (option == "contrast" and gist(each) == "none")]
        if real:
            self.caution(
                f"obs[{name!r}] has the text {listing(sorted(real))}, which was taken for a level. If it stands for "
                "missing, fill it in or drop those rows; if it is a real label, rename it."
            )
        self.leave_out(name, missing := [each for each in found if each not in real])
        return _renamed(text, dict.fromkeys(missing))

    def _merged(self, name: str, labels: pd.Categorical) -> pd.Categorical:
        if sets := alike(labels.categories, tidy):
            self.caution(
                f"obs[{name!r}] has labels that differ only in blanks or in how a number is written, and were taken "
                f"for one: {_spellings(sets)}. Spell them the same way; or if they differ, rename them."
            )
        return _renamed(labels, {label: each[0] for each in sets for label in each})


def read_labels(obs: Any, name: str, option: str) -> pd.Categorical:
    """A column as clean labels, for a caller that has already heard what there is to say of them."""
    return Obs(obs).labels(name, option)


def _renamed(labels: pd.Categorical, names: dict[str, Any]) -> pd.Categorical:
    """Labels that get one name become one, and those that get None missing."""
    if not names:
        return labels
    codes, levels = pd.factorize(np.array([names.get(each, each) for each in labels.categories], dtype=object))
    return pd.Categorical.from_codes(np.append(codes, -1)[labels.codes], pd.Index(levels, dtype=object))


def _spellings(sets: list[list[str]], most: int = 5) -> str:
    named = "; ".join(" and ".join(map(repr, each)) for each in sets[:most])
    return named + (f"; and {len(sets) - most} more" if len(sets) > most else "")
