"""Each gene's effect and the chance that its direction is wrong, given its fdr."""

from ._shrink import Shrunken, shrink

__all__ = ["Shrunken", "shrink"]
