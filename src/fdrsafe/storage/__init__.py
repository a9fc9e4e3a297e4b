"""Results in an AnnData: the columns of `var` and the record in `uns`."""

from ._layout import DEFAULT_KEY, FORMAT, find_record, stored_groups, to_result
from ._target import Target

__all__ = ["DEFAULT_KEY", "FORMAT", "Target", "find_record", "stored_groups", "to_result"]
