"""What the matrix is: which one was tested, where its counts are, how they were scaled, and each cell's depth."""

from ._ambient import PROFILE_ERROR
from ._finding import Counts, find_counts
from ._matching import UNMATCHED, compared_cells
from ._pseudobulk import Pseudobulk, pseudobulk
from ._rows import Rows, Slots, add_up, add_up_each, join_rows, labelled_rows
from ._scale import Scale
from ._scores import score
from ._sums import read_rows

__all__ = [
    "PROFILE_ERROR",
    "UNMATCHED",
    "Counts",
    "Pseudobulk",
    "Rows",
    "Scale",
    "Slots",
    "add_up",
    "add_up_each",
    "compared_cells",
    "find_counts",
    "join_rows",
    "labelled_rows",
    "pseudobulk",
    "read_rows",
    "score",
]
