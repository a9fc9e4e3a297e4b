"""The test: from whatever evidence there is, it gives z, a covariate, and what is known of the null.

The evidence is of three kinds: single `cells`, `samples` with a design, or the `statistics` alone.
"""

from ._depth import depth_ratio
from ._evidence import Evidence, Residuals, Tester, as_reported
from ._prior import NullPrior
from ._tester import prepare_tests

__all__ = ["Evidence", "NullPrior", "Residuals", "Tester", "as_reported", "depth_ratio", "prepare_tests"]
