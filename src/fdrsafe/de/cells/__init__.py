"""Evidence from single cells: whether a gene has the same share of the counts on both sides."""

from ._compare import CellCalibrator, from_cells

__all__ = ["CellCalibrator", "from_cells"]
