"""Writing into an AnnData: checked before the work, and done all at once after it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._lazy import loaded
from .._messages import listing
from .._settings import Settings
from .._types import Floats, Ints
from ..read import Comparison, Source
from ..result import Result
from ._layout import DEFAULT_KEY, record_keys, to_record
from ._migration import migrated
from ._names import safe_name
from ._reading import follow_labels_elsewhere
from ._tables import plain_values
from ._var import column_names, our_columns

if TYPE_CHECKING:
    from anndata import AnnData

#: What `params` holds for ``covariate=False``.
NO_COVARIATE = "none"


@dataclass(frozen=True)
class Target:
    """Where the results of a source will go."""

    adata: AnnData
    source: Source
    key: str
    #: Each group's two column names; empty where `var` is left alone.
    columns: pd.DataFrame
    #: Columns to remove: those of an earlier run under this key, and any that may be overwritten.
    stale: list[str]
    copy: bool

    @classmethod
    def check(
        cls,
        adata: AnnData,
        source: Source,
        *,
        key_added: str | None,
        var_columns: bool,
        copy: bool,
        overwrite: bool = False,
    ) -> Target:
        """Refuse to replace anything that is not ours, except columns of `var` with `overwrite`."""
        key = valid_key(key_added)
        is_rerun = key in record_keys(adata)
        if key in adata.uns and not is_rerun and not _is_remnant(adata.uns[key]):
            raise ValueError(
                f"uns[{key!r}] holds something else, and will not be overwritten. Pass another `key_added`."
            )
        if adata.is_view and adata.isbacked and not copy:
            raise ValueError("A backed view cannot be written to. Pass copy=True, or call .to_memory() first.")

        if var_columns:
            _check_names(adata, source)

        groups = [comparison.group for comparison in source.comparisons]
        columns = column_names(groups, f"{key_added}_" if key_added else "", grouped=source.grouped)
        if not var_columns:
            columns[:] = ""
        stale = our_columns(loaded(adata.var), migrated(adata, key)) if is_rerun else []
        taken = [name for name in columns.to_numpy().ravel() if name and name in adata.var and name not in stale]
        if taken and not overwrite:
            raise ValueError(
                f"adata.var already has {listing(taken, 3)}, not from a run that uns[{key!r}] records (ad.concat can "
                "keep var and drop uns). Pass overwrite=True to replace them, or `key_added` for other names."
            )
        return cls(adata, source, key, columns, stale + taken, copy)

    def write(self, results: Sequence[Result], settings: Settings) -> AnnData | None:
        """Store the results, and return the copy if one was asked for."""
        record = to_record(self.adata, self.source, results, run_options(self.source, settings), self.columns)
        var = loaded(self.adata.var).drop(columns=self.stale)
        var = pd.concat([var, pd.DataFrame(self._var_columns(results), index=var.index)], axis=1)
        adata = _copy(self.adata) if self.copy else self.adata
        old_var, had_record, old_record = adata.var, self.key in adata.uns, adata.uns.get(self.key)
        try:
            adata.var = var
            adata.uns[self.key] = record
        except BaseException:
            adata.var = old_var
            adata.uns.pop(self.key, None)
            if had_record:
                adata.uns[self.key] = old_record
            raise
        follow_labels_elsewhere(adata, self.key)
        return adata if self.copy else None

    def _var_columns(self, results: Sequence[Result]) -> dict[str, Floats]:
        columns, places = {}, dict[int, Ints]()
        for comparison, result, names in zip(self.source.comparisons, results, self.columns.to_numpy(), strict=True):
            if not names[0]:
                continue
            # Groups usually share their genes.
            if (genes := id(comparison.names if comparison.rows is None else comparison.rows)) not in places:
                places[genes] = _positions(comparison, self.adata)
            positions = places[genes]
            for name, values in zip(names, (result.fdr, result.Fdr), strict=True):
                columns[name] = np.where(positions >= 0, values[positions], np.nan)
        return columns


def valid_key(key_added: str | None) -> str:
    """The key of a run in `uns`."""
    if key_added is not None and (not isinstance(key_added, str) or not key_added or safe_name(key_added) != key_added):
        raise ValueError(f"`key_added` must be a name without characters such as / or :, not {key_added!r}.")
    return key_added or DEFAULT_KEY


def run_options(source: Source, settings: Settings) -> dict[str, Any]:
    """The call, its source and the user's choices as plain values, with the covariate's name if that was one."""
    first = source.comparisons[0]
    name = NO_COVARIATE if first.covariate is None else first.covariate_name
    read = {"call": source.call, "key": source.key, "source": source.description} | plain_values(source.compared)
    return settings.record() | ({"covariate": name} if first.covariate_chosen else {}) | read


def _is_remnant(entry: object) -> bool:
    """Whether this is what ``ad.concat(uns_merge="same")`` leaves of records that differ."""
    return isinstance(entry, Mapping) and "format" in entry and "fdrsafe" in entry.get("versions", ())


def _positions(comparison: Comparison, adata: AnnData) -> Ints:
    """Where each gene of `var` is in the comparison; -1 where it is not."""
    if comparison.rows is None:
        return pd.Index(comparison.names, dtype=object).get_indexer(adata.var_names.astype(object))
    positions = np.full(adata.n_vars, -1)
    positions[comparison.rows] = np.arange(len(comparison.rows))
    return positions


def _check_names(adata: AnnData, source: Source) -> None:
    """Refuse where results that are matched by name would reach the wrong gene, or none."""
    first = source.comparisons[0]
    if first.rows is not None:
        return
    matched = adata.var_names[_positions(first, adata) >= 0]
    if matched.empty or not matched.is_unique:
        cause = "None of the tested genes is in adata.var_names" if matched.empty else "Names repeat in adata.var_names"
        raise ValueError(
            f"{cause}, so results cannot be matched to genes. Rerun the test after any renaming or "
            "adata.var_names_make_unique(), or pass var_columns=False."
        )


def _copy(adata: AnnData) -> AnnData:
    return adata.to_memory(copy=True) if adata.isbacked else adata.copy()
