"""Evidence from replicate samples and their design: bulk libraries, or the sums of donors' cells."""

from ._ambient import MOSTLY
from ._evidence import LEAST_COUNTS, plan_test
from ._normalising import centred, size_factors
from ._tester import from_samples

__all__ = ["LEAST_COUNTS", "MOSTLY", "centred", "from_samples", "plan_test", "size_factors"]
