"""Repeating the user's comparison where the truth is known. It calls the pipeline, which does not import it."""

from ._run import run_check
from ._verdict import mean_count

__all__ = ["mean_count", "run_check"]
