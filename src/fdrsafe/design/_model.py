"""From a study's variables to the model matrix, and from a contrast to combinations of its coefficients.

A contrast is made of the model's predictions for conditions, so it does not depend on how factors are coded.
"""

import re
import warnings
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from .._messages import listing
from .._types import Floats, Mask, Refusal
from ..read import Contrast, Study, formula_terms, is_continuous, term_name

#: An interaction of numeric variables is read off this many of each one's values, which is more than a spline needs.
_GRID_VALUES = 40


class Model(NamedTuple):
    """``E y = X β``, with the null hypothesis ``L β = 0``."""

    matrix: Floats
    #: Of full rank. A single row is scaled for its effect to be a difference, or a slope for one unit.
    hypothesis: Floats
    #: The variables that each column is made of.
    made_of: list[frozenset[str]]
    #: The contrast's variables, and all that interact with them. Samples that agree in those are in one *condition*.
    of_conditions: frozenset[str]
    #: The term that each column belongs to.
    terms: tuple[str, ...] = ()

    def columns_of(self, variables: frozenset[str]) -> Mask:
        return np.array([each <= variables for each in self.made_of])


class _Part(NamedTuple):
    """Some columns of the model matrix, for any table of the variables."""

    encode: Callable[[pd.DataFrame], Floats]
    made_of: list[frozenset[str]]
    terms: list[str]


def build_model(study: Study, contrast: Contrast) -> Model:
    """An intercept, the formula's columns, each other variable by itself, and the study's own columns."""
    table, given = study.variables, pd.DataFrame(index=range(len(study))) if study.columns is None else study.columns
    if contrast.weights is not None:
        made_of = _variables_behind(given)
        own = frozenset().union(*(made_of[each] for each in np.flatnonzero(contrast.weights)))
        return Model(given.to_numpy(), contrast.weights[None], made_of, _interacting(own, made_of))

    parts = [_Part(lambda rows: np.ones((len(rows), 1)), [frozenset()], [""])]
    parts += [] if study.formula is None else [_from_formula(study.formula, table)]
    in_formula = frozenset().union(*parts[-1].made_of)
    parts += [_by_itself(name, table[name]) for name in table.columns if name not in in_formula]
    made_of = [each for part in parts for each in part.made_of]
    terms = [each for part in parts for each in part.terms]

    def encode(rows: pd.DataFrame) -> Floats:
        return np.hstack([part.encode(rows) for part in parts])

    matrix, own = encode(table), frozenset(contrast.variables)
    if invalid := {terms[each] for each in np.flatnonzero(~np.isfinite(matrix).all(axis=0))}:
        raise Refusal(f"The term {listing(sorted(invalid))} of `design` is not a finite number for every sample.")
    of_conditions = _interacting(own, made_of)
    alike = {term for term, each in zip(terms, made_of, strict=True) if each == own}
    if contrast.term and len(alike) > 1:
        # One of several terms of the same variables, such as a square, is tested beside the others.
        hypothesis = np.eye(len(terms))[np.array(terms) == contrast.term]
    elif contrast.levels is None and alike and any(own - {name} not in made_of for name in own):
        # In a nested model, such as ``time + strain:time``, the term holds the main effect that is left out.
        hypothesis = np.eye(len(terms))[[each == own for each in made_of]]
    else:
        hypothesis = _differences(encode, table, contrast, sorted(of_conditions - own))
    return Model(
        np.hstack([matrix, given.to_numpy(dtype=float)]),
        np.pad(hypothesis, ((0, 0), (0, given.shape[1]))),
        made_of + [frozenset([str(name)]) for name in given.columns],
        of_conditions,
        (*terms, *map(str, given.columns)),
    )


def _by_itself(name: str, column: pd.Series) -> _Part:
    if is_continuous(column):
        return _Part(lambda rows: rows[[name]].to_numpy() - column.mean(), [frozenset([name])], [name])
    codes = np.unique(column.cat.codes)
    return _Part(
        lambda rows: (rows[name].cat.codes.to_numpy()[:, None] == codes).astype(float),
        [frozenset([name])] * len(codes),
        [name] * len(codes),
    )


