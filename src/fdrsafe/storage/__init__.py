"""Results in an AnnData: the columns of `var` and the record in `uns`."""

from ._checks import CheckTarget, choose_comparisons, compared_types, find_check, find_run
from ._formulas import confirmed_formula, remember_formula
from ._layout import DEFAULT_KEY, FORMAT, record_keys, to_result
from ._reading import find_groups
from ._sets import find_sets, sets_key, write_sets
from ._target import NO_COVARIATE, Target

__all__ = [
    "DEFAULT_KEY",
    "FORMAT",
    "NO_COVARIATE",
    "CheckTarget",
    "Target",
    "choose_comparisons",
    "compared_types",
    "confirmed_formula",
    "find_check",
    "find_groups",
    "find_run",
    "find_sets",
    "record_keys",
    "remember_formula",
    "sets_key",
    "to_result",
    "write_sets",
]
