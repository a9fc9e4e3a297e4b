"""Several groups' results, side by side."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._types import Floats, Ints, Mask
from ..result import GroupedResult, Result, choose_results
from ..storage import find_groups, to_result
from ._input import Data


class GenesByGroups:
    """Values as genes × groups, with NaN where a group has not tested a gene."""

    def __init__(
        self, adata: Data, group: str | Iterable[str] | None, contrast: str | Iterable[str] | None, key: str
    ) -> None:
        if isinstance(adata, Result | GroupedResult):
            self.results = choose_results(adata, group, contrast)
        else:
            record, labels = find_groups(adata, key, group, contrast)
            self.results = [to_result(record, label) for label in labels]
        types, contrasts = (
            list(dict.fromkeys(getattr(each, name) for each in self.results)) for name in ("cell_type", "contrast")
        )
        #: The contrasts, where several are set side by side. Combined runs are groups, whatever each has compared.
        self.contrasts = contrasts if len(contrasts) > 1 and any(map(_is_labelled_by_contrast, self.results)) else []
        #: Whether the columns are cell types within contrasts.
        self.is_nested = bool(self.contrasts) and len(types) > 1
        #: The one cell type, where the columns are its contrasts.
        self.cell_type = types[0] if self.contrasts and not self.is_nested else ""
        if self.is_nested:
            self.results.sort(key=lambda each: contrasts.index(each.contrast))
        by_contrast = self.contrasts and not self.is_nested
        self.labels = [each.contrast if by_contrast else each.cell_type or each.group for each in self.results]
        self.estimated = [each for each in self.results if each.n_tests]
        if not self.estimated:
            raise ValueError(f"There is nothing to draw. {' '.join(self.results[0].warnings)}")
        self.genes, self._rows = _match_genes(self.results)
        self.signed = [each for each in self.estimated if each.diagnostics["signed"]]
        self.has_effects = not any(np.isnan(each.effect).all() for each in self.signed)
        self.qvalue = self.of(lambda each: each.qvalue)
        self.tested: Mask = ~np.isnan(self.qvalue)
        self.called: Mask = self.qvalue <= SUMMARY_LEVEL
        #: 1 for up and -1 for down, as in `get.genes`.
        self.direction = np.sign(self.of(lambda each: each.statistic))

    def of(self, values: Callable[[Result], Floats | None]) -> Floats:
        table = np.full((len(self.genes), len(self.results)), np.nan)
        for column, (each, rows) in enumerate(zip(self.results, self._rows, strict=True)):
            if each.n_tests and (own := values(each)) is not None:
                # Of several tests with one name, the best stands for the gene.
                best_first = np.argsort(each.fdr, kind="stable")[: each.n_tests]
                places, first = np.unique(rows[best_first], return_index=True)
                table[places, column] = own[best_first[first]]
        return table


def _is_labelled_by_contrast(result: Result) -> bool:
    return result.group != result.cell_type if result.cell_type else result.group == result.contrast


def _match_genes(results: Sequence[Result]) -> tuple[pd.Index, list[Ints]]:
    """All names, and the row of each group's tests among them. Tests without names go by position."""
    names = [pd.RangeIndex(len(each.fdr)) if each.names is None else each.names for each in results]
    if all(each.equals(names[0]) for each in names):
        return names[0], [np.arange(len(names[0]))] * len(names)
    genes = names[0].append(names[1:]).unique()
    return genes, [genes.get_indexer(each) for each in names]
