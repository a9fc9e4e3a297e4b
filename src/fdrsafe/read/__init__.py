"""Where statistics come from: scanpy, PyDESeq2, tables and arrays each give one record a comparison."""

from ._anndata import deseq_compared, read_anndata, read_deseq_stats
from ._arrays import read_array
from ._behind import with_study
from ._checks import before_test, check_comparison
from ._comparison import NO_ERRORS, Comparison, FoldChanges, Reported, Source, Split
from ._conditions import read_conditions
from ._containers import refuse_mudata
from ._formulas import formula_terms, term_name
from ._labels import as_text, combinations, first_of_each, is_continuous, level_codes, rows_by_level
from ._nesting import names_subjects
from ._obs import read_labels
from ._rows import refuse_cells
from ._scanpy import from_scores
from ._study import Contrast, Expression, Libraries, Study

__all__ = [
    "NO_ERRORS",
    "Comparison",
    "Contrast",
    "Expression",
    "FoldChanges",
    "Libraries",
    "Reported",
    "Source",
    "Split",
    "Study",
    "as_text",
    "before_test",
    "check_comparison",
    "combinations",
    "deseq_compared",
    "first_of_each",
    "formula_terms",
    "from_scores",
    "is_continuous",
    "level_codes",
    "names_subjects",
    "read_anndata",
    "read_array",
    "read_conditions",
    "read_deseq_stats",
    "read_labels",
    "refuse_cells",
    "refuse_mudata",
    "rows_by_level",
    "term_name",
    "with_study",
]
