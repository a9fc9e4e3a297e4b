"""Where statistics come from: scanpy, PyDESeq2, tables and arrays each give one record a comparison."""

from ._anndata import deseq_compared, read_anndata, read_deseq_stats
from ._annotations import is_annotation
from ._arrays import read_array
from ._checks import before_test, check_comparison, choose_groups, listing
from ._columns import Columns, is_group_column, is_name_column, is_result_column, labelled_columns, plain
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
from ._headerless import NO_HEADER, galaxy_header, is_data
from ._lazy import columns_of, is_a, loaded
from ._numbers import MISSING, parse_number
from ._pseudobulk import plan_samples
from ._replicates import donors_of, with_replicates
from ._scanpy import from_scores
from ._table import read_table

__all__ = [
    "MISSING",
    "NO_ERRORS",
    "NO_HEADER",
    "Columns",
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
    "choose_groups",
    "columns_of",
    "combinations",
    "deseq_compared",
    "donors_of",
    "from_scores",
    "galaxy_header",
    "is_a",
    "is_annotation",
    "is_data",
    "is_group_column",
    "is_name_column",
    "is_result_column",
    "labelled_columns",
    "listing",
    "loaded",
    "parse_number",
    "plain",
    "plan_samples",
    "read_anndata",
    "read_array",
    "read_conditions",
    "read_deseq_stats",
    "read_table",
    "with_counts",
    "with_replicates",
    "with_units",
]
