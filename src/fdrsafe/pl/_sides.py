"""What a result set against what."""

from __future__ import annotations

from ..result import GroupedResult, Result
from ..storage import find_groups
from ._common import Data, text


def versus(adata: Data, found: Result, key: str, sides: tuple[str, str] | None = None) -> str | None:
    """Both sides for a title, such as ``"B vs rest"``; None where they are not known."""
    if sides is not None and (isinstance(sides, str) or len(sides) != 2):
        raise ValueError(f"`sides` must be two names, such as ('treated', 'control'), not {sides!r}.")
    sides = sides or _stored(adata, found, key)
    return None if sides is None else " vs ".join(text(side, 30) for side in sides)


def _stored(adata: Data, found: Result, key: str) -> tuple[str, str] | None:
    if isinstance(adata, Result | GroupedResult):
        return None
    params = find_groups(adata, key, found.group)[0]["params"]
    if "reference" in params:
        return found.group, params["reference"]
    contrast = list(params.get("contrast", ()))
    return (contrast[1], contrast[2]) if len(contrast) == 3 and isinstance(contrast[0], str) else None
