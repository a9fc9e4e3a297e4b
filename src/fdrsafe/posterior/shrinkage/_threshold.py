"""Where a real effect lies, if a change must go beyond a least size."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats
from ._posterior import posterior

#: Below this range a ratio of two statistics is noise. Above it z has settled the matter, and hardly grows any more.
_TELLING_Z = (2, 6)


class Reach(NamedTuple):
    """The chances that a real effect is within the threshold, and that it is not beyond it on the side of z."""

    within: Floats
    short: Floats


def reach(estimate: Floats, error: Floats, z: Floats, threshold: float, typical: float) -> Reach:
    """`z` is N(0, 1) under the null, and `typical` the change that the test takes for none, beside 0."""
    side = np.sign(estimate)
    size = np.maximum(np.abs(estimate) - np.maximum(side * typical, 0), 0)
    # The test knows of few samples, outliers and hidden factors. No estimate is surer of its size than the test is.
    doubt = np.maximum(np.clip(size / error, *_TELLING_Z) / np.clip(np.abs(z), *_TELLING_Z), 1)
    _, mean, deviation = posterior(size, error * doubt)
    along = np.where(side * z < 0, -mean, mean)
    short, opposite = (special.ndtr((edge - along) / deviation) for edge in (threshold, -threshold))
    return Reach(short - opposite, short)
