"""What the matrix is: which one was tested, where its counts are, how they were scaled, and each cell's depth."""

from ._matching import compared_cells
from ._reading import UNMATCHED, Matrix, read_matrix, read_sample_counts
from ._rows import ByLabel, add_up_each, with_data
from ._scale import Scale
from ._scores import score
from ._sums import read_rows, sum_cells
from ._untested import find_counts

__all__ = [
    "UNMATCHED",
    "ByLabel",
    "Matrix",
    "Scale",
    "add_up_each",
    "compared_cells",
    "find_counts",
    "read_matrix",
    "read_rows",
    "read_sample_counts",
    "score",
    "sum_cells",
    "with_data",
]
