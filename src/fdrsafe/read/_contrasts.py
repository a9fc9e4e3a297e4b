"""What the user asks to compare."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._messages import listing
from .._types import Mask
from ._labels import find_level, is_continuous, read_labels, read_variables
from ._study import Contrast

#: Other conditions help to estimate the variances. Of more than this, as in a screen, one fit would cost more than that
#: is worth.
_MOST_CONDITIONS = 24


def read_contrast(obs: Any, contrast: Sequence[Any] | str) -> tuple[Contrast, pd.DataFrame]:
    """Two levels of a column, or a numeric column; and that column."""
    parts = list(contrast) if pd.api.types.is_list_like(contrast) else [contrast]
    if len(parts) not in (1, 3) or not isinstance(name := parts[0], str):
        raise ValueError(
            '`contrast` is a column of obs and two of its levels, such as ["condition", "treated", "control"], or the '
            f"name of a numeric column; not {parts!r}."
        )
    variables = read_variables(obs, name, "contrast")
    if len(parts) == 1:
        if not is_continuous(variables[name]):
            raise ValueError(f"{name!r} is not numeric, so `contrast` needs two of its levels after it.")
        return Contrast(name, (name,)), variables
    variables[name] = labels = read_labels(obs, name, "contrast")
    first, second = (find_level(labels, each) for each in parts[1:])
    if None in (first, second) or first == second:
        raise ValueError(f"`contrast` needs two levels of {name!r}, which has {listing(sorted(labels.categories))}.")
    alone = len(labels.categories) > _MOST_CONDITIONS
    return Contrast(f"{name}: {first} vs {second}", (name,), ((first,), (second,)), stands_alone=alone), variables


def compared_rows(contrast: Contrast, variables: pd.DataFrame) -> tuple[Mask, Mask]:
    """The rows that take part; and among them those of other conditions, which may lack a label."""
    known = variables[list(contrast.variables)].notna().all(axis=1).to_numpy()
    others = known & (contrast.side(variables) == 0) & (contrast.levels is not None)
    return known & ~(others & contrast.stands_alone), others


def as_stored(contrast: Contrast) -> list[str]:
    return [*contrast.variables, *(level for (level,) in contrast.levels or ())]
