"""Each gene's effect and the chance that its direction is wrong, given its fdr."""

from ._shrink import NEEDS_ERRORS, Shrunken, shrink

__all__ = ["NEEDS_ERRORS", "Shrunken", "shrink"]