def _from_formula(formula: str, table: pd.DataFrame) -> _Part:
    from formulaic import model_matrix

    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            spec = model_matrix(formula, table, output="numpy", na_action="ignore", context={}).model_spec
    except Exception as error:
        hint = " A factor is C(x), and a spline bs(x, df=3) or cr(x, df=3)." * ("NameError" in str(error))
        raise Refusal(f"`design` cannot be evaluated: {formula!r}. {str(error).splitlines()[0]}{hint}") from error
    terms = [term_name(term) for term, columns in spec.term_indices.items() for _ in columns]
    made_of = formula_terms(formula)

    def encode(rows: pd.DataFrame) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(spec.get_model_matrix(rows), dtype=float)

    return _Part(encode, [made_of.get(term, frozenset()) for term in terms], terms)


def _differences(
    encode: Callable[[pd.DataFrame], Floats], table: pd.DataFrame, contrast: Contrast, others: list[str]
) -> Floats:
    """The differences between predictions that the contrast sets to zero, each averaged over the `others`' values.

    For a term they are those between neighbouring values of its first variable, then of its second, and so on.
    """
    if contrast.levels is None:
        values = [_distinct(table[name], thin=len(contrast.variables) > 1) for name in contrast.variables]
        points, shape = list(product(*values)), [len(each) for each in values]
    else:
        points, shape = list(contrast.levels[::-1]), [2]
    backgrounds = table[others].drop_duplicates() if others else table.iloc[:1, :0]
    grid = table.iloc[np.zeros(len(points) * len(backgrounds), dtype=int)].reset_index(drop=True)
    for name, column in zip(contrast.variables, zip(*points, strict=True), strict=True):
        grid[name] = pd.Series(np.repeat(column, len(backgrounds))).astype(table[name].dtype)
    for name in others:
        grid[name] = backgrounds[name].iloc[np.tile(np.arange(len(backgrounds)), len(points))].array
    predicted = encode(grid)
    differences = predicted.reshape(*shape, len(backgrounds), -1).mean(axis=-2)
    for axis in range(len(shape)):
        differences = np.diff(differences, axis=axis)
    differences = differences.reshape(-1, predicted.shape[1])
    sizes = np.maximum(np.abs(predicted).max(axis=0), 1e-300)
    differences = np.where(np.abs(differences) > 1e-12 * sizes, differences, 0)
    if not len(differences := differences[differences.any(axis=1)]):
        return differences
    if len(rows := linalg.orth((differences / sizes).T, 1e-8).T) > 1:
        return rows * sizes
    is_slope = contrast.levels is None and any(is_continuous(table[name]) for name in contrast.variables)
    return differences[:1] / (np.abs(differences[0]).max() if is_slope else 1)


def _distinct(column: pd.Series, *, thin: bool) -> np.ndarray:
    if not is_continuous(column):
        return column.cat.remove_unused_categories().cat.categories.to_numpy()
    values = np.unique(column)
    return (
        values[np.unique(np.linspace(0, len(values) - 1, _GRID_VALUES).astype(int))]
        if thin and len(values) > _GRID_VALUES
        else values
    )


def _interacting(own: frozenset[str], made_of: list[frozenset[str]]) -> frozenset[str]:
    wider = own.union(*(each for each in made_of if each & own))
    return own if wider == own else _interacting(wider, made_of)


def _variables_behind(columns: pd.DataFrame) -> list[frozenset[str]]:
    """As far as another tool's matrix shows them: by formulaic's names, and by columns that are products of others."""
    matrix, names = columns.to_numpy(), [re.sub(r"\[.*?\]", "", str(name)) for name in columns]
    varies = np.ptp(matrix, axis=0) > 0
    made_of = [frozenset(name.split(":") if used else ()) for name, used in zip(names, varies, strict=True)]
    if any(str(name) == "Intercept" for name in columns) and any("[" in str(name) for name in columns):
        return made_of
    # Columns are known by a weighted sum.
    weights = np.sqrt(np.arange(2, len(matrix) + 2) + np.pi)
    sums, of_products = weights @ matrix, np.triu((matrix.T * weights) @ matrix * np.outer(varies, varies), 1)
    for column in np.flatnonzero(varies):
        for first, second in np.argwhere(np.isclose(of_products, sums[column], rtol=1e-12, atol=0)):
            if column not in (first, second):
                made_of[column] |= made_of[first] | made_of[second]
    return made_of
