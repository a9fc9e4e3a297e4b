"""The outcome of the pipeline for one comparison, or for a table of several."""

from ._assemble import assemble, without_estimate, without_range
from ._choosing import choose_labels, choose_results, groups_table, only_label
from ._overall import with_overall
from ._packing import Packer, joined
from ._result import (
    AMBIENT,
    DETAILS,
    EFFECTS,
    F_TEST,
    LAST,
    NOT_SHARED,
    OVERALL,
    PER_TEST,
    SHARED,
    GroupedResult,
    Result,
    changed,
    count_donors,
    effect_name,
    is_borrowed,
    no_direction,
    per_test,
    summarise,
)
from ._sets import in_all
from ._tables import Table, table_of

__all__ = [
    "AMBIENT",
    "DETAILS",
    "EFFECTS",
    "F_TEST",
    "LAST",
    "NOT_SHARED",
    "OVERALL",
    "PER_TEST",
    "SHARED",
    "GroupedResult",
    "Packer",
    "Result",
    "Table",
    "assemble",
    "changed",
    "choose_labels",
    "choose_results",
    "count_donors",
    "effect_name",
    "groups_table",
    "in_all",
    "is_borrowed",
    "joined",
    "no_direction",
    "only_label",
    "per_test",
    "summarise",
    "table_of",
    "with_overall",
    "without_estimate",
    "without_range",
]
