"""Results in an AnnData: the columns of `var` and the record in `uns`."""

from ._layout import DEFAULT_KEY, FORMAT, record_keys, to_result
from ._reading import find_groups
from ._target import Target

__all__ = ["DEFAULT_KEY", "FORMAT", "Target", "find_groups", "record_keys", "to_result"]
