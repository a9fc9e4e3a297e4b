"""Which sets of genes move, in the samples of a stored run."""

from ._run import gene_sets
from ._table import sets_df

__all__ = ["gene_sets", "sets_df"]
