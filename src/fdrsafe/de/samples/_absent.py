"""Genes that a whole side or batch lacks, as when studies of different genes were joined and the gaps filled with 0."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from ..._messages import listing
from ...counts import Pseudobulk
from ...read import Study, is_continuous
from ._covariance import indicators

#: A gene is not missed by chance where this many counts are expected.
_WELL_EXPRESSED = 20
#: More genes than a tissue expresses from the Y chromosome.
_LEAST_GENES = 40
#: A gene that is switched off mostly leaves a trace, of up to this part of its level. A join leaves none, so it is
#: suspected where more genes are exactly zero than nearly so.
_TRACE = 0.1
#: More levels than this are the arms of a screen, and not studies that were joined.
_MOST_LEVELS = 200


def absence_caution(parts: Pseudobulk, genes: pd.Index, *, by_group: bool) -> tuple[str, ...]:
    """Judged in all cell types together. `by_group` says that the study's groups are what is compared."""
    found, sums = [], parts.moments[:, : parts.n_genes]
    for name, column in _factors(parts.study, by_group=by_group):
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        members, sizes = indicators(codes).T, np.bincount(codes)[:, None]
        totals, present = (
            each.toarray() if sparse.issparse(each) else each
            for each in (members.astype(np.float32) @ values for values in (sums, sums > 0))
        )
        depth = np.maximum(np.nansum(totals, axis=1, keepdims=True), 1)
        # The level where it is highest, of those in which it is not the gene of one odd sample.
        expected = depth * np.fmax.reduce(totals / depth * (present > np.maximum(sizes / 2, 1)))
        low = (expected >= _WELL_EXPRESSED) & (totals <= _TRACE * expected)
        for level, absent, faint, lost in zip(levels, low & (totals == 0), low & (totals > 0), expected, strict=True):
            if absent.sum() >= max(_LEAST_GENES, faint.sum()):
                named = sorted(zip(-lost[absent], map(str, genes[absent]), strict=True))
                found.append((-len(named), f"{name} is {str(level)!r}", [gene for _, gene in named]))
    if not found:
        return ()
    _, where, names = min(found)
    return (
        f"{len(names):,} genes are exactly zero in every sample whose {where}, but well expressed in others: "
        f"{listing(names, 5)}. If data sets with different genes were joined, as by ad.concat(join='outer'), these "
        "can be false discoveries: keep only the genes that all have measured.",
    )


def _factors(study: Study, *, by_group: bool) -> Iterator[tuple[str, pd.Series]]:
    """The design's categories, and its numbers that have two values."""
    if by_group and study.group is not None and len(study.group.categories) <= _MOST_LEVELS:
        yield "group", pd.Series(study.group)
    for table in (study.variables, study.columns):
        for name, column in () if table is None else table.items():
            if (count := column.nunique()) == 2 or (2 < count <= _MOST_LEVELS and not is_continuous(column)):
                yield repr(name), column
