"""What a result set against what."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..result import GroupedResult, Result
from ..storage import find_groups
from ._common import Data, text


def versus(adata: Data, found: Result, key: str, sides: tuple[str, str] | None = None) -> str | None:
    """Both sides for a title, such as ``"B vs rest"`` or ``"B: severe vs mild"``; None where they are not known."""
    if sides is not None and (isinstance(sides, str) or len(sides) != 2):
        raise ValueError(f"`sides` must be two names, such as ('treated', 'control'), not {sides!r}.")
    params = _params(adata, key, found.group)
    if "reference" in params:
        return _joined(sides or (found.group, params["reference"]))
    compared = _joined(sides) if sides else contrast_of(adata, key, found.group)
    return f"{text(found.group, 30)}: {compared}" if compared and "groupby" in params else compared


def contrast_of(adata: Data, key: str, group: str) -> str | None:
    """What every group of a run was compared by, where that is known."""
    params = _params(adata, key, group)
    if "reference" in params:
        return _joined(("each group", params["reference"]))
    contrast = list(params.get("contrast", ()))
    if len(contrast) not in (1, 3) or not isinstance(contrast[0], str):
        return None
    return _joined(contrast[1:]) or f"along {text(contrast[0], 30)}"


def _joined(sides: Sequence[str]) -> str:
    return " vs ".join(text(side, 30) for side in sides)


def _params(adata: Data, key: str, group: str) -> Mapping[str, Any]:
    return {} if isinstance(adata, Result | GroupedResult) else find_groups(adata, key, group)[0]["params"]
