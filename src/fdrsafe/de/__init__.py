"""The test: from whatever evidence there is, it gives z, a covariate, and what is known of the null.

The evidence is of three kinds: single `cells`, `samples` with a design, or the `statistics` alone.
"""

from ._depth import depth_ratio
from ._evidence import Evidence, Residuals, Tester, as_reported
from ._power import LEAST_DETECTED, LEAST_MEAN
from ._prior import NullPrior
from ._tester import prepare_tests

__all__ = [
    "LEAST_DETECTED",
    "LEAST_MEAN",
    "Evidence",
    "NullPrior",
    "Residuals",
    "Tester",
    "as_reported",
    "depth_ratio",
    "prepare_tests",
]
