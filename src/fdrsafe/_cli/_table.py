"""A table in, and the same table with our columns out."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import files
from .._estimate import estimate
from .._messages import listing
from .._types import FdrWarning
from ..result import EFFECTS, SHARED, GroupedResult, Result
from ..storage import DEFAULT_KEY

_ADDED = ("fdr", "Fdr_tail", "qvalue")


def run_table(
    origin: tuple[Path, files.Kind],
    draft: Path,
    kind: files.Kind,
    reading: dict[str, Any],
    options: dict[str, Any],
    *,
    in_place: bool,
) -> tuple[Result | GroupedResult, list[str]]:
    wanted = [name for name in (options["statistic_col"], options["pvalue_col"]) if name]
    if origin[1] == "xlsx":
        sheet = files.read_xlsx(origin[0], wanted, sheet=reading["sheet"], alone=in_place)
    else:
        sheet = files.read_text(origin[0], wanted, encoding=reading["encoding"])
    key = options.pop("key_added")
    results = estimate(sheet.frame(), reading["df"], **options)
    frame = results.to_frame().set_axis(sheet.cells.index) if isinstance(results, Result) else results.to_frame()
    wide = isinstance(results, GroupedResult) and results.side_by_side
    sets = (
        {f"_{group}": part.droplevel(0) for group, part in frame.groupby(level=0, sort=False)} if wide else {"": frame}
    )
    own = [name.strip() for name in sheet.header]
    header = list(dict.fromkeys(name.removesuffix(end) for end in sets for name in own if name.endswith(end)))
    prefix = _free_prefix(header, key)
    others = [name for name in (*EFFECTS, *SHARED) if name in frame]
    prefixes = dict.fromkeys(_ADDED, prefix) | dict.fromkeys(others, _free_other_prefix(header, prefix, others))
    for end, part in sets.items():
        for name, start in prefixes.items():
            sheet.append(start + name + end, part[name].reindex(sheet.cells.index).to_numpy())
    (files.write_xlsx if kind == "xlsx" else files.write_text)(sheet, draft)
    return results, [f"{len(sheet.cells):,} rows", *sheet.notes]


def _free_prefix(header: Sequence[str], key: str | None) -> str:
    """What to put before our columns' names. Another tool's `fdr` or `qvalue` is ordinary; an earlier run's is not."""
    prefix = f"{key}_" if key else ""
    taken = [prefix + name for name in _ADDED if prefix + name in header]
    if not taken:
        return prefix
    if key or "Fdr_tail" in taken:
        raise ValueError(f"The table already has {listing(taken)}. Pass --key-added to write under other names.")
    prefix = _free_prefix(header, DEFAULT_KEY)
    _warn_of_prefix(taken, [prefix + name for name in _ADDED])
    return prefix


def _free_other_prefix(header: Sequence[str], prefix: str, names: list[str]) -> str:
    """The same for our other columns, which move aside alone. Spreadsheets take `Effect` and `effect` for one."""

    def taken(start: str) -> list[str]:
        return [own for own in header if own.casefold() in [(start + name).casefold() for name in names]]

    free = prefix
    while taken(free):
        free += f"{DEFAULT_KEY}_"
    if free != prefix:
        _warn_of_prefix(taken(prefix), [free + name for name in names])
    return free


def _warn_of_prefix(taken: list[str], names: list[str]) -> None:
    message = f"The table has its own {listing(taken)}, so the new columns are {listing(names)}."
    message += " To name them yourself, pass --key-added."
    warnings.warn(message, FdrWarning, stacklevel=3)
