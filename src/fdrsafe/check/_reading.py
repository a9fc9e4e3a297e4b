"""Finding out how scanpy's results were made, and reading the counts behind them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._lazy import loaded
from .._types import Ints, Mask
from ..counts import UNMATCHED, Counts, Tested, compared_cells, find_counts, read_rows
from ..de import depth_ratio
from ..engine import Engine
from ..read import Reported, Source
from ._cells import Cells
from ._labels import choose_draw
from ._normalising import ByDepth, ByFunction, agrees
from ._trials import UncheckableError

if TYPE_CHECKING:
    from anndata import AnnData

_UNLABELLED = "Its cells are no longer labelled in adata.obs. Rerun rank_genes_groups."


def counts_behind(source: Source, engine: Engine) -> tuple[Counts, Tested]:
    """The counts behind scanpy's results, whether or not the run that is checked used them."""
    if source.test == "wilcoxon_binned":
        raise ValueError("wilcoxon_binned cannot be repeated. Rerun rank_genes_groups with method='wilcoxon'.")
    if all(each.split is None for each in source.comparisons):
        raise ValueError(f"No group can be checked. {_UNLABELLED}")
    assert source.study is not None
    study = replace(source.study, counts_layer=source.study.counts_layer or None)
    matrix = find_counts(replace(source, study=study), engine, keep_correction=False)
    if matrix is None or matrix.tested is None:
        raise ValueError(UNMATCHED)
    if not matrix.scale.has_counts:
        raise ValueError(
            f"Signal is planted in counts, but neither X, raw nor a layer holds those behind the tested values (in "
            f"{matrix.tested.expression.name}), and they cannot be recovered. Keep them before normalising: "
            "adata.layers['counts'] = adata.X.copy()."
        )
    return matrix, matrix.tested


@dataclass
class CellReader:
    """Gives the `Cells` of each comparison of a source."""

    adata: AnnData
    source: Source
    matrix: Counts
    tested: Tested
    #: The column that labels are drawn by, and its donors.
    sample_key: str | None
    dealt_by: Ints | None
    normalize: Callable[[Any], object] | None
    max_cells: int
    seed: int

    def read(self, comparison: Reported) -> Cells:
        source, matrix = self.source, self.matrix
        if (split := comparison.split) is None:
            raise UncheckableError(_UNLABELLED)
        if not (match := self.tested.probe.match(comparison)).is_exact:
            raise UncheckableError(UNMATCHED)
        compared = compared_cells(split, self.adata.n_obs)
        real = np.isin(compared, split.group)
        kept = _subsample(real, self.max_cells, np.random.default_rng(self.seed))
        cells, real = compared[kept], real[kept]

        by_name = matrix.expression.genes.argsort()
        counts = _compact(read_rows(matrix.expression, matrix.scale, cells).rint())[:, by_name]
        places = np.argsort(by_name)[matrix.expression.columns]
        genes = np.argsort(places)
        assert source.study is not None
        study = replace(source.study.take(cells), counts_layer=source.study.counts_layer and "counts")
        dealt_by = None if self.dealt_by is None else self.dealt_by[cells]
        has_batches = study.subject is not None or not study.variables.empty
        draw, drawn = choose_draw(real, dealt_by, self.sample_key, study.batches() if has_batches else None)
        ratio = depth_ratio(matrix, split)

        replicates = f", with {'cells' if study.subject is None else 'donors'} as replicates" if self.sample_key else ""
        how = (
            f"labels drawn {drawn}{replicates}",
            "" if len(cells) == len(compared) else f"a random {len(cells):,} of the cells",
            "sides thinned to your depths",
            str(matrix),
            "with tie correction" if match.tie_correct else "",
        )
        return Cells(
            counts,
            places[genes],
            self._normalisation(counts, cells, by_name, places),
            real,
            matrix.scale.depth[cells],
            ratio,
            draw,
            replace(source, comparisons=[], study=None, grouped=False),
            study,
            match.tie_correct,
            self.adata.uns[source.key]["params"].get("corr_method") == "bonferroni",
            {
                "covariate": None if comparison.covariate is None else comparison.covariate[genes],
                "covariate_name": comparison.covariate_name,
                "covariate_chosen": comparison.covariate_chosen,
            },
            unit="cells",
            sizes={comparison.group: comparison.sizes},
            how="; ".join(filter(None, how)),
        )

    def _normalisation(
        self, counts: sparse.csc_array, cells: Ints, by_name: Ints, places: Ints
    ) -> ByDepth | ByFunction:
        """What takes these `cells`' counts to the tested values, whose genes are at these `places`."""
        matrix, tested = self.matrix, self.tested.expression
        normalise: ByDepth | ByFunction = ByDepth.like(self.tested.scale, cells)
        objection = (
            f"The test was run on {tested.name}, which is more than the {matrix} scaled by depth and logged. Pass your "
            "steps as `normalize`: a function that changes an AnnData of counts in place."
        )
        if self.normalize is not None:
            normalise = ByFunction(self.normalize, loaded(self.adata.obs).iloc[cells], matrix.expression.genes[by_name])
            objection = f"`normalize` does not turn the {matrix} into the tested values, in {tested.name}."
        elif self.tested.scale.kind == "values":
            raise ValueError(objection)
        elif matrix.expression is tested:
            return normalise
        made = normalise(counts, np.arange(len(cells)), np.ones(len(cells)))
        if not agrees(made[:, places], read_rows(tested, None, cells)[:, tested.columns], counts[:, places]):
            raise ValueError(objection)
        return normalise


def _compact(rows: sparse.csr_array) -> sparse.csc_array:
    small = np.int32 if rows.nnz < 2**31 else np.int64
    arrays = rows.data.astype(np.float32), rows.indices.astype(small), rows.indptr.astype(small)
    return sparse.csr_array(arrays, rows.shape).tocsc()


def _subsample(real: Mask, most: int, rng: np.random.Generator) -> Ints:
    """At most `most` cells. The larger side gives way first, as the smaller one decides how a test behaves."""
    smaller, larger = sorted((np.flatnonzero(real), np.flatnonzero(~real)), key=len)
    smaller = rng.permutation(smaller)[: most // 2]
    return np.union1d(smaller, rng.permutation(larger)[: most - len(smaller)])
