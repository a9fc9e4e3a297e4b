"""Whom a study's rows came from, and whether its variables describe them."""

from dataclasses import replace

import numpy as np

from .._messages import listing
from .._types import Ints, Mask
from ._labels import combinations, is_continuous, level_codes
from ._nesting import other_labels
from ._obs import Obs
from ._study import Study

#: A column with fewer cells a value than this describes cells, and not their samples or batches.
_LEAST_CELLS = 5


def check_sample_key(sample_key: object) -> None:
    if sample_key is True or not isinstance(sample_key, str | bool | None):
        raise TypeError(f"`sample_key` must name a column of adata.obs, or be False, not {sample_key!r}.")


def with_subjects(study: Study, obs: Obs, optional: Mask | None = None) -> Study:
    """The study with its subjects. A row must have one, and all the variables; an `optional` one is else left out."""
    subject, sample_key = obs.subject, obs.sample_key
    if obs.left_out.any():
        study = replace(study, used=~obs.left_out & (True if study.used is None else study.used))
        if not study.rows.size:
            raise ValueError("No row is left to compare.")
    if optional is not None and study.used is not None:
        lacks = study.variables.isna().any(axis=1).to_numpy() | (subject is not None and subject.codes < 0)
        study = replace(study, used=study.used & ~(optional & lacks))
    rows, units = study.rows, "samples" if study.rows_are_samples else "cells"
    if incomplete := study.variables.columns[study.variables.iloc[rows].isna().any()].tolist():
        option = "design" if study.formula else "adjust_for"
        raise ValueError(
            f"{listing(incomplete)} is missing for some {units}. Fill it in, or leave it out of `{option}`."
        )
    if subject is None:
        is_open = sample_key is None and study.rows_are_samples
        return replace(study, other_labels=other_labels(obs.table, (), None)) if is_open else study
    if lacking := np.count_nonzero(subject.codes[rows] < 0):
        raise ValueError(
            f"obs[{sample_key!r}] is missing for {lacking:,} of the compared {units}. Fill it in, or drop those "
            f"{units} before the test."
        )
    codes = np.full(len(study), -1)
    codes[rows] = subject.codes[rows]
    return replace(study, subject=subject, other_labels=other_labels(obs.table, [sample_key, *study.variables], codes))


def refuse_measurements(study: Study, within: Ints | None) -> None:
    """Refuse a column that describes each cell. `within` is each used cell's subject, where those are known."""
    for name, column in study.variables.iloc[study.rows].items():
        way_out = (
            f"Cut it into a few levels first, as pd.qcut(adata.obs[{name!r}], 5) does."
            if is_continuous(column)
            else "Leave it out, or name a column that describes the samples."
        )
        # The arms of a screen may have few cells each, but an identifier gives most cells a level of their own.
        if not is_continuous(column) and np.sum(column.value_counts() == 1) <= len(column) / 2:
            continue
        if within is None:
            if column.nunique() > len(column) / _LEAST_CELLS:
                raise ValueError(
                    f"Without `sample_key`, cells are compared within the levels of `adjust_for`, but {name!r} "
                    f"{'is continuous' if is_continuous(column) else 'has a level for most cells'}. {way_out}"
                )
        elif combinations(within, level_codes(column)).max() >= max(
            len(column) / _LEAST_CELLS, _LEAST_CELLS * len(np.unique(within))
        ):
            raise ValueError(
                f"{name!r} varies between the cells of a donor, with a value of its own for most, so it does not "
                f"describe a sample. {way_out}"
            )
