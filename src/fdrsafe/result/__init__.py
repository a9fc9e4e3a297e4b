"""The outcome of the pipeline for one comparison, or for a table of several."""

from ._assemble import assemble, without_estimate
from ._result import DETAILS, EFFECTS, PER_TEST, GroupedResult, Result, count_donors, per_test, summarise

__all__ = [
    "DETAILS",
    "EFFECTS",
    "PER_TEST",
    "GroupedResult",
    "Result",
    "assemble",
    "count_donors",
    "per_test",
    "summarise",
    "without_estimate",
]
