"""What to tell the user of a design: what was fitted, and where that may not be what they meant."""

from collections.abc import Iterator

import pandas as pd

from .._messages import listing
from ..read import Contrast, Study, is_continuous
from ._model import Model

#: A number with at most this many values, each in several samples, is more likely a set of levels than a measurement.
_FEW_VALUES = 12


def model_facts(study: Study, model: Model, contrast: Contrast) -> dict[str, str]:
    """The terms, where there are several; and which way a signed interaction points."""
    terms = [term for term in dict.fromkeys(model.terms) if term not in ("", "1")]
    facts = {"model": "~ " + " + ".join(terms)} if len(terms) > 1 else {}
    if contrast.levels is None and len(contrast.variables) > 1 and contrast.signed:
        facts["direction"] = " × ".join(_difference(name, study.variables[name]) for name in contrast.variables)
    return facts


def _difference(name: str, column: pd.Series) -> str:
    values = column.drop_duplicates().sort_values().tolist()
    return f"({name}: {values[-1]} − {values[0]})" if len(values) == 2 else f"(slope in {name})"


def doubts(study: Study, model: Model, contrast: Contrast, n_estimable: int) -> tuple[str, ...]:
    cautions = list(_about_the_variables(study, model, contrast))
    if contrast.variables and (others := sorted(model.of_conditions.difference(contrast.variables))):
        cautions.append(
            f"In the design, {listing(contrast.variables)} interacts with {listing(others)}, so its effect was "
            "averaged over the values of that, where PyDESeq2 takes the first. For the effect at one value, pass two "
            "conditions as `contrast`."
        )
    if n_estimable < len(model.hypothesis):
        cautions.append(
            f"Only {n_estimable} of the {len(model.hypothesis)} coefficients of {contrast.written!r} can be estimated, "
            "and were tested. Some of its conditions have no samples, or are confounded with another variable."
        )
    return tuple(cautions)


def _about_the_variables(study: Study, model: Model, contrast: Contrast) -> Iterator[str]:
    for name in sorted(model.of_conditions.intersection(study.variables)):
        sizes = (column := study.variables[name]).value_counts().loc[lambda sizes: sizes > 0]
        if len(sizes) < 3 or sizes.median() < 2:
            continue
        if is_continuous(column):
            terms = [term for term, each in zip(model.terms, model.made_of, strict=True) if name in each]
            is_straight = all(name in term.split(":") for term in terms)
            if is_straight and len(sizes) <= _FEW_VALUES and (contrast.levels or len(model.of_conditions) > 1):
                yield (
                    f"{name!r} is a number, so a straight line was fitted through its {len(sizes)} values, and the "
                    f"contrast was read off that line. To give each value its own mean, write C({name}) in `design`; "
                    f"to confirm the line, I({name})."
                )
        elif contrast.levels is None and (lone := sorted(sizes.index[sizes == 1])):
            yield (
                f"The level {listing(lone, 5)} of {name!r} has a single sample, and was tested like the others. If it "
                "is a misspelling, mend it."
            )
