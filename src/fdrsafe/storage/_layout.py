"""Results as flat tables and plain values that survive h5ad and zarr, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from ..result import DETAILS, PER_TEST, Result, per_test, summarise
from ..sources import choose_groups, is_a, listing
from ._names import safe_name

FORMAT = 1
DEFAULT_KEY = "fdrsafe"
_RESERVED = {name.casefold() for name in ("group", "names", *PER_TEST, *DETAILS)}


def is_record(entry: object) -> bool:
    """Whether an entry of `uns` was written by fdrsafe."""
    return isinstance(entry, Mapping) and {"format", "pi0", "results"} <= entry.keys()


def to_record(results: Sequence[Result], params: dict[str, Any], columns: pd.DataFrame) -> dict[str, Any]:
    """The entry for `uns`. `columns` holds each group's column names in `var`."""
    groups = [result.group for result in results]
    grid = _stack(groups, [result.grid for result in results])
    diagnostics = pd.DataFrame([result.diagnostics for result in results], index=pd.Index(groups, name="group"))
    reported = {name: _storable(name) for name in results[0].reported}
    diagnostics["fold_change"] = [reported.get(name, "") for name in diagnostics["fold_change"]]
    messages = [(result.group, message) for result in results for message in result.warnings]
    return {
        "format": FORMAT,
        "versions": dict(_versions()),
        "params": params,
        "pi0": _plain_text(summarise(results).join(columns)),
        "results": _results_table(results, reported),
        "models": _by_loss(grid[grid["weight"] > 0].drop(columns="reason")),
        "grid": grid,
        "generator": _stack(groups, [result.generator for result in results]),
        "curves": _stack(groups, [result.curves for result in results]),
        "diagnostics": _plain_text(diagnostics),
        "warnings": pd.DataFrame({
            "group": _categorical([group for group, _ in messages], groups),
            "message": _categorical([message for _, message in messages], [""]),
        }),
    }  # fmt: skip


def find_record(adata: Any, key: str) -> Mapping[str, Any]:
    """The stored entry, from an AnnData or a DeseqStats."""
    adata = adata.dds if is_a(adata, "DeseqStats") else adata
    if not is_a(adata, "AnnData"):
        raise TypeError(f"Expected an AnnData, not {type(adata).__name__}.")
    record = adata.uns.get(key)
    if not is_record(record):
        ours = [name for name, entry in adata.uns.items() if is_record(entry)]
        way_out = f"Keys with results: {listing(ours)}." if ours else "Run fdrsafe.tl.fdr first."
        raise KeyError(f"uns[{key!r}] holds no fdrsafe results. {way_out}")
    if record["format"] > FORMAT:
        raise ValueError(
            f"uns[{key!r}] has format {record['format']}, from a newer fdrsafe. Upgrade fdrsafe to read it."
        )
    return record


def stored_groups(record: Mapping[str, Any], wanted: Any) -> list[str]:
    """The labels that were asked for, or all."""
    return choose_groups(list(record["pi0"].index), wanted)


def to_result(record: Mapping[str, Any], group: str) -> Result:
    """One group's result as the pipeline returned it."""

    def rows(name: str) -> pd.DataFrame:
        table = record[name]
        return table[(table["group"] == group).to_numpy()].drop(columns="group").reset_index(drop=True)

    def as_text(table: pd.DataFrame) -> pd.DataFrame:
        return table.astype(dict.fromkeys(table.select_dtypes("category").columns, str))

    tests, summary = rows("results"), record["pi0"].loc[group]
    names = pd.Index(tests.pop("names").astype(str)).rename(None)
    arrays = {name: tests[name].to_numpy() for name in tests.columns}
    covariate = arrays.pop("covariate")
    return Result(
        group=group,
        method=str(record["params"]["method"]),
        names=names,
        statistic=arrays.pop("statistic"),
        z=arrays.pop("z"),
        covariate=None if np.isnan(covariate).all() else covariate,
        fdr=arrays.pop("fdr"),
        Fdr=arrays.pop("Fdr_tail"),
        qvalue=arrays.pop("qvalue"),
        fdr_sd=arrays.pop("fdr_sd"),
        pi0=float(summary["pi0"]),
        pi0_sd=float(summary["pi0_sd"]),
        grid=as_text(rows("grid")),
        generator=as_text(rows("generator")),
        curves=rows("curves"),
        diagnostics=record["diagnostics"].loc[group].to_dict(),
        warnings=tuple(rows("warnings")["message"]),
        reported=arrays,
    )


def _results_table(results: Sequence[Result], reported: dict[str, str]) -> pd.DataFrame:
    """Each column is joined once and not copied again, as there can be millions of rows."""
    arrays = [per_test(result, reported=False, details=True) for result in results]
    indexes = [result.names for result in results if result.names is not None]
    # Groups usually share their genes, and then the names are encoded once.
    shared = all(index is indexes[0] or index.equals(indexes[0]) for index in indexes)
    names = _categorical([str(name) for index in (indexes[:1] if shared else indexes) for name in index.tolist()])
    codes = np.tile(names.codes, len(indexes)) if shared else names.codes
    columns = {
        "group": _group_column([result.group for result in results], indexes),
        "names": pd.Categorical.from_codes(codes, dtype=names.dtype),
        **{name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]},
        **{stored: np.concatenate([result.reported[name] for result in results]) for name, stored in reported.items()},
    }
    return pd.DataFrame(columns, copy=False)


def _group_column(groups: list[str], parts: Sequence[Sized]) -> pd.Categorical:
    codes = np.repeat(np.arange(len(groups)), [len(part) for part in parts])
    return pd.Categorical.from_codes(codes, pd.Index(groups, dtype=object))


def _stack(groups: list[str], frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table, with the group as a value and all text as categories."""
    table = pd.concat(frames, ignore_index=True)
    for name in table.select_dtypes(exclude=["number", "bool"]).columns:
        table[name] = _categorical(table[name].tolist())
    table.insert(0, "group", _group_column(groups, frames))
    return table


def _by_loss(models: pd.DataFrame) -> pd.DataFrame:
    return models.sort_values(["group", "loss"], kind="stable", ignore_index=True)


def _categorical(values: list[str], always: Sequence[str] = ()) -> pd.Categorical:
    return pd.Categorical(values, categories=pd.Index(list(dict.fromkeys([*always, *values])), dtype=object))


def _plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """Text as plain objects, which every version of anndata can write."""
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    return table.astype(dict.fromkeys(text, object)).set_axis(table.index.astype(object))


def _storable(name: str) -> str:
    """A source's column name that clashes with none of ours, even where case is ignored, as edgeR's FDR would."""
    name = safe_name(name)
    return f"{name}_source" if name.casefold() in _RESERVED else name


@cache
def _versions() -> dict[str, str]:
    found = {}
    for package in ("fdrsafe", "anndata", "scanpy", "pydeseq2", "numpy", "scipy", "pandas"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
