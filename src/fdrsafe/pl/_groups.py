"""Several groups' results, side by side."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._decisions import SUMMARY_LEVEL
from .._messages import choose_groups
from .._types import Floats, Ints, Mask
from ..result import GroupedResult, Result
from ..storage import find_groups, to_result
from ._input import Data


class GenesByGroups:
    """Values as genes × groups, with NaN where a group has not tested a gene."""

    def __init__(self, adata: Data, group: str | Iterable[str] | None, key: str) -> None:
        if isinstance(adata, Result | GroupedResult):
            by_label = {adata.group: adata} if isinstance(adata, Result) else adata
            self.results = [by_label[label] for label in choose_groups(list(by_label), group)]
        else:
            record, labels = find_groups(adata, key, group)
            self.results = [to_result(record, label) for label in labels]
        self.estimated = [each for each in self.results if each.n_tests]
        if not self.estimated:
            raise ValueError(f"There is nothing to draw. {' '.join(self.results[0].warnings)}")
        self.genes, self._rows = _match_genes(self.results)
        self.signed = all(each.diagnostics["signed"] for each in self.estimated)
        self.has_effects = not any(np.isnan(each.effect).all() for each in self.estimated)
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


def _match_genes(results: Sequence[Result]) -> tuple[pd.Index, list[Ints]]:
    """All names, and the row of each group's tests among them. Tests without names go by position."""
    names = [pd.RangeIndex(len(each.fdr)) if each.names is None else each.names for each in results]
    if all(each.equals(names[0]) for each in names):
        return names[0], [np.arange(len(names[0]))] * len(names)
    genes = names[0].append(names[1:]).unique()
    return genes, [genes.get_indexer(each) for each in names]
