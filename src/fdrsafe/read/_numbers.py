"""Whether a column of numbers holds measurements or names levels, which its dtype does not always tell."""

import re
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Floats, Ints
from ._labels import combinations, is_continuous
from ._nesting import names_subjects
from ._obs import Obs
from ._spelling import as_number, means_missing

_BATCHES = re.compile(
    r"(.*[\W_])?(batch|pool|lane|plate|run|chip|flow.?cell|library|site|cent(er|re)|cage|litter|pair|block|rep(licate)?"
    r"|id)[\W_]?(id|no|nr|num|number)?"
)
#: As in "dose", "age_donor" and "reads_per_lane".
_QUANTITIES = re.compile(
    r"(^|[\W_])((n|per|of|in)[\W_]|(age|dose|time|minute|hour|day|week|month|year|score)s?($|[\W_]))"
)
#: An experimenter gives a level three subjects or more, and seldom has this many levels of unequal sizes.
_REPLICATES, _MANY_LEVELS = 3, 10
#: A subject has a value if it has this proportion of the rows of its commonest one, which stray cells do not reach.
_PRESENT = 0.2
#: "labels" by the column's name; "numbered" from 0 or 1 up, or like pairs; "levels" that were set by design.
_Kind = Literal["labels", "numbered", "levels", "unclear", "measurements"]


def read_variables(
    obs: Obs, options: Mapping[str, str], settled: Mapping[str, bool], *, sides: Ints | None = None
) -> pd.DataFrame:
    """Each column, under the option that names it, as floats or as labels.

    Those that are `settled` must be numbers if True, and otherwise go by their dtype. `sides` are scanpy's groups.
    """
    for name, option in options.items():
        obs.names([name], option)
    sides = _sides(obs, [name for name in options if options[name] == "contrast"]) if sides is None else sides
    variables: dict[str, Floats | pd.Categorical] = {}
    for name, option in options.items():
        is_numeric = is_continuous(obs.column(name, option))
        if name not in settled:
            is_numeric = _is_slope(obs, name, option, None if option == "contrast" else sides)
        elif settled[name]:
            is_numeric = _holds_numbers(obs, name, option)
        if is_numeric and not is_continuous(obs.column(name, option)):
            obs.leave_out(name, [each for each in obs.text(name, option).categories if means_missing(each)])
        variables[str(name)] = obs.numbers(name, option) if is_numeric else obs.labels(name, option)
    return pd.DataFrame(variables, index=obs.table.index)


def doubt_fitted(obs: Obs, covariates: Iterable[str], compared: list[str]) -> None:
    """Warn of the covariates that PyDESeq2 has taken for what they do not seem to be."""
    for name in covariates:
        kind = _kind(obs, name, "DeseqStats", _sides(obs, compared))
        if is_continuous(obs.column(name, "DeseqStats")):
            if kind in ("labels", "numbered"):
                obs.caution(
                    f"PyDESeq2 has fitted a slope for obs[{name!r}], whose numbers look like labels "
                    f"({_examples(obs, name)}). If they are, convert it with astype(str), and fit again."
                )
        elif kind in ("unclear", "measurements"):
            obs.caution(
                f"PyDESeq2 has fitted a level for each value of obs[{name!r}], which look like measurements "
                f"({_examples(obs, name)}). If they are, convert it with astype(float), and fit again."
            )
        else:
            obs.labels(name, "DeseqStats")


def _is_slope(obs: Obs, name: str, option: str, sides: Ints | None) -> bool:
    """Go by the dtype, unless the column plainly says otherwise; and warn unless the two agree."""
    kind, is_numeric = _kind(obs, name, option, sides), is_continuous(obs.column(name, option))
    to_levels = f"write C({name}) in tl.compare's `design`, or put a letter before its values"
    to_numbers = f"write I({name}) in tl.compare's `design`, or convert it with astype(float)"
    if is_numeric and kind == "labels":
        finding = "They were taken for labels, by the column's name. For a slope, rename the column"
    elif is_numeric and kind == "numbered" and option != "contrast":
        finding = f"They were fitted as a slope, but look like labels. If they are, {to_levels}; if not, centre them"
    elif not is_numeric and kind == "measurements":
        finding = f"They were taken for measurements, and fitted as a slope. For a level each, {to_levels}"
    elif not is_numeric and kind == "unclear":
        finding = (
            f"Each was taken for a level, which costs power if they are measurements. If they are, {to_numbers}; if "
            f"not, {to_levels}"
        )
    else:
        return is_numeric
    obs.caution(f"obs[{name!r}] holds numbers{'' if is_numeric else ' as labels'} ({_examples(obs, name)}). {finding}.")
    return kind in ("numbered", "measurements")


def _kind(obs: Obs, name: str, option: str, sides: Ints | None) -> _Kind | None:
    """None unless the column has three numbers or more: of two, a slope and a factor are one model."""
    if not _holds_numbers(obs, name, option):
        return None
    numbers = obs.numbers(name, option)
    rows = np.flatnonzero(~np.isnan(numbers) & (obs.subject is None or obs.subject.codes >= 0))
    level, values = pd.factorize(numbers[rows], sort=True)
    if len(values) < 3:
        return None
    if np.mean(values % 1 != 0) > 0.5:
        return "measurements"
    word = str(name).lower()
    may_label = not (values % 1).any() and not _QUANTITIES.search(word)
    if name == obs.sample_key or (may_label and (names_subjects(word) or _BATCHES.fullmatch(word))):
        return "labels"

    found = pd.DataFrame({"level": level, "side": 0 if sides is None else sides[rows]})
    if obs.subject is not None:
        found["subject"] = obs.subject.codes[rows]
        n_rows = found.groupby(["subject", "level"])["side"].transform("size")
        found = found[n_rows >= _PRESENT * n_rows.groupby(found["subject"]).transform("max")]
    else:
        # Each row is a subject, which comes again in each cell type.
        found["subject"] = found.groupby([level, 0 * rows if obs.group is None else obs.group.codes[rows]]).cumcount()
    sizes, n_sides = found.groupby("level")[["subject", "side"]].nunique().to_numpy().T
    usual = int(np.quantile(sizes, 0.5, method="lower"))
    are_even = np.mean(sizes == usual) > 0.5
    are_pairs = np.mean((sizes > 1) & (n_sides == sizes)) > 0.5
    if may_label and usual > 1 and (are_pairs or (values[0] in (0, 1) and np.ptp(values) == len(values) - 1)):
        return "numbered"
    if usual < _REPLICATES:
        # A time course may have just two samples of every time, and pairs may be matched by age.
        return "unclear" if are_pairs or (option == "contrast" and (sizes == 2).all()) else "measurements"
    return "levels" if are_even or (usual > _REPLICATES and len(values) < _MANY_LEVELS) else "unclear"


def _holds_numbers(obs: Obs, name: str, option: str) -> bool:
    if is_continuous(obs.column(name, option)):
        return True
    labels = [each for each in obs.text(name, option).categories if not means_missing(each)]
    # Only identifiers are padded with zeros.
    return bool(labels) and not any(np.isnan(as_number(each)) or re.match(r"0\d", each) for each in labels)


def _sides(obs: Obs, compared: list[str]) -> Ints | None:
    codes = [pd.factorize(obs.column(name, "contrast"))[0] + 1 for name in compared]
    return combinations(*codes) if codes else None


def _examples(obs: Obs, name: str) -> str:
    numbers = obs.numbers(name, "adjust_for")
    return listing((f"{each:.10g}" for each in np.unique(numbers[~np.isnan(numbers)])), 4)
