"""A comparison of cells, to be repeated with random labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._stats import benjamini_hochberg
from .._types import Floats, Ints, Mask
from ..counts import score
from ..read import Expression, Source, Split, Study, combinations, first_of_each, from_scores
from ..studies import plant
from ._labels import GROUP, LEFT_OUT, Draw
from ._trials import Repeatable, Trial

#: Signal is planted in genes that are detected in this share of the cells.
_LEAST_DETECTED = 0.05
#: With this many donors, one degree of freedom can be spared to take the real difference out of their variance.
_ENOUGH_DONORS = 4


@dataclass(frozen=True)
class Cells(Repeatable):
    """The compared cells, or a sample of them, with all the matrix's genes in the order of their names."""

    counts: sparse.csc_array
    #: The columns that scanpy tested.
    tested: Ints
    normalise: Callable[[sparse.csc_array, Ints, Floats], sparse.csc_array]
    #: Whether each cell is in the user's group, and its depth.
    real: Mask
    depth: Floats
    #: The depth of the user's group over that of its reference.
    depth_ratio: float
    draw: Draw
    #: The user's test, and its study of these cells.
    source: Source
    study: Study
    tie_correct: bool
    bonferroni: bool
    #: The user's choice of a covariate, as fields of a `Reported`.
    covariate: dict[str, Any]

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        sides, source = self.draw(rng), self.source
        cells = np.flatnonzero(sides != LEFT_OUT)
        counts, in_group = self.counts if len(cells) == len(sides) else self.counts[cells], sides[cells] == GROUP
        genes = np.arange(counts.shape[1])
        eligible = (np.diff(counts.indptr) >= _LEAST_DETECTED * len(cells)) & np.isin(genes, self.tested)
        counts, planted = plant(counts, in_group, eligible, scenario, rng=rng, fold_changes=True)
        kept = self._to_real_depths(self.depth[cells], in_group)
        counts.data = rng.binomial(counts.data.astype(np.int64), kept[counts.indices]).astype(np.float32)
        counts.eliminate_zeros()

        values = self.normalise(counts, cells, kept)
        reported = score(values[:, self.tested], in_group, source.test, tie_correct=self.tie_correct)
        pvalues = reported["pvals"]
        reported["padj"] = pvalues * len(pvalues) if self.bonferroni else benjamini_hochberg(pvalues)
        comparison = from_scores("random", reported.pop("scores"), reported, welch="t-test" in source.test)
        named = {"X": values, "counts": counts}
        study = replace(
            _relabelled(self.study.take(cells), self.real[cells], in_group),
            matrices=tuple(
                Expression(name, each.tocsr(), self.tested, pd.Index(genes)) for name, each in named.items()
            ),
        )
        comparison = replace(comparison, split=Split(np.flatnonzero(in_group), None), **self.covariate)
        source = replace(source, comparisons=[comparison], study=study)
        return Trial(source, planted[None, self.tested], [(int(in_group.sum()), int((~in_group).sum()))])

    def _to_real_depths(self, depth: Floats, in_group: Mask) -> Floats:
        """The share of each cell's counts to keep, for the random sides' depths to have the real sides' ratio."""
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = self.depth_ratio * np.median(depth[~in_group]) / np.median(depth[in_group])
        return np.minimum(np.where(in_group, needed, 1 / needed), 1) if 0 < needed < np.inf else np.ones(len(depth))


def _relabelled(study: Study, real: Mask, in_group: Mask) -> Study:
    """A donor's cells on a new side take their covariates from the real side that most of them come from."""
    study = replace(
        study, group=pd.Categorical.from_codes(in_group - 1, pd.Index(["random"])), reference=None, used=None
    )
    if study.subject is None:
        return study
    sample = combinations(study.subject.codes, in_group.astype(np.intp))
    proportion = np.bincount(sample, real) / np.bincount(sample)
    is_typical = real == (proportion > 0.5)[sample]
    first = np.flatnonzero(is_typical)[first_of_each(sample[is_typical])]
    variables = study.variables.iloc[np.where(is_typical, np.arange(len(real)), first[sample])]
    if np.ptp(proportion) > 0.5 and len(study.subject.unique()) >= _ENOUGH_DONORS:
        variables = variables.assign(**{"the real grouping": proportion[sample]})
    return replace(study, variables=variables)
