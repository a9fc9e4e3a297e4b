"""The words of titles and labels: which sides, which statistic, which fold change and which null a result has."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..result import F_TEST, NOT_SHARED, Result, effect_name
from ._input import Data, stored_params

Facts: TypeAlias = Mapping[str, Any] | pd.Series
#: The letters of a title that leave room for the null on their line.
_SHORT = 26


def text(label: object, most: int = 40) -> str:
    """A label that is short enough, and that matplotlib will not read as mathematics."""
    label = " ".join(str(label).split())
    if len(label) > most:
        # Long labels tend to differ at their ends.
        label = f"{label[: most * 2 // 3 - 1]}…{label[-(most // 3) :]}"
    return label.replace("$", r"\$")


def heading(found: Result, most: int, name: str | None = None) -> str:
    """`name`, or else the group unless it is the only one; and its donors."""
    if not name and found.group != "all":
        name = _in_words(found) if found.group == found.contrast else full_name(found.group, found, most)
    if not name or not found.donors:
        return name or ""
    return (
        f"{name}, {found.donors} donors" if name.endswith(")") and found.contrast else f"{name} ({found.donors} donors)"
    )


def full_name(label: str, found: Result | pd.Series, most: int) -> str:
    """A label, with its cell type and contrast apart if it has both."""
    if found.cell_type in ("", label):
        return text(label, most)
    contrast = text(found.contrast, most * 2 // 3)
    return f"{text(found.cell_type, max(most + 2 - len(contrast), most * 2 // 3))}, {contrast}"


def versus(adata: Data, found: Result, key: str, sides: tuple[str, str] | None = None) -> str | None:
    """Both sides for a title, such as ``"B vs rest"`` or ``"B: severe vs mild"``; None where they are not known."""
    if sides is not None and (isinstance(sides, str) or len(sides) != 2):
        raise ValueError(f"`sides` must be two names, such as ('treated', 'control'), not {sides!r}.")
    params = stored_params(adata, key, found)
    if "reference" in params:
        return _joined(sides or (found.group, params["reference"]))
    compared = _joined(sides) if sides else contrast_of(adata, key, [found])
    return f"{text(found.cell_type, 30)}: {compared}" if compared and found.cell_type else compared


def contrast_of(adata: Data, key: str, results: Sequence[Result]) -> str | None:
    """What all these results were compared by, where that is known."""
    params = stored_params(adata, key, first := results[0])
    if "reference" in params:
        return _joined(("each group", params["reference"]))
    if len({_in_words(each) for each in results}) > 1:
        return against_reference(params)
    contrast = list(params.get("contrast", ()))
    if len(contrast) not in (1, 3) or not isinstance(contrast[0], str) or _kind(first) in (F_TEST, "interaction"):
        return _in_words(first) if first.contrast and _kind(first) else None
    return _joined(contrast[1:]) or f"along {text(contrast[0], 30)}"


def _in_words(found: Result) -> str:
    """What a contrast compares, after its name unless that is in those words."""
    compared = found.diagnostics.get("compared", found.contrast)
    is_named = re.search(rf"(?<!\w){re.escape(found.contrast)}(?!\w)", compared)
    return text(compared, 48) if is_named else f"{text(found.contrast, 24)} ({text(compared, 48)})"


def against_reference(params: Mapping[str, Any]) -> str | None:
    """Where the contrasts are named by the levels of one column, and set against one other."""
    forms = json.loads(params.get("contrasts", "{}"))
    first: list[Any] = next(iter(forms.values()), []) if isinstance(forms, dict) else []
    if not first or any(form != [first[0], name, first[-1]] for name, form in forms.items()):
        return None
    return f"{text(first[0], 30)}: each vs {text(first[-1], 30)}"


def _joined(sides: Sequence[str]) -> str:
    return " vs ".join(text(side, 30) for side in sides)


def z_label(found: Result, *, absolute: bool = False) -> str:
    calibrated = found.diagnostics["calibration"] != "none"
    label = "statistic" if found.method == "paper" else "calibrated z" if calibrated else "z"
    return f"|{label}|" if absolute else label


def has_fold_change(found: Result) -> bool:
    name = found.diagnostics["fold_change"]
    return bool(name) and not np.isnan(found.reported[name]).all()


def _kind(found: Result) -> str:
    """Of the contrast. Before format 4, and for PyDESeq2's weights, only the words on the effect tell of a slope."""
    how = str(found.diagnostics.get("effect"))
    return found.diagnostics.get("contrast_kind", "slope" if how.startswith("slope") or "one unit" in how else "")


def is_f_test(found: Result) -> bool:
    return _kind(found) == F_TEST


def is_coefficient(found: Result) -> bool:
    """Whether the effects are slopes or interactions, and so on no usual scale."""
    return _kind(found) in ("slope", "interaction")


def change_label(found: Result, *, shrunken: bool) -> str:
    label = effect_name(found.diagnostics)
    label = {"slope": f"{label} per unit", "interaction": "log2 interaction" if "log2" in label else "interaction"}.get(
        _kind(found), label
    )
    return f"shrunken {label}" if shrunken else label


def is_shared(found: Result | Facts) -> bool:
    """For a result, or its row of the diagnostics."""
    words = _facts(found).get("sharing")
    return isinstance(words, str) and words not in ("", NOT_SHARED)


def min_effect(found: Result | Facts) -> float:
    return float(np.nan_to_num(_facts(found).get("min_effect", 0)))


def _facts(found: Result | Facts) -> Facts:
    return found.diagnostics if isinstance(found, Result) else found


def follows_z(found: Result) -> bool:
    """Whether the fdr is still the one that the models read from the group's own z."""
    return not is_shared(found) and not min_effect(found)


def widened_null(found: Result | Facts) -> str:
    return f"|{'log2 FC' if 'log2' in effect_name(_facts(found)) else 'difference'}| ≤ {min_effect(found):g}"


def with_null(words: str, found: Result | Facts) -> str:
    """For a title about the final fdr."""
    if not min_effect(found):
        return words
    between = "; " if len(words) <= _SHORT else "\n"
    return f"{words}{between}null: {widened_null(found)}"


def before_later_steps(words: str, found: Result) -> str:
    """For what knows only the group's own z, and the null of no change."""
    steps = [name for name, taken in (("sharing", is_shared(found)), ("min_effect", min_effect(found))) if taken]
    return f"{words}, before {' and '.join(steps)}" if steps else words
