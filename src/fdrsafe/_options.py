"""The options that the entry points share, read in one place."""

import math
from collections.abc import Mapping
from inspect import signature
from numbers import Real
from typing import Any, NamedTuple

from ._settings import Settings
from .read.tables import Columns

#: The arguments that decide a result, other than those that describe the input.
SETTING_NAMES = tuple(signature(Settings.check).parameters)


class Options(NamedTuple):
    """An entry point's shared arguments, by whom they are for."""

    settings: Settings
    columns: Columns
    #: `n_jobs`, `client` and `progress`.
    workers: dict[str, Any]


def read_options(arguments: Mapping[str, Any]) -> Options:
    """Pick the shared options from an entry point's `arguments`, and check them."""
    named = {part: arguments.get(f"{part}_col") for part in ("statistic", "pvalue", "sign", "group", "names")}
    settings = Settings.check(**{name: arguments[name] for name in SETTING_NAMES if name in arguments})
    return Options(
        settings,
        Columns(
            **named,
            trust=arguments.get("trust", False),
            log_base=_as_base(arguments.get("log_base")),
            share=settings.share,
            min_effect=settings.min_effect,
        ),
        {name: arguments[name] for name in ("n_jobs", "client", "progress")},
    )


def _as_base(base: object) -> float | None:
    if base is None or (isinstance(base, str) and base == "e"):
        return None if base is None else math.e
    if not isinstance(base, Real) or not 1 < float(base) < math.inf:
        raise ValueError(f'`log_base` must be "e" or a number above 1, such as 2 or 10, not {base!r}.')
    return float(base)
