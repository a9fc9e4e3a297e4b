"""Results in an AnnData: the columns of `var` and the record in `uns`."""

from ._checks import CheckTarget, compared_groups, find_check, find_run
from ._layout import DEFAULT_KEY, FORMAT, record_keys, to_result
from ._reading import find_groups
from ._target import NO_COVARIATE, Target

__all__ = [
    "DEFAULT_KEY",
    "FORMAT",
    "NO_COVARIATE",
    "CheckTarget",
    "Target",
    "compared_groups",
    "find_check",
    "find_groups",
    "find_run",
    "record_keys",
    "to_result",
]
