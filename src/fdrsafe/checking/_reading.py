"""Finding out how scanpy's results were made, and reading the counts behind them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Ints, Mask
from ..calibration import Reading, choose_reading, read_columns, sum_cells
from ..sources import Comparison, Donors, Expression, Source, loaded
from ._cells import Cells
from ._labels import choose_draw
from ._normalising import ByDepth, ByFunction, agrees, by_depth, find_base
from ._scores import score
from ._trials import UncheckableError

if TYPE_CHECKING:
    from anndata import AnnData

_PROBE_GENES, _PROBE_CELLS = 100, 200
_TOLERANCE, _MOST_GENES = 5e-3, 0.9
_NEARLY_WHOLE, _MOST_VALUES = 0.05, 0.8
#: In single precision, any larger number looks whole.
_LARGEST_COUNT = 1e5


@dataclass
class CellReader:
    """Gives the `Cells` of each comparison of a source."""

    adata: AnnData
    source: Source
    #: The column that labels are drawn by, and its donors.
    sample_key: str | None
    dealt_by: Donors | None
    normalize: Callable[[Any], object] | None
    max_cells: int
    seed: int
    _probes: dict[str, sparse.csr_array] = field(default_factory=dict)

    def read(self, comparison: Comparison) -> Cells:
        if (split := comparison.split) is None:
            raise UncheckableError("Its cells are no longer labelled in adata.obs. Rerun rank_genes_groups.")
        compared = np.arange(self.adata.n_obs) if split.reference is None else np.union1d(split.group, split.reference)
        real = np.isin(compared, split.group)
        tested, tie_correct = self._find_test(comparison, compared, real)
        kept = _subsample(real, self.max_cells, np.random.default_rng(self.seed))
        cells, genes = compared[kept], pd.Index(comparison.names).argsort()
        reading, counts = self._counts(tested, cells)
        normalise = self._normalisation(reading, counts, tested, cells, genes)
        donors = self.source.donors
        replicates = f", with {'cells' if donors is None else 'donors'} as replicates" if self.sample_key else ""
        dealt_by = None if self.dealt_by is None else self.dealt_by.codes[cells]
        draw, drawn = choose_draw(real[kept], dealt_by, self.sample_key)
        sampled = "" if len(cells) == len(compared) else f"; a random {len(cells):,} of the cells"
        return Cells(
            counts.tocsc()[:, genes],
            normalise,
            real[kept],
            draw,
            None if donors is None else Donors(donors.codes[cells], donors.covariates.iloc[cells]),
            self.source.test,
            tie_correct,
            self.adata.uns[self.source.key]["params"].get("corr_method") == "bonferroni",
            {
                "covariate": None if comparison.covariate is None else comparison.covariate[genes],
                "covariate_name": comparison.covariate_name,
                "covariate_chosen": comparison.covariate_chosen,
            },
            unit="cells",
            sizes=(len(split.group), len(compared) - len(split.group)),
            how=f"labels drawn {drawn}{replicates}{sampled}; {reading}{'; with tie correction' if tie_correct else ''}",
        )

    def _find_test(self, comparison: Comparison, compared: Ints, real: Mask) -> tuple[Expression, bool]:
        """The matrix that gives the stored scores, and whether it takes a tie correction, which scanpy omits to say."""
        stored = comparison.statistic if comparison.welch_t is None else comparison.welch_t
        known = self.source.comparisons[0].tested
        genes = known[:: max(len(known) // _PROBE_GENES, 1)]
        for each in self.source.expressions:
            genes = genes[np.argsort(each.columns[genes])]
            if each.name not in self._probes:
                self._probes[each.name] = read_columns(each.matrix, each.columns[genes])
            block = self._probes[each.name][compared].tocsc()
            block.eliminate_zeros()
            tested = ~np.isnan(comparison.statistic[genes])
            for tie_correct in (False, True):
                scores = score(block, real, self.source.test, tie_correct=tie_correct)["scores"]
                same = np.isclose(scores, stored[genes], rtol=_TOLERANCE, atol=_TOLERANCE)[tested]
                if same.sum() >= _MOST_GENES * len(same):
                    return each, tie_correct
        if self.source.test == "wilcoxon_binned":
            raise ValueError("wilcoxon_binned cannot be repeated. Rerun rank_genes_groups with method='wilcoxon'.")
        raise UncheckableError(
            "No matrix of this AnnData gives the stored scores, so cells, labels or values have changed since the "
            "test. Rerun rank_genes_groups."
        )

    def _counts(self, tested: Expression, cells: Ints) -> tuple[Reading, sparse.csr_array]:
        """Stored or recovered counts. Logarithms that were rounded give nearly whole ones, which do for a check."""
        reading = choose_reading(tested, self.source.expressions)
        reading = reading if reading.are_counts else Reading(tested, True, math.e)
        with np.errstate(all="ignore"):
            counts = self._rows(reading, cells)
        # A cell's smallest value is taken for one count, so ones prove nothing.
        others = counts.data[counts.data != 1]
        whole = (np.abs(others - np.rint(others)) < _NEARLY_WHOLE) & (others < _LARGEST_COUNT)
        if not counts.min() >= 0 or whole.sum() < _MOST_VALUES * len(whole):
            raise ValueError(
                f"Signal is planted in counts, but neither X, raw nor a layer holds those behind the tested values (in "
                f"{tested.name}), and they cannot be recovered. Keep them before normalising: adata.layers['counts'] = "
                "adata.X.copy()."
            )
        counts.data = np.rint(counts.data)
        return reading, counts

    def _normalisation(
        self, reading: Reading, counts: sparse.csr_array, tested: Expression, cells: Ints, genes: Ints
    ) -> ByDepth | ByFunction:
        """What takes these `cells`' counts, with the `genes` in this order, to the tested values."""
        few, values = counts[:_PROBE_CELLS], self._rows(Reading(tested, False), cells[:_PROBE_CELLS])
        if self.normalize is not None:
            names = pd.Index(self.source.comparisons[0].names)[genes]
            own = ByFunction(self.normalize, loaded(self.adata.obs).iloc[cells], names)
            made = own(counts.tocsc()[:, genes], np.arange(len(cells)))[:_PROBE_CELLS]
            if not agrees(made, values[:, genes], few[:, genes]):
                raise ValueError(f"`normalize` does not turn the {reading} into the tested values, in {tested.name}.")
            return own
        if (base := find_base(few, values)) is None:
            raise ValueError(
                f"The test was run on {tested.name}, which is more than the {reading} scaled by depth and logged. Pass "
                "your steps as `normalize`: a function that changes an AnnData of counts in place."
            )
        return by_depth(counts, self._rows(Reading(tested, False), cells), base)

    def _rows(self, reading: Reading, cells: Ints) -> sparse.csr_array:
        units = np.full(self.adata.n_obs, -1)
        units[cells] = np.arange(len(cells))
        rows = sum_cells(reading, units, len(cells))
        small = np.int32 if rows.nnz < 2**31 else np.int64
        return sparse.csr_array(
            (rows.data.astype(np.float32), rows.indices.astype(small), rows.indptr.astype(small)), rows.shape
        )


def _subsample(real: Mask, most: int, rng: np.random.Generator) -> Ints:
    """At most `most` cells. The larger side gives way first, as the smaller one decides how a test behaves."""
    smaller, larger = sorted((np.flatnonzero(real), np.flatnonzero(~real)), key=len)
    smaller = rng.permutation(smaller)[: most // 2]
    return np.union1d(smaller, rng.permutation(larger)[: most - len(smaller)])
