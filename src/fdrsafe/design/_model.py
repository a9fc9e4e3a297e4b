"""From a study's variables to the model matrix, and from a contrast to combinations of its coefficients."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats, Mask
from ..read import Contrast, Study, is_continuous


class Model(NamedTuple):
    """``E y = X β``, with the null hypothesis ``L β = 0``."""

    matrix: Floats
    hypothesis: Floats
    #: The columns that the contrast's variables make up. Samples that agree in them are in one *condition*.
    of_conditions: Mask


def build_model(study: Study, contrast: Contrast) -> Model:
    """An intercept, each numeric variable, an indicator for each level of the others, and the study's own columns."""
    given = np.empty((len(study), 0)) if study.columns is None else study.columns.to_numpy()
    if contrast.weights is not None:
        assert study.columns is not None
        terms = np.array([re.sub(r"\[.*?\]", "", str(name)) for name in study.columns])
        return Model(given, contrast.weights[None], np.isin(terms, terms[contrast.weights != 0]))
    parts, weights, own = [np.ones((len(study), 1)), given], [np.zeros(1 + given.shape[1])], []
    for name, column in study.variables.items():
        parts.append(_encode(column))
        own += [name in contrast.variables] * parts[-1].shape[1]
        if name not in contrast.variables:
            weights.append(np.zeros(parts[-1].shape[1]))
        elif contrast.levels is None:
            weights.append(np.ones(1))
        else:
            first, second = (
                column.cat.remove_unused_categories().cat.categories == each[0] for each in contrast.levels
            )
            weights.append(first.astype(float) - second)
    return Model(np.hstack(parts), np.hstack(weights)[None], np.array([False] * len(weights[0]) + own))


def _encode(column: pd.Series) -> Floats:
    if is_continuous(column):
        return (column.to_numpy() - column.mean())[:, None]
    codes = np.unique(column.cat.codes, return_inverse=True)[1]
    return np.eye(codes.max() + 1)[codes]
