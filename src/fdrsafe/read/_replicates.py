"""Whom a study's rows came from, and whether its variables describe them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import listing
from .._types import Ints, Mask
from ._labels import combinations, is_continuous, level_codes, read_labels
from ._nesting import other_labels
from ._study import Study

#: A numeric column with fewer cells a value than this is a measurement, and not a label.
_LEAST_CELLS = 5


def check_sample_key(sample_key: object) -> None:
    if sample_key is True or not isinstance(sample_key, str | bool | None):
        raise TypeError(f"`sample_key` must name a column of adata.obs, or be False, not {sample_key!r}.")


def with_subjects(study: Study, obs: Any, sample_key: str | bool | None, optional: Mask | None = None) -> Study:
    """The study with its subjects. A row must have one, and all the variables; an `optional` one is else left out."""
    subject = read_labels(obs, sample_key, "sample_key") if isinstance(sample_key, str) else None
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
        return replace(study, other_labels=other_labels(obs, (), None)) if is_open else study
    if lacking := np.count_nonzero(subject.codes[rows] < 0):
        raise ValueError(
            f"obs[{sample_key!r}] is missing for {lacking:,} of the compared {units}. Fill it in, or drop those "
            f"{units} before the test."
        )
    codes = np.full(len(study), -1)
    codes[rows] = subject.codes[rows]
    return replace(study, subject=subject, other_labels=other_labels(obs, [sample_key, *study.variables], codes))


def refuse_measurements(study: Study, within: Ints | None) -> None:
    """Refuse a number that is measured in each cell. `within` is each used cell's subject, where those are known."""
    for name, column in study.variables.iloc[study.rows].items():
        if not is_continuous(column):
            continue
        way_out = f"Cut it into a few levels first, as pd.qcut(adata.obs[{name!r}], 5) does."
        if within is None:
            if column.nunique() > len(column) / _LEAST_CELLS:
                raise ValueError(
                    f"Without `sample_key`, cells are compared within the levels of `adjust_for`, but {name!r} is "
                    f"continuous. {way_out}"
                )
        elif combinations(within, level_codes(column)).max() >= max(
            len(column) / _LEAST_CELLS, _LEAST_CELLS * len(np.unique(within))
        ):
            raise ValueError(
                f"{name!r} varies between the cells of a donor, with a value of its own for most, so it does not "
                f"describe a sample. {way_out}"
            )
