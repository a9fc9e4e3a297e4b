"""Results as flat tables and plain values that survive h5ad and zarr, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..read import Source
from ..result import (
    DETAILS,
    EFFECTS,
    LAST,
    PER_TEST,
    SHARED,
    Result,
    Table,
    choose_labels,
    joined,
    per_test,
    summarise,
    table_of,
)
from ._cells import cells_table
from ._names import safe_name
from ._tables import by_group, categorical, group_column, stack

if TYPE_CHECKING:
    from anndata import AnnData

FORMAT = 4
DEFAULT_KEY = "fdrsafe"
_RESERVED = {name.casefold() for name in ("group", "names", *PER_TEST, *EFFECTS, *SHARED, *DETAILS, *LAST)}
_NO_MODELS = pd.DataFrame(columns=["model", "family", "pi0", "loss", "weight", "reason"]).astype(
    dict.fromkeys(("pi0", "loss", "weight"), float)
)


def record_keys(adata: AnnData) -> list[str]:
    """The keys of `uns` that hold results of fdrsafe."""
    return [
        key
        for key, entry in adata.uns.items()
        if isinstance(entry, Mapping) and {"format", "pi0", "results"} <= set(entry)
    ]


def to_record(
    adata: AnnData, source: Source, results: Sequence[Result], options: dict[str, Any], columns: pd.DataFrame
) -> dict[str, Any]:
    """The entry for `uns`. `columns` holds each group's column names in `var`."""
    groups = [result.group for result in results]
    grid, generator, curves = (
        stack(groups, [table_of(result, name).columns for result in results])
        for name in ("grid", "generator", "curves")
    )
    grid = grid if len(grid) else stack(groups, [_NO_MODELS] * len(groups))
    fitted = {each.group: values for each in results if (values := table_of(each, "curves").fitted) is not None}
    # An F test has no fold change, and must not decide the columns' order by coming first.
    fullest = max(results, key=lambda result: len(result.reported))
    reported = {name: storable(name) for result in (fullest, *results) for name in result.reported}
    diagnostics = [
        result.diagnostics | {"fold_change": reported.get(result.diagnostics.get("fold_change", ""), "")}
        for result in results
    ]
    messages = [(result.group, message) for result in results for message in result.warnings]
    compared = [
        {"tested_as": each.group, "n_group": float(each.sizes[0]), "n_reference": float(each.sizes[1])}
        | {"contrast": result.contrast, "cell_type": result.cell_type}
        for each, result in zip(source.comparisons, results, strict=True)
    ]
    cells = cells_table(adata, source)
    draws = {each.group: {"large_in": each.large_in} for each in results if each.large_in is not None}
    return {
        "format": FORMAT,
        "versions": dict(_versions()),
        "params": options,
        "groups": by_group(groups, compared),
        **({} if cells is None else {"cells": cells}),
        "pi0": by_group(groups, summarise(results).join(columns).to_dict("records")),
        "results": _results_table(results, reported),
        **({"draws": stack(list(draws), list(draws.values()))} if draws else {}),
        "models": _by_loss(grid[grid["weight"] > 0].drop(columns="reason")),
        "grid": grid,
        "generator": generator,
        "curves": curves,
        **({"fitted": stack(list(fitted), [{"z": values} for values in fitted.values()])} if fitted else {}),
        "diagnostics": by_group(groups, diagnostics),
        "warnings": pd.DataFrame({
            "group": categorical([group for group, _ in messages], groups),
            "message": categorical([message for _, message in messages], [""]),
        }),
    }  # fmt: skip


def stored_groups(record: Mapping[str, Any], wanted: Any, contrast: Any = None) -> list[str]:
    """The labels that were asked for, or all. A renamed group answers to its first label too, while that is free."""
    groups = record["groups"]
    former = dict(zip(groups["tested_as"], groups.index, strict=True))
    for label, first, name, cell_type in groups[["tested_as", "contrast", "cell_type"]].itertuples():
        if cell_type not in ("", label):
            former[first.removesuffix(f"_{name}")] = cell_type
    return choose_labels(groups, wanted, contrast, former)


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
    shared = {name: arrays.pop(name) for name in (*SHARED, *LAST) if name in arrays}
    if "draws" in record and len(draws := rows("draws")):
        shared["large_in"] = draws["large_in"].to_numpy()
    fitted = rows("fitted")["z"].to_numpy() if "fitted" in record else ()
    curves: Any = Table(rows("curves"), np.asarray(fitted) if len(fitted) else None)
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
        lfsr=arrays.pop("lfsr"),
        effect=arrays.pop("effect"),
        effect_sd=arrays.pop("effect_sd"),
        pi0=float(summary["pi0"]),
        pi0_sd=float(summary["pi0_sd"]),
        grid=as_text(rows("grid")),
        generator=as_text(rows("generator")),
        curves=curves,
        diagnostics=_diagnostics(record["diagnostics"], group),
        warnings=tuple(rows("warnings")["message"]),
        reported=arrays,
        contrast=record["groups"].loc[group, "contrast"],
        cell_type=record["groups"].loc[group, "cell_type"],
        **shared,
    )


def _diagnostics(table: pd.DataFrame, group: str) -> dict[str, Any]:
    """Without what only other groups have. Among floats that cannot be told from NaN, which stays."""
    row = table.loc[[group]].to_dict("records")[0]
    return {name: value for name, value in row.items() if table[name].dtype == float or pd.notna(value)}


def _results_table(results: Sequence[Result], reported: dict[str, str]) -> pd.DataFrame:
    """A column is copied once at most, as there can be millions of rows."""
    arrays = [per_test(result, reported=False, details=True) for result in results]
    indexes = [result.names for result in results if result.names is not None]
    # Groups usually share their genes, and then the names are encoded once.
    shared = all(index is indexes[0] or index.equals(indexes[0]) for index in indexes)
    names = categorical([str(name) for index in (indexes[:1] if shared else indexes) for name in index.tolist()])
    codes = np.tile(names.codes, len(indexes)) if shared else names.codes
    columns = {
        "group": group_column([result.group for result in results], indexes),
        "names": pd.Categorical.from_codes(codes, dtype=names.dtype),
        **{name: joined([each[name] for each in arrays]) for name in arrays[0] if name not in LAST},
    }
    for name in (name for name in LAST if any(name in each for each in arrays)):
        # A group without an estimate has no `ambient`.
        columns[name] = joined([each[name] if name in each else np.full(len(each["fdr"]), np.nan) for each in arrays])
    for name, stored in reported.items():
        columns[stored] = joined(
            [each.reported[name] if name in each.reported else np.full(len(each.fdr), np.nan) for each in results]
        )
    return pd.DataFrame(columns, copy=False)


def _by_loss(models: pd.DataFrame) -> pd.DataFrame:
    return models.sort_values(["group", "loss"], kind="stable", ignore_index=True)


def storable(name: str) -> str:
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
