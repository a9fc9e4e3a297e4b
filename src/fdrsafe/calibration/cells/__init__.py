"""Evidence from shuffling the labels of single cells."""

from ._permute import resemblance
from ._shuffled import from_cells
from ._tests import pull_in_tail, t_to_z

__all__ = ["from_cells", "pull_in_tail", "resemblance", "t_to_z"]
