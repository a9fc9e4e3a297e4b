"""Evidence from replicate samples and their design: bulk libraries, or the sums of donors' cells."""

from ._bulk import from_samples
from ._donors import from_donors
from ._sums import LOG_BASES, Reading, choose_reading, sum_cells, undo_log

__all__ = ["LOG_BASES", "Reading", "choose_reading", "from_donors", "from_samples", "sum_cells", "undo_log"]
