"""Whether a result has fold changes, and what to call them."""

from __future__ import annotations

import numpy as np

from ..result import Result


def has_fold_change(found: Result) -> bool:
    name = found.diagnostics["fold_change"]
    return bool(name) and not np.isnan(found.reported[name]).all()


def is_slope(found: Result) -> bool:
    """Whether the effects are for one unit of a numeric contrast, and so on no usual scale."""
    return str(found.diagnostics.get("effect")).startswith("slope")


def change_label(found: Result, *, shrunken: bool) -> str:
    label = "difference in means" if found.diagnostics["fold_change"] == "meanchange" else "log2 fold change"
    if is_slope(found):
        label += " per unit"
    return f"shrunken {label}" if shrunken else label
