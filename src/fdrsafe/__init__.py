"""Local false discovery rates for scanpy and PyDESeq2 results, by fdrSAFE (Landy and Parmigiani)."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

from . import get, models, tl
from ._estimate import estimate
from ._types import FdrWarning
from .result import GroupedResult, Result

if TYPE_CHECKING:
    from . import pl, studies

__all__ = ["FdrWarning", "GroupedResult", "Result", "estimate", "get", "models", "pl", "studies", "tl"]
__version__ = version("fdrsafe")


def __getattr__(name: str) -> ModuleType:
    # These load matplotlib and scipy.stats, which most calls never need.
    if name in ("pl", "studies"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
