"""Evidence from replicate samples and their design: bulk libraries, or the sums of donors' cells."""

from ._bulk import from_samples
from ._conditions import from_conditions
from ._donors import from_donors

__all__ = ["from_conditions", "from_donors", "from_samples"]
