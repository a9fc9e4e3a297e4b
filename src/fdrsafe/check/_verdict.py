"""Whether a method keeps the FDR that it states, in a word and in a line."""

import pandas as pd

from .._messages import listing
from ._repetition import METHODS

HOLDS, IN_DOUBT, FAILS = "holds", "is in doubt", "fails"
#: At a stated 5%, a method holds up to the first allowance of false discoveries a run, and fails beyond the second.
#: Each is a proportion of the list plus a number, as a few genes can be most of a short list.
_HOLDS_UP_TO, _FAILS_BEYOND = (0.07, 1), (0.1, 5)


def grade(rows: pd.DataFrame) -> str:
    """The word for one group and method. To fail, it must do so even without its worst repetition."""
    scenarios = [runs for _, runs in rows.groupby("scenario", observed=True)]

    def excess(runs: pd.DataFrame, share: float, number: int) -> pd.Series:
        return (runs["false"] - number - share * (runs["true"] + runs["false"])).sort_values()

    # Without signal any discovery makes the whole list false, however short it is.
    mostly_wrong = (rows.loc[rows["scenario"] == "null", "false"] > 0).mean() > 0.5
    if not mostly_wrong and all(excess(runs, *_HOLDS_UP_TO).sum() <= 0 for runs in scenarios):
        return HOLDS
    beyond = (excess(runs, *_FAILS_BEYOND).iloc[: max(len(runs) - 1, 1)].sum() > 0 for runs in scenarios)
    return FAILS if any(beyond) else IN_DOUBT


def verdict(table: pd.DataFrame, groups: pd.DataFrame, advice: str, *, as_run: bool) -> str:
    """A line for each method. `advice` is for where fdrsafe does not hold; `as_run`, whether options were stored."""
    lines = [f"{method} {_grades(groups[method])}{_figures(table[table['method'] == method])}" for method in METHODS]
    lines[0] += f" {advice}" if advice and (groups["fdrsafe"] != HOLDS).any() else ""
    lines[0] += f" [{_scope(groups)}{'' if as_run else '; tl.fdr has not run on these results'}]"
    return "\n".join(lines)


def _grades(grades: pd.Series) -> str:
    if len(grades) == 1:
        return f"{grades.iloc[0]} at a stated FDR of 5%:"
    parts = [
        f"{word} {'for' if word == IN_DOUBT else 'in'} {len(named)} of {len(grades)} groups"
        + ("" if word == HOLDS or len(named) == len(grades) else f" ({listing(named, 3)})")
        for word in (FAILS, IN_DOUBT, HOLDS)
        if len(named := grades.index[grades == word])
    ]
    return f"{', '.join(parts)}. On average:"


def _figures(rows: pd.DataFrame) -> str:
    means = rows.groupby("scenario", observed=True)[["true", "false"]].mean().map(mean_count)
    powerless = rows.loc[rows["scenario"] != "null", "true"].mean() < 1
    return (
        " {} false with nothing planted; ".format(means.loc["null", "false"])
        + "{} true and {} false with sparse signal; ".format(*means.loc["sparse"])
        + "{} and {} with dense".format(*means.loc["dense"])
        + (", so it misses changes of this size." if powerless else ".")
    )


def mean_count(mean: float) -> str:
    """A mean number of discoveries, with a decimal only where it is small."""
    return f"{mean:,.0f}" if mean >= 9.95 else f"{round(mean, 1):g}"


def sides_in_words(n_group: int, n_reference: int) -> str:
    """Such as "6 v 7"; for a term without sides, the one number."""
    return f"{n_group:,} v {n_reference:,}" if n_reference else f"{n_group:,}"


def _scope(groups: pd.DataFrame) -> str:
    """What was done, for the first line."""
    first = groups.iloc[0]
    if len(groups) > 1:
        return "; ".join(dict.fromkeys(part for how in groups["how"] for part in how.split("; ")))
    used, real = (sides_in_words(first[f"n_group{end}"], first[f"n_reference{end}"]) for end in ("_used", ""))
    return f"{used} {first['unit']}{'' if used == real else f' for your {real}'}; {first['how']}"
