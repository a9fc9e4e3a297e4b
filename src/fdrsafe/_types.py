"""Array aliases and the warning class, shared by every stage."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
PValueFunction = Callable[[Floats], Floats]


class FdrWarning(UserWarning):
    """An estimate was made, but there is something to know before trusting it."""
