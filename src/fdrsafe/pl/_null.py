"""What sharing and `min_effect` change about a result, and the words that say so."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..result import NOT_SHARED, Result

Facts: TypeAlias = "Mapping[str, Any] | pd.Series"
#: The letters of a title that leave room for the null on their line.
_SHORT = 26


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


def widened_null(threshold: float) -> str:
    return f"|log2 FC| ≤ {threshold:g}"


def with_null(words: str, found: Result | Facts) -> str:
    """For a title about the final fdr."""
    if not (threshold := min_effect(found)):
        return words
    between = "; " if len(words) <= _SHORT else "\n"
    return f"{words}{between}null: {widened_null(threshold)}"


def before_later_steps(words: str, found: Result) -> str:
    """For what knows only the group's own z, and the null of no change."""
    steps = [name for name, taken in (("sharing", is_shared(found)), ("min_effect", min_effect(found))) if taken]
    return f"{words}, before {' and '.join(steps)}" if steps else words
