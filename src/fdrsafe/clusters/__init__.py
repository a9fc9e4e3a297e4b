"""Whether clusters stand apart in their embedding: ``tl.distinct``, and what ``tl.fdr`` says of a clustering."""

from ._distinct import distinct
from ._warning import with_cluster_warnings

__all__ = ["distinct", "with_cluster_warnings"]
