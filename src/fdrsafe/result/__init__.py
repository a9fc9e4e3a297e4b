"""The outcome of the pipeline for one comparison, or for a table of several."""

from ._assemble import assemble
from ._result import DETAILS, PER_TEST, GroupedResult, Result, summarise

__all__ = ["DETAILS", "PER_TEST", "GroupedResult", "Result", "assemble", "summarise"]
