"""A comparison of cells, to be repeated with random labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._stats import benjamini_hochberg
from .._types import Ints, Mask
from ..sources import Donors, Expression, Source, Split, from_scores
from ..studies import plant
from ._labels import GROUP, LEFT_OUT, Draw
from ._scores import score
from ._trials import Material, Trial

#: Signal is planted in genes that are detected in this share of the cells.
_LEAST_DETECTED = 0.05
#: With this many donors, one degree of freedom can be spared to take the real difference out of their variance.
_ENOUGH_DONORS = 4


@dataclass(frozen=True)
class Cells(Material):
    """The compared cells, or a sample of them, with the genes in the order of their names."""

    counts: sparse.csc_array
    normalise: Callable[[sparse.csc_array, Ints], sparse.csc_array]
    #: Whether each cell is in the user's group.
    real: Mask
    draw: Draw
    #: Where donors are fdrsafe's replicates.
    donors: Donors | None
    test: str
    tie_correct: bool
    bonferroni: bool
    #: The user's choice of a covariate, as fields of a `Comparison`.
    covariate: dict[str, Any]

    def trial(self, scenario: str, rng: np.random.Generator) -> Trial:
        sides = self.draw(rng)
        cells = np.flatnonzero(sides != LEFT_OUT)
        counts, in_group = self.counts if len(cells) == len(sides) else self.counts[cells], sides[cells] == GROUP
        eligible = np.diff(counts.indptr) >= _LEAST_DETECTED * len(cells)
        counts, changed = plant(counts, in_group, eligible, scenario, rng=rng)
        values = self.normalise(counts, cells)

        reported = score(values, in_group, self.test, tie_correct=self.tie_correct)
        comparison = from_scores("random", reported.pop("scores"), reported, welch="t-test" in self.test)
        comparison = replace(comparison, split=Split(np.flatnonzero(in_group), None), **self.covariate)
        genes = np.arange(len(changed))
        tested = Expression("X", values.tocsr(), genes)
        source = Source([comparison], "random labels", test=self.test, expressions=(tested,))
        if self.donors is not None:
            donors = _relabelled(self.donors, self.real, cells, in_group)
            source = replace(source, expressions=(tested, Expression("counts", counts.tocsr(), genes)), donors=donors)
        pvalues = reported["pvals"]
        padj = pvalues * len(pvalues) if self.bonferroni else benjamini_hochberg(pvalues)
        return Trial(source, padj, changed != 0, (int(in_group.sum()), int((~in_group).sum())))


def _relabelled(donors: Donors, real: Mask, cells: Ints, in_group: Mask) -> Donors:
    """Each new sample has the covariates of the real one that most of its cells come from."""
    codes, real = donors.codes[cells], real[cells]
    sample = np.unique(2 * codes + in_group, return_inverse=True)[1]
    share = np.bincount(sample, real) / np.bincount(sample)
    typical = np.flatnonzero(real == (share > 0.5)[sample])
    first = typical[np.unique(sample[typical], return_index=True)[1]]
    covariates: pd.DataFrame = donors.covariates.iloc[cells[first[sample]]].reset_index(drop=True)
    if np.ptp(share) > 0.5 and len(np.unique(codes)) >= _ENOUGH_DONORS:
        covariates = covariates.assign(**{"the real grouping": share[sample]})
    return Donors(codes, covariates)
