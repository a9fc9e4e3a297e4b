"""Finding a record, and checking that it is still about what the caller takes it to be about."""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Mapping
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from .._lazy import is_a
from .._messages import listing
from .._types import FdrWarning
from ..read import deseq_compared
from ._cells import labels_in_obs, trace
from ._contrast import describe, is_of_contrast
from ._layout import FORMAT, record_keys, stored_groups
from ._migration import migrated
from ._ranking import renamed_with_ranking
from ._renaming import new_labels, obs_labels, relabelled, store_relabelled

if TYPE_CHECKING:
    from anndata import AnnData


def find_groups(data: Any, key: str, wanted: Any, contrast: Any = None) -> tuple[Mapping[str, Any], list[str]]:
    """The record of an AnnData or a DeseqStats, and the labels of the `wanted` groups in it, by default all.

    A cell type stands for all its contrasts, or those named by `contrast`. The record has the present format and
    labels. A group whose label now marks other cells gets a warning.
    """
    adata = data.dds if is_a(data, "DeseqStats") else data
    if not is_a(adata, "AnnData"):
        raise TypeError(f"Expected an AnnData, not {type(adata).__name__}.")
    if key not in (ours := record_keys(adata)):
        way_out = f"Keys with results: {listing(ours)}." if ours else "Run fdrsafe.tl.fdr or tl.compare first."
        raise KeyError(f"uns[{key!r}] holds no fdrsafe results. {way_out}")
    record, reused = _follow_labels(adata, key)
    follow_labels_elsewhere(adata, key)
    if data is not adata and not is_of_contrast(record, data):
        raise _other_contrast(data, key, record)
    groups = stored_groups(record, wanted, contrast)
    in_obs = obs_labels(record)
    if doubtful := list(dict.fromkeys(in_obs[group] for group in groups if in_obs[group] in reused)):
        _warn(
            f"In obs[{record['params']['groupby']!r}], the cells labelled {listing(doubtful, 5)} are not, or cannot be "
            f"recognised as, those that were compared. uns[{key!r}] is about the earlier groups. For the present "
            "ones, rerun the test and fdrsafe.tl.fdr, or fdrsafe.tl.compare."
        )
    return record, groups


def follow_labels_elsewhere(adata: AnnData, key: str) -> None:
    """Bring the records under all other keys up to date, so that none of their columns keeps an old label."""
    for other in record_keys(adata):
        if other != key and adata.uns[other]["format"] <= FORMAT:
            _follow_labels(adata, other)


def _follow_labels(adata: AnnData, key: str) -> tuple[Mapping[str, Any], set[str]]:
    """The record under the present labels, and the labels of `obs` that do not mark a stored group's cells.

    anndata has no hook for renaming, so this is the first chance to mend `var`.
    """
    record = migrated(adata, key)
    if (now := labels_in_obs(adata, record)) is None:
        return record, set()
    if "cells" in record:
        traced = trace(adata, record["cells"], now)
        reused = set(now.categories) - set(traced.values())
    else:
        traced, reused = renamed_with_ranking(adata, record, now), set()
    if not (labels := new_labels(record, traced)):
        return record, reused
    renamed = relabelled(record, labels)
    if adata.is_view:
        # Writing to a view would copy its matrix.
        outcome = "The results follow, but this is a view, so var's columns keep the OLD labels. Work on a copy"
    else:
        store_relabelled(adata, key, record, renamed)
        outcome = f"uns[{key!r}] and its columns in var now have the new labels. Use those from here on"
    changes = listing((f"{old} → {new}" for old, new in labels.items()), 5)
    _warn(f"The groups in obs[{record['params']['groupby']!r}] were renamed: {changes}. {outcome}.")
    return renamed, reused


def _other_contrast(stats: Any, key: str, record: Mapping[str, Any]) -> ValueError:
    right = [name for name in record_keys(stats.dds) if is_of_contrast(stats.dds.uns[name], stats)]
    way_out = f"Pass key={right[0]!r}." if right else "Run fdrsafe.tl.fdr(stats, key_added=...), and pass that `key`."
    return ValueError(
        f"uns[{key!r}] holds results for {describe(record['params'])}, and not those of this DeseqStats, which tests "
        f"{describe(deseq_compared(stats))}. The contrasts of one data set each need their own `key_added`. {way_out}"
    )


def _warn(message: str) -> None:
    """Blame the user's line, as Python shows a warning only once for each line."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    ours = sum(1 for _ in takewhile(lambda module: module.startswith("fdrsafe."), modules))
    warnings.warn(message, FdrWarning, stacklevel=ours + 1)
