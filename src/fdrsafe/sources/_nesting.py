"""Noticing that compared cells come from a few samples a side."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Ints
from ._comparison import Source, Split
from ._lazy import columns_of

# Labels alone cannot tell samples from a finer clustering, so the columns' names are heard first.
_CLUSTERS = re.compile(
    r"clust|leiden|louvain|type|annot|state|lineage|class|phase|niche|snn|res[._]?\d|guide|grna|clon"
)
_SAMPLES = re.compile(
    r"donor|patient|sample|subject|individual|participant|mouse|mice|animal|replicate|orig.?ident|library|batch|embryo"
    r"|specimen|biopsy|^(rep|ind|pid)(.?id)?$"
)
_CONDITIONS = re.compile(r"condition|disease|diagnos|treat|genotype|status|stim|case|^sex$|gender|respon|timepoint")
#: Fewer cells a level than this, and a column is more like an identifier of cells.
_LEAST_CELLS = 5
_MOST_STRAYS = 0.01


def with_nesting_caution(source: Source, obs: pd.DataFrame) -> Source:
    """Tell the user where a column looks like samples, each on one side of a comparison."""
    candidates = list(_sample_columns(obs, str(source.compared.get("groupby"))))
    comparisons = []
    for comparison in source.comparisons:
        split = comparison.split
        name = next((name for name, codes in candidates if split and _is_nested(codes, split)), None)
        caution = (
            f"obs[{name!r}] looks like samples that each lie on one side of the comparison. With cells as replicates, "
            f"differences between samples count as discoveries. Pass sample_key={name!r}; or sample_key=False if cells "
            "are the units."
        )
        comparisons.append(
            comparison if name is None else replace(comparison, cautions=(*comparison.cautions, caution))
        )
    return replace(source, comparisons=comparisons)


def _sample_columns(obs: pd.DataFrame, groupby: str) -> Iterator[tuple[str, Ints]]:
    """Columns that may be samples, those named like samples first."""
    obs = columns_of(obs, [name for name in obs.columns if name != groupby and not _CLUSTERS.search(str(name).lower())])
    for name in sorted(obs.columns, key=lambda name: not _SAMPLES.search(str(name).lower())):
        named = bool(_SAMPLES.search(str(name).lower()))
        if pd.api.types.is_float_dtype(obs[name].dtype) and not named:
            continue
        codes, levels = pd.factorize(obs[name])
        if not 4 <= len(levels) <= len(obs) / _LEAST_CELLS:
            continue
        # Samples are usually concatenated, while a cluster's cells are scattered.
        in_runs = np.count_nonzero(np.diff(codes)) < 2 * len(levels) and not _CLUSTERS.search(groupby.lower())
        if named or in_runs or _CONDITIONS.search(groupby.lower()):
            yield str(name), codes + 1


def _is_nested(codes: Ints, split: Split) -> bool:
    def count(rows: Ints | slice) -> Ints:
        return np.bincount(codes[rows], minlength=codes.max() + 1)[1:]

    inside = count(split.group)
    outside = count(slice(None)) - inside if split.reference is None else count(split.reference)
    strays = np.minimum(inside, outside).sum() / max(min(inside.sum(), outside.sum()), 1)
    return bool(strays <= _MOST_STRAYS and min(np.sum(inside > outside), np.sum(outside > inside)) >= 2)
