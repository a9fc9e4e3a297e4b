"""The ``fdrsafe`` command: the same pipeline, from a file to a file."""

from ._main import main
from ._spelling import one_line

__all__ = ["main", "one_line"]
