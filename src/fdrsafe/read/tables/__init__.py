"""Other tools' result tables: which column is which, and what their values say of the test."""

from ._annotations import is_annotation
from ._columns import Columns, holds_results, is_group_column, is_name_column, is_result_column, labelled_columns, plain
from ._headerless import NO_HEADER, galaxy_header, is_data
from ._numbers import MISSING, is_number
from ._polars import from_polars
from ._refusals import THRESHOLD_TEST
from ._table import read_table

__all__ = [
    "MISSING",
    "NO_HEADER",
    "THRESHOLD_TEST",
    "Columns",
    "from_polars",
    "galaxy_header",
    "holds_results",
    "is_annotation",
    "is_data",
    "is_group_column",
    "is_name_column",
    "is_number",
    "is_result_column",
    "labelled_columns",
    "plain",
    "read_table",
]
