"""Evidence from shuffling the labels of single cells."""

from ._matching import probe_genes, resemblance
from ._shuffled import Shuffler, from_cells
from ._tests import pull_in_tail, t_to_z

__all__ = ["Shuffler", "from_cells", "probe_genes", "pull_in_tail", "resemblance", "t_to_z"]
