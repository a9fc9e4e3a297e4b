"""Whether a matrix gives the scores that were stored, and whether another holds its counts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._stats import Z_LIMIT
from .._types import Floats, Ints
from ..read import Expression, Reported, Split
from ._scale import Scale
from ._scores import score

#: Genes to keep whole: as many as fit into this number of entries, within these bounds.
_PROBE_ENTRIES = 8_000_000
_PROBE_GENES = (8, 64)
#: Scores are the same if this share of them are within this tolerance. Rounding can spoil a few.
_MOST_GENES, _TOLERANCE = 0.9, 5e-3
#: With no variance within the groups, t is set by rounding errors.
_DEGENERATE_T = 300
#: Correlations: of two things that are all but the same, and of a corrected matrix with its counts.
_ALIKE, _RELATED = 0.99, 0.6
UNMATCHED = (
    "No matrix of this AnnData gives the stored scores, so cells, labels or values have changed since the test. Rerun "
    "rank_genes_groups."
)


class Match(NamedTuple):
    """How a comparison's stored scores agree with a matrix."""

    is_exact: bool
    is_alike: bool
    #: scanpy does not record this.
    tie_correct: bool


class Probe(NamedTuple):
    """Every cell's values of a few of the comparisons' genes."""

    values: sparse.csr_array
    genes: Ints
    test: str

    def match(self, comparison: Reported) -> Match:
        split, in_group = comparison.split, np.zeros(self.values.shape[0], dtype=bool)
        assert split is not None
        in_group[split.group] = True
        cells = compared_cells(split, len(in_group))
        block, in_group = (self.values if split.reference is None else self.values[cells]).tocsc(), in_group[cells]
        stored = (comparison.statistic if comparison.welch_t is None else comparison.welch_t)[self.genes]
        # scanpy writes a t of 0 for NaN.
        telling = ~np.isnan(comparison.statistic[self.genes]) & (stored != 0)
        stored, alike = np.clip(stored[telling], -_DEGENERATE_T, _DEGENERATE_T), False
        for tie_correct in (False, True) if "wilcoxon" in self.test else (False,):
            scores = score(block, in_group, self.test, tie_correct=tie_correct)["scores"][telling]
            same = np.isclose(np.clip(scores, -_DEGENERATE_T, _DEGENERATE_T), stored, _TOLERANCE, _TOLERANCE)
            if same.sum() >= _MOST_GENES * len(same):
                return Match(True, True, tie_correct)
            alike |= _correlation(*np.clip([stored, scores], -Z_LIMIT, Z_LIMIT)) >= _ALIKE
        return Match(False, alike, False)


class Tested(NamedTuple):
    """The matrix that scanpy tested, its own scale, and a few of its genes."""

    expression: Expression
    scale: Scale
    probe: Probe
    #: Whether the scores need only be like that matrix's, and not the same.
    is_lenient: bool

    def gives(self, comparison: Reported) -> bool:
        """Whether the matrix and the labels still give this comparison's scores."""
        match = self.probe.match(comparison)
        return match.is_alike if self.is_lenient else match.is_exact


def probe_genes(comparison: Reported, n_cells: int) -> Ints:
    """A few of the tested genes, whose values in all cells are worth the keeping."""
    tested = comparison.tested
    count = min(int(np.clip(_PROBE_ENTRIES // n_cells, *_PROBE_GENES)), len(tested))
    return tested[np.linspace(0, len(tested) - 1, count).astype(np.intp)]


def compared_cells(split: Split, n_cells: int) -> Ints:
    return np.arange(n_cells) if split.reference is None else np.sort(np.append(split.group, split.reference))


def follows(tested: sparse.csr_array, counts: sparse.csr_array, depth: Floats) -> bool:
    """Whether two probes hold the same measurements, and one is not, say, the other's unspliced part."""
    scale = np.median(depth) / np.maximum(depth, 1)
    pairs = zip(tested.T.toarray(), counts.T.toarray(), strict=True)
    found = [_correlation(values, np.log1p(own * scale)) for values, own in pairs if own.any()]
    return bool(found) and bool(np.median(found) >= _RELATED)


def is_corrected(tested: sparse.csr_array, counts: sparse.csr_array, depth: Floats) -> bool:
    """Whether more than a cell's count and depth went into its tested value, as a batch does into ComBat's.

    Scaling gives the cells without a gene one value, and Pearson residuals give them one that falls with depth.
    """
    order = np.argsort(depth, kind="stable")
    corrected = []
    for values, own in zip(tested[order].T.toarray(), counts[order].T.toarray(), strict=True):
        if len(without := values[own == 0]) > 2:
            steps = np.abs(np.diff(without)).sum()
            corrected.append(steps > 2 * np.ptp(without) + _TOLERANCE * np.ptp(values))
    return bool(corrected) and bool(np.mean(corrected) > 0.5)


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))
