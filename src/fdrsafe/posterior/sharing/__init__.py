"""After each group's own estimate: a joint model of every gene's effects over the groups, as in mash."""

from ._data import Alone, alone, check_shareable
from ._share import share

__all__ = ["Alone", "alone", "check_shareable", "share"]
