"""The outcome of the pipeline for one comparison, or for a table of several."""

from ._assemble import assemble, without_estimate, without_range
from ._choosing import choose_labels, choose_results, groups_table, only_label
from ._result import (
    AMBIENT,
    DETAILS,
    EFFECTS,
    F_TEST,
    NOT_SHARED,
    PER_TEST,
    SHARED,
    GroupedResult,
    Result,
    count_donors,
    effect_name,
    is_borrowed,
    no_direction,
    per_test,
    summarise,
)
from ._sets import in_all

__all__ = [
    "AMBIENT",
    "DETAILS",
    "EFFECTS",
    "F_TEST",
    "NOT_SHARED",
    "PER_TEST",
    "SHARED",
    "GroupedResult",
    "Result",
    "assemble",
    "choose_labels",
    "choose_results",
    "count_donors",
    "effect_name",
    "groups_table",
    "in_all",
    "is_borrowed",
    "no_direction",
    "only_label",
    "per_test",
    "summarise",
    "without_estimate",
    "without_range",
]
