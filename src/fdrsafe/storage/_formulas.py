"""A formula is Python code, so one that is read from a record is evaluated only with the user's say."""

from collections.abc import Mapping
from typing import Any

#: What the user has passed to `tl.compare` in this process.
_passed: set[str] = set()


def remember_formula(design: str | None) -> None:
    if design is not None:
        _passed.add(design)


def confirmed_formula(params: Mapping[str, Any], design: str | None, call: str) -> str | None:
    """A run's formula, if it is the user's own or they repeat it as `design`. `call` begins the call that would."""
    stored = params.get("design") if params.get("call") == "compare" else None
    if design is not None and design != stored:
        had = "none" if stored is None else repr(stored)
        raise ValueError(f"`design` confirms the formula that tl.compare was given, and this run has {had}.")
    if stored is not None and design is None and stored not in _passed:
        raise ValueError(
            f"This run's design is stored as {stored!r}. A formula is evaluated as Python code, and this one has not "
            f"been passed to tl.compare since Python started. If you trust it, call {call}, design={stored!r})."
        )
    return stored
