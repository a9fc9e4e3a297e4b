"""Array aliases, the warning and the refusal, shared by every stage."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Columns = NDArray[np.int32]
Mask = NDArray[np.bool_]
PValueFunction = Callable[[Floats], Floats]


class FdrWarning(UserWarning):
    """An estimate was made, but there is something to know before trusting it."""


class Refusal(ValueError):
    """A comparison has no estimate, although others of its source may. `facts` go into its diagnostics."""

    def __init__(self, reason: str, facts: Mapping[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.facts = dict(facts or {})
