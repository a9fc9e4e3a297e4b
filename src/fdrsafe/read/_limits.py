"""The largest model that is fitted. A larger one is refused from `obs` alone."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._formulas import formula_terms
from ._labels import combinations, first_of_each, is_continuous
from ._study import Contrast, Study

#: In one fit, which then takes minutes and gigabytes. Time grows with the cube of the samples.
MOST_SAMPLES, MOST_COLUMNS = 5_000, 1_000
#: That cells are compared within. Each holds several sums of every gene.
MOST_BATCHES = 10_000
#: Of any column. The largest guide libraries have half as many.
MOST_LEVELS = 250_000


def check_levels(name: str, option: str, column: pd.Series) -> None:
    if len(column) > MOST_LEVELS and (count := column.nunique()) > MOST_LEVELS:
        raise ValueError(
            f"`{option}` names {name!r}, which has {count:,} levels; the limit is {MOST_LEVELS:,}. Name a column that "
            "describes samples, and not cells."
        )


def check_size(study: Study, sample_key: str | bool | None, contrasts: Sequence[Contrast] = ()) -> None:
    """Refuse a study of too many samples, columns or batches. Without `contrasts`, its groups are scanpy's."""
    rows, batch = study.rows, study.batches()[study.rows]
    distinct = study.variables.iloc[rows[first_of_each(batch)]]
    n_levels = {str(name): int(column.nunique()) for name, column in distinct.items()}
    if not study.has_samples:
        if len(distinct) > MOST_BATCHES:
            raise ValueError(
                f"Cells would be compared within {len(distinct):,} batches; the limit is {MOST_BATCHES:,}. "
                f"{_blame(n_levels)} Leave it out of `adjust_for`, or merge its levels."
            )
        return
    # A pair that stands alone is fitted without the other conditions.
    alone = (
        {name for each in contrasts for name in each.variables}
        if all(each.stands_alone for each in contrasts)
        else set()
    )
    n_levels |= dict.fromkeys(alone, 2)
    if (count := _count_samples(study, batch, contrasts, sorted(alone))) > MOST_SAMPLES:
        if study.subject is None:
            cause = "Without `sample_key`, each row is one. If the rows are cells, name their donors with it."
        else:
            n_subjects = {str(sample_key): len(np.unique(study.subject.codes[rows]))}
            cause = f"{_blame(n_levels | n_subjects)} Name columns that describe donors or samples, and not cells."
        raise ValueError(f"One fit would have {count:,} samples; the limit is {MOST_SAMPLES:,}. {cause}")

    terms = {} if study.formula is None else formula_terms(study.formula)
    terms |= {name: frozenset([name]) for name in n_levels if not any(name in each for each in terms.values())}
    factors: dict[str, int] = {}
    count = 1
    for term, names in terms.items():
        own = {
            name: n_levels[name]
            for name in names
            if not is_continuous(distinct[name]) or re.search(rf"\bC\([^:]*?(?<!\w){re.escape(name)}(?!\w)", term)
        }
        # A term has fewer columns where the terms that it contains are there too.
        has_margins = {name: len(names) == 1 or names - {name} in terms.values() for name in own}
        factors, count = factors | own, count + math.prod(size - has_margins[name] for name, size in own.items())
    if count > MOST_COLUMNS:
        raise ValueError(
            f"The design would have {count:,} columns; the limit is {MOST_COLUMNS:,}. {_blame(factors)} Leave it out. "
            "Subjects belong in `sample_key`, and the arms of a screen are compared by `reference`, without `design`."
        )


def _count_samples(study: Study, batch: np.ndarray, contrasts: Sequence[Contrast], alone: list[str]) -> int:
    """The most that one fit can have."""
    rows = study.rows
    group = 0 * rows if study.group is None else study.group.codes[rows].astype(np.intp) + 1
    unit = rows if study.rows_are_samples or study.subject is None else combinations(study.subject.codes[rows], batch)
    first = first_of_each(combinations(unit, group))
    if not contrasts:
        # A subject's cells outside scanpy's group are one sample more.
        sizes = np.sort(np.bincount(group[first]))
        return int(min(len(first), sizes[-1] + unit.max() + 1) if study.reference is None else sizes[-2:].sum())
    if not alone:
        return int(np.bincount(group[first]).max())
    conditions = study.variables[alone].iloc[rows[first]].reset_index(drop=True)
    most = 0
    for names in {each.variables for each in contrasts}:
        sizes = conditions.groupby([group[first], *names], observed=True).size()
        most = max(most, sizes.sort_values().groupby(level=0).tail(2).groupby(level=0).sum().max())
    return int(most)


def _blame(n_levels: dict[str, int]) -> str:
    if not n_levels:
        return ""
    name = max(sorted(n_levels), key=n_levels.__getitem__)
    return f"obs[{name!r}] has {n_levels[name]:,} levels."
