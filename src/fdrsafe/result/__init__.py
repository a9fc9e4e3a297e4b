"""The outcome of the pipeline for one comparison, or for a table of several."""

from ._assemble import assemble, without_estimate, without_range
from ._result import (
    DETAILS,
    EFFECTS,
    NOT_SHARED,
    PER_TEST,
    SHARED,
    GroupedResult,
    Result,
    count_donors,
    per_test,
    summarise,
)

__all__ = [
    "DETAILS",
    "EFFECTS",
    "NOT_SHARED",
    "PER_TEST",
    "SHARED",
    "GroupedResult",
    "Result",
    "assemble",
    "count_donors",
    "per_test",
    "summarise",
    "without_estimate",
    "without_range",
]
