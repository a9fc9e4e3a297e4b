"""The normal mixtures of release 0.1. Neither method uses them; they stay for programs that name them."""

from ._mixtures import DEFAULTS, MixtureFits

#: The `gap` and `per_side` of that release's grid.
SHAPES = ((2.0, 1), (2.0, 2), (2.5, 1), (2.5, 2), (3.0, 1))

__all__ = ["DEFAULTS", "SHAPES", "MixtureFits"]
