"""Each gene's effect and the chance that its direction is wrong, given its fdr."""

from ._shrink import NEEDS_ERRORS, Shrunken, null_widths, shrink

__all__ = ["NEEDS_ERRORS", "Shrunken", "null_widths", "shrink"]
