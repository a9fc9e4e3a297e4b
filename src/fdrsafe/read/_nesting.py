"""Columns of `obs` that may show replicates not to be independent: cells of a few samples, or samples of a donor."""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._lazy import columns_of
from .._types import Ints
from ._comparison import Source, Split
from ._labels import combinations

# Labels alone cannot tell samples from a finer clustering, so the columns' names are heard first.
_CLUSTERS = re.compile(
    r"clust|leiden|louvain|type|annot|state|lineage|class|phase|niche|snn|res[._]?\d|guide|grna|clon"
)
_SAMPLES = re.compile(
    r"donor|patient|sample|subject|individual|participant|mouse|mice|animal|replicate|orig.?ident|library|batch|embryo"
    r"|specimen|biopsy|^(rep|ind|pid)(.?id)?$"
)
#: A whole name, so that "donor_sex" and "sample_type" are not among them.
_INDIVIDUALS = re.compile(
    r"(.*[\W_])?(donor|patient|subject|indiv(idual)?|ind|participant|person|mouse|mice|rat|animal|embryo|sample|specimen"
    r"|bio(logical)?.?rep(licate)?)s?[\W_]?(id|name|no|nr|num|number|code|label)?"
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


def other_labels(obs: pd.DataFrame, used: Iterable[object], subject: Ints | None) -> pd.DataFrame:
    """The columns that are not `used`, as numbers. With `subject`, those named like donors that hold whole ones."""
    names = [name for name in obs.columns if name not in used and (subject is None or names_subjects(name))]
    found = dict(_groupings(obs, names))
    if subject is not None:
        known = subject[subject >= 0]
        whole = combinations(known).max(initial=0)
        found = {
            name: codes
            for name, codes in found.items()
            if combinations(known, codes[subject >= 0] + 1).max(initial=0) == whole
        }
    return pd.DataFrame(found, index=pd.RangeIndex(obs.shape[0]))


def names_subjects(column: object) -> bool:
    return bool(_INDIVIDUALS.fullmatch(str(column).lower()))


def _groupings(obs: pd.DataFrame, names: Iterable[Hashable]) -> Iterator[tuple[str, Ints]]:
    """Each of these columns as numbers, with -1 where it is missing. One that holds lists or dicts labels nothing."""
    names = list(dict.fromkeys(names))
    for name, column in columns_of(obs, names).items():
        try:
            yield str(name), pd.factorize(column)[0]
        except TypeError:
            continue


def _sample_columns(obs: pd.DataFrame, groupby: str) -> Iterator[tuple[str, Ints]]:
    """Columns that may be samples, those named like samples first."""
    obs = columns_of(obs, [name for name in obs.columns if name != groupby and not _CLUSTERS.search(str(name).lower())])
    names = [name for name in obs.columns if _SAMPLES.search(str(name).lower())]
    names += [name for name in obs.columns if name not in names and not pd.api.types.is_float_dtype(obs[name].dtype)]
    for name, codes in _groupings(obs, names):
        named, n_levels = bool(_SAMPLES.search(name.lower())), codes.max() + 1
        if not 4 <= n_levels <= len(obs) / _LEAST_CELLS:
            continue
        # Samples are usually concatenated, while a cluster's cells are scattered.
        in_runs = np.count_nonzero(np.diff(codes)) < 2 * n_levels and not _CLUSTERS.search(groupby.lower())
        if named or in_runs or _CONDITIONS.search(groupby.lower()):
            yield name, codes + 1


def _is_nested(codes: Ints, split: Split) -> bool:
    def count(rows: Ints | slice) -> Ints:
        return np.bincount(codes[rows], minlength=codes.max() + 1)[1:]

    inside = count(split.group)
    outside = count(slice(None)) - inside if split.reference is None else count(split.reference)
    strays = np.minimum(inside, outside).sum() / max(min(inside.sum(), outside.sum()), 1)
    return bool(strays <= _MOST_STRAYS and min(np.sum(inside > outside), np.sum(outside > inside)) >= 2)
