"""What a pass over each of a study's matrices shows: which was tested, and which belong together."""

import numpy as np
from scipy import sparse

from .._types import Floats
from ..engine import Engine
from ..read import Expression, Reported, Source, Study
from ._matching import FORMER_ZEROS, Probe, Tested, follows, is_related, is_smooth, probe_genes
from ._names import Rank, is_called_smoothed, rank
from ._scale import Scale, read_scale
from ._survey import Survey, survey

#: One of this many groups must have its scores reproduced. The others are matched as their turns come.
_TRIED_GROUPS = 5


class Surveys:
    """A study's matrices, each read at most once, and only when it is asked for."""

    def __init__(self, source: Source, engine: Engine) -> None:
        assert source.study is not None
        self.study, self.engine = source.study, engine
        self.x = next((each for each in self.study.matrices if each.name == "X"), None)
        self.surveys: dict[str, Survey] = {}
        self._scales: dict[str, Scale] = {}
        located = [each for each in source.comparisons if isinstance(each, Reported) and each.split is not None]
        self._genes = probe_genes((located or source.comparisons)[0], len(self.study))
        self.tested = self._find_tested(located, source.test) if source.test else None

    def read(self, each: Expression) -> Survey:
        if each.name not in self.surveys:
            self.surveys[each.name] = survey(each, self._genes, self.engine)
        return self.surveys[each.name]

    def scale(self, each: Expression) -> Scale:
        if each.name not in self._scales:
            self._scales[each.name] = read_scale(self.read(each))
        return self._scales[each.name]

    def is_smooth(self, each: Expression) -> bool:
        if self.study.rows_are_samples or self.scale(each).has_counts:
            return False
        return is_called_smoothed(each) or is_smooth(self.read(each))

    def _find_tested(self, located: list[Reported], test: str) -> Tested | None:
        # Donors' sums bear a few cells more or less, and binned ranks are never those of the values.
        lenient = self.study.subject is not None or test == "wilcoxon_binned"
        tried = [located[index] for index in np.unique(np.linspace(0, len(located) - 1, _TRIED_GROUPS).astype(int))]
        reference = next((each.split.reference for each in tried if each.split), None)
        for each in self.study.matrices:
            probe = Probe.of(self.read(each).probe.values, self._genes, test, reference)
            tested = Tested(each, self.scale(each), probe, lenient)
            if any(map(tested.gives, tried)):
                return tested
        return None

    def belongs(self, each: Expression, scale: Scale) -> bool:
        """Whether these are the counts of the tested values, or else of X. A good name needs less proof."""
        reference = self.tested.expression if self.tested else self.x
        if reference is None or reference is each or not self.read(reference).n_values.any():
            return True
        is_likely = self.study.counts_layer or rank(each) <= Rank.X or self.is_smooth(reference)
        probes = self.probes(reference, each, scale)
        return follows(*probes) or bool(is_likely and is_related(*probes))

    def probes(
        self, values: Expression, counts: Expression, scale: Scale
    ) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """What it takes to hold `values` against `counts` of this `scale`."""
        return self.read(values).probe.values, self.read(counts).probe.values, scale.depth


def rough_depth(found: Survey, study: Study) -> Floats | None:
    """The genes that a cell has; where zeros were scaled away, what `obs` says, or else how far it rises above them."""
    if np.median(found.lowest != 0) == 0:
        return found.n_values.astype(float)
    if study.stated_depth is not None:
        return study.stated_depth
    probe = found.probe.values.toarray()
    had_zeros = np.mean(probe == probe.min(axis=0)) > FORMER_ZEROS
    return found.totals[0] - found.lowest.sum() if had_zeros else None


def count_lacking(tested: Survey, counts: Survey) -> int:
    """The cells without counts, beyond those that are empty in the tested matrix too."""
    empty = counts.n_values == 0
    if tested.lowest.any():
        # Scaling gives an empty cell values, so it is known by having every gene's lowest.
        return int(np.count_nonzero(empty & ~np.isclose(tested.totals[0], tested.lowest.sum(), rtol=1e-4)))
    return int(np.count_nonzero(empty & (tested.n_values > 0)))
