"""What selection needs from a generator."""

from typing import Any, Protocol

import numpy as np

from ..._types import Floats
from ...models import Null


class Generator(Protocol):
    """A distribution of statistics, fitted to the observed ones, under which the true fdr is known."""

    @property
    def null(self) -> Null:
        """The fitted null."""

    def densities(self, z: Floats) -> tuple[Floats, Floats]:
        """The weighted null ``π0 f0`` and the whole density at `z`."""

    def cdf(self, z: Floats) -> Floats:
        """The whole distribution function at `z`."""

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Sorted statistics and their true fdr."""

    def describe(self) -> list[dict[str, Any]]:
        """The parameters, one record for each distribution that it averages."""
