"""What selection needs from a generator."""

from typing import Any, Protocol

import numpy as np

from .._types import Floats


class Generator(Protocol):
    """A distribution of statistics, fitted to the observed ones, under which the true fdr is known."""

    @property
    def null_scale(self) -> float:
        """The standard deviation of the null's core."""

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        """The weighted null ``π0 f0`` and the whole density at `z`."""

    def cdf(self, z: Floats) -> Floats:
        """The whole distribution function at `z`."""

    def draw(self, size: int, rng: np.random.Generator, place: float) -> tuple[Floats, Floats]:
        """Sorted statistics and their true fdr. `place` in (0, 1) is this set's position among all the sets."""

    def describe(self) -> list[dict[str, Any]]:
        """The parameters, one record for each distribution that sets are drawn from."""
