"""Where statistics come from: scanpy, PyDESeq2, tables and arrays each give one record a comparison."""

from ._anndata import deseq_compared, read_anndata, read_deseq_stats
from ._arrays import read_array
from ._checks import before_test, check_comparison
from ._comparison import (
    NO_ERRORS,
    Comparison,
    Conditions,
    Design,
    Donors,
    Expression,
    FoldChanges,
    Samples,
    Source,
    Split,
)
from ._conditions import read_conditions
from ._counts import with_counts
from ._design import combinations, with_units
from ._pseudobulk import plan_samples
from ._replicates import donors_of, with_replicates
from ._scanpy import from_scores

__all__ = [
    "NO_ERRORS",
    "Comparison",
    "Conditions",
    "Design",
    "Donors",
    "Expression",
    "FoldChanges",
    "Samples",
    "Source",
    "Split",
    "before_test",
    "check_comparison",
    "combinations",
    "deseq_compared",
    "donors_of",
    "from_scores",
    "plan_samples",
    "read_anndata",
    "read_array",
    "read_conditions",
    "read_deseq_stats",
    "with_counts",
    "with_replicates",
    "with_units",
]
