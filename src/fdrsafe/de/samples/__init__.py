"""Evidence from replicate samples and their design: bulk libraries, or the sums of donors' cells."""

from ._ambient import MOSTLY
from ._evidence import LEAST_COUNTS, plan_test
from ._normalising import centred, size_factors
from ._sets import SetTest, set_test
from ._tester import from_samples

__all__ = ["LEAST_COUNTS", "MOSTLY", "SetTest", "centred", "from_samples", "plan_test", "set_test", "size_factors"]
