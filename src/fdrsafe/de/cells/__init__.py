"""Evidence from single cells: whether a gene has the same share of the counts on both sides."""

from ._compare import from_cells

__all__ = ["from_cells"]
