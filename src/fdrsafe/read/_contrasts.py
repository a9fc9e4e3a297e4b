"""What the user asks to compare, and the variables that it takes."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Mask
from ._formulas import crossed, formula_terms, read_term, transformed
from ._labels import is_continuous
from ._numbers import read_variables
from ._obs import Obs
from ._study import Contrast

#: A term; a column and two of its levels; or two conditions.
Form = str | Sequence[Any]
#: Other conditions help to estimate the variances. Of more than this, as in a screen, one fit would cost more than that
#: is worth.
_MOST_CONDITIONS = 24
_FORMS = (
    '`contrast` is a column of obs and two of its levels, such as ["condition", "treated", "control"]; a column or a '
    'term, such as "age" or "strain:time"; two conditions, such as ({"strain": "a", "time": 1}, {"strain": "b", '
    '"time": 1}); or a dict of those by name'
)


class Question(NamedTuple):
    """Some contrasts, and their model."""

    contrasts: list[Contrast]
    variables: pd.DataFrame
    #: The user's, or the one that the contrasts imply. Variables that it lacks are added to it.
    formula: str | None
    #: Whether the contrasts are a set of labelled ones, even if of one.
    are_labelled: bool

    def rows(self) -> tuple[Mask, Mask]:
        """The rows that take part; and among them those of other conditions, which may lack a label."""
        names = list(dict.fromkeys(name for each in self.contrasts for name in each.variables))
        known = self.variables[names].notna().all(axis=1).to_numpy()
        if any(each.levels is None for each in self.contrasts):
            return known, np.zeros_like(known)
        wanted = [dict(zip(each.variables, side, strict=True)) for each in self.contrasts for side in each.levels or ()]
        others = known.copy()
        for columns in {tuple(each) for each in wanted}:
            values = [tuple(each.values()) for each in wanted if tuple(each) == columns]
            others &= ~pd.MultiIndex.from_frame(self.variables[list(columns)]).isin(values)
        return known & ~(others & all(each.stands_alone for each in self.contrasts)), others

    def stored(self) -> dict[str, Any]:
        """One column with or without two levels as a list under `contrast`; all else as JSON under `contrasts`."""
        forms = {each.name: _as_form(each) for each in self.contrasts}
        if self.are_labelled:
            return {"contrasts": json.dumps(forms)}
        (form,) = forms.values()
        return {"contrasts": json.dumps(form)} if isinstance(form[0], dict) else {"contrast": list(map(str, form))}


def read_question(
    obs: Obs,
    contrast: Form | Mapping[Any, Form],
    *,
    design: str | None = None,
    reference: object = None,
    adjust_for: Iterable[str] | str | None = None,
) -> Question:
    """Check the contrasts against `obs` and the `design`, and read their variables."""
    named = _by_name(obs, contrast, reference)
    contrasts = [_parse(obs, form) for form in ([contrast] if named is None else named.values())]
    compared = list(dict.fromkeys(name for each in contrasts for name in each.variables))
    covariates = obs.names(adjust_for, "adjust_for")
    if twice := [name for name in compared if name in covariates]:
        raise ValueError(f"{listing(twice)} is what `contrast` compares, so it cannot be in `adjust_for`.")
    for each in contrasts:
        for name, *levels in zip(each.variables, *each.levels, strict=True) if each.levels else ():
            obs.keep(name, levels)
    paired = {name for each in contrasts if each.levels for name in each.variables}
    terms = {} if design is None else formula_terms(design)
    modelled = sorted(set().union(*terms.values()).difference(compared, covariates))
    options = dict.fromkeys(modelled, "design") | dict.fromkeys(covariates, "adjust_for")
    settled = dict.fromkeys(paired, False) | ({} if design is None else transformed(design))
    variables = read_variables(obs, options | dict.fromkeys(compared, "contrast"), settled)
    if design is None:
        slopes = {name for each in contrasts if not each.levels for name in each.variables}
        if both := [name for name in paired & slopes if is_continuous(variables[name])]:
            raise ValueError(f"{listing(both)} is compared both as a number and as levels. Say which with `design`.")
        variables = variables.assign(**{name: obs.labels(name, "contrast") for name in paired})
    formula = design or crossed([each.variables for each in contrasts])
    for each in contrasts:
        if design is not None or each.term:
            _require_term(each, terms)

    contrasts = [_with_levels(each, variables, obs) for each in contrasts]
    if design is None:
        # Counted once for each set of variables, as a screen has thousands of contrasts.
        sizes = {
            names: len(variables[list(names)].dropna().drop_duplicates())
            for names in {each.variables for each in contrasts}
        }
        contrasts = [
            replace(each, stands_alone=bool(each.levels) and sizes[each.variables] > _MOST_CONDITIONS)
            for each in contrasts
        ]
    if named is not None:
        contrasts = [replace(each, name=name) for each, name in zip(contrasts, named, strict=True)]
    return Question(contrasts, variables, formula, named is not None)


def _by_name(obs: Obs, contrast: Form | Mapping[Any, Form], reference: object) -> dict[str, Form] | None:
    """Several contrasts under their labels; None for a single one."""
    if reference is not None:
        if not isinstance(contrast, str):
            raise ValueError(
                "`reference` sets each level of a column against one, so `contrast` must name that column."
            )
        obs.keep(contrast, [reference])
        labels = obs.labels(contrast, "contrast")
        if (level := obs.level(contrast, "contrast", reference)) is None or len(labels.categories) < 2:
            raise ValueError(
                f"`reference` must be one of several levels of {contrast!r}, which has {listing(labels.categories)}."
            )
        return {each: [contrast, each, level] for each in labels.categories if each != level}
    if not isinstance(contrast, Mapping):
        return None
    if len(named := {str(name): form for name, form in contrast.items()}) < max(len(contrast), 1) or "" in named:
        raise ValueError("A dict of contrasts needs at least one, each under a name of its own.")
    return named


def _parse(obs: Obs, form: Any) -> Contrast:
    parts = list(form) if pd.api.types.is_list_like(form) and not isinstance(form, Mapping) else [form]
    if len(parts) == 2 and all(isinstance(each, Mapping) and each for each in parts):
        if set(parts[0]) != set(parts[1]):
            raise ValueError(f"The two conditions of `contrast` must name the same columns, unlike {parts!r}.")
        first, second = (tuple(each[name] for name in parts[0]) for each in parts)
        return Contrast("", tuple(parts[0]), (first, second))
    if len(parts) not in (1, 3) or not isinstance(name := parts[0], str):
        raise ValueError(f"{_FORMS}; not {form!r}.")
    if len(parts) == 3:
        return Contrast("", (name,), ((parts[1],), (parts[2],)))
    return Contrast(name, (name,), written=name) if name in obs.table.columns else read_term(name)


def _require_term(contrast: Contrast, terms: Mapping[str, frozenset[str]]) -> None:
    wanted = frozenset(contrast.variables)
    if contrast.term:
        found = contrast.term in terms
    elif contrast.levels or len(wanted) == 1:
        found = wanted <= frozenset().union(*terms.values())
    else:
        found = any(wanted <= each for each in terms.values())
    if not found:
        asked = repr(contrast.name) if contrast.name else listing(contrast.variables)
        raise ValueError(f"`contrast` is about {asked}, which `design` lacks. Its terms are {listing(terms)}.")


def _with_levels(contrast: Contrast, variables: pd.DataFrame, obs: Obs) -> Contrast:
    """With its levels as the variables hold them, and its name. Of two levels, the first is the reference."""
    levels, (name, *others) = contrast.levels, contrast.variables
    if levels is None:
        if others or contrast.term or is_continuous(variables[name]) or len(own := variables[name].cat.categories) != 2:
            return contrast
        levels = ((own[1],), (own[0],))
    words, values = [], []
    for name, *wanted in zip(contrast.variables, *levels, strict=True):
        labels, found = obs.labels(name, "contrast"), [obs.level(name, "contrast", each) for each in wanted]
        if None in found or (not others and found[0] == found[1]):
            raise ValueError(
                f"`contrast` needs two levels of {name!r}, which has {listing(sorted(labels.categories))}; not "
                f"{listing(dict.fromkeys(wanted))}. Only values that some row has can be compared."
            )
        words.append(f"{name}: {' vs '.join(dict.fromkeys(map(str, found)))}")
        column = variables[name]
        values.append([column.iloc[np.argmax(labels == each)] if is_continuous(column) else each for each in found])
    first, second = zip(*values, strict=True)
    if first == second:
        raise ValueError(f"The two conditions of `contrast` are the same: {', '.join(words)}.")
    return replace(contrast, name=", ".join(words), levels=(first, second))


def _as_form(contrast: Contrast) -> list[Any]:
    if contrast.levels is None:
        return [contrast.written]
    if len(contrast.variables) == 1:
        return [*contrast.variables, *(level for (level,) in contrast.levels)]
    return [dict(zip(contrast.variables, each, strict=True)) for each in contrast.levels]
