"""Step 0: from whatever evidence there is, give z, a covariate, and what is known of the null.

The evidence is of three kinds: single `cells`, `samples` with a design, or the `statistics` alone. The first two ask
`matrix` where the counts are.
"""

from ._depth import depth_ratio
from ._evidence import Calibrator, Evidence, Refusal, Residuals
from ._prior import NullPrior
from ._tester import calibrator

__all__ = ["Calibrator", "Evidence", "NullPrior", "Refusal", "Residuals", "calibrator", "depth_ratio"]
