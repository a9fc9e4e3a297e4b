"""Whether a matrix gives the scores that were stored, and whether another holds its counts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._stats import Z_LIMIT
from .._types import Floats, Ints
from ..read import Comparison, Expression, Reported, Split
from ._scale import Scale
from ._scores import Side, scores_of
from ._survey import LOG_BASES, Survey, undo_log

#: Genes to keep whole: as many as fit into this number of entries, within these bounds.
_PROBE_ENTRIES = 8_000_000
_PROBE_GENES = (8, 64)
#: Scores are the same if this share of them are within this tolerance. Rounding can spoil a few.
_MOST_GENES, _TOLERANCE = 0.9, 5e-3
#: With no variance within the groups, t is set by rounding errors.
_DEGENERATE_T = 300
#: Correlations: of two things that are all but the same, and of a corrected matrix with its counts.
_ALIKE, _RELATED = 0.99, 0.6
#: Two matrices are of the same cells if their genes' mean correlation is this many standard errors above 0.
_BEYOND_CHANCE = 5
#: With this share of its values at their genes' lowest, a matrix was sparse before it was scaled.
FORMER_ZEROS = 0.1
#: Values are smooth if the probe's other genes explain this much of a typical gene's variance. In six real studies they
#: explain up to 0.19, or 0.47 among the most variable genes; after two rounds of averaging over neighbours, over 0.68.
_SMOOTH = 0.5
#: Fewer genes than this are a panel of markers, which explain each other without any smoothing.
_PANEL = 100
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
    #: The cells that all groups were compared with; or all cells, if each was compared with the rest.
    reference: Side

    @classmethod
    def of(cls, values: sparse.csr_array, genes: Ints, test: str, reference: Ints | None) -> "Probe":
        return cls(values, genes, test, Side.of(values if reference is None else values[reference], test))

    def match(self, comparison: Reported) -> Match:
        split = comparison.split
        assert split is not None
        group = Side.of(self.values[split.group], self.test)
        found = scores_of(group, self.reference, self.test, within=split.reference is None)[0]
        stored = (comparison.statistic if comparison.welch_t is None else comparison.welch_t)[self.genes]
        # scanpy writes a t of 0 for NaN.
        telling = ~np.isnan(comparison.statistic[self.genes]) & (stored != 0)
        stored, found = (np.clip(each[..., telling], -_DEGENERATE_T, _DEGENERATE_T) for each in (stored, found))
        same = np.sum(np.abs(found - stored) <= _TOLERANCE * (1 + np.abs(stored)), axis=1) >= _MOST_GENES * len(stored)
        if same.any():
            return Match(True, True, not same[0])
        alike = any(_correlation(*np.clip([stored, scores], -Z_LIMIT, Z_LIMIT)) >= _ALIKE for scores in found)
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


def probe_genes(comparison: Comparison, n_cells: int) -> Ints:
    """A few of the tested genes, whose values in all cells are worth the keeping. They go by name, not by place."""
    tested = comparison.tested
    if comparison.names is not None:
        tested = tested[np.argsort(np.asarray(comparison.names, dtype=str)[tested], kind="stable")]
    count = min(int(np.clip(_PROBE_ENTRIES // n_cells, *_PROBE_GENES)), len(tested))
    return tested[np.linspace(0, len(tested) - 1, count).astype(np.intp)]


def compared_cells(split: Split, n_cells: int) -> Ints:
    return np.arange(n_cells) if split.reference is None else np.sort(np.append(split.group, split.reference))


def follows(tested: sparse.csr_array, counts: sparse.csr_array, depth: Floats) -> bool:
    """Whether two probes hold the same measurements, and one is not, say, the other's unspliced part."""
    found = _correlations(tested, counts, depth)
    return bool(found) and bool(np.median(found) >= _RELATED)


def is_related(tested: sparse.csr_array, counts: sparse.csr_array, depth: Floats) -> bool:
    """Whether two probes agree beyond chance, as values still do with their counts after heavy smoothing."""
    found = _correlations(tested, counts, depth)
    return bool(found) and bool(np.mean(found) * np.sqrt(len(found) * len(depth)) >= _BEYOND_CHANCE)


def is_smooth(found: Survey) -> bool:
    """Whether the cells have lost their zeros and their own noise, as averaging over neighbours makes them."""
    probe = found.probe.values.toarray().astype(float)
    probe = probe[:, np.ptp(probe, axis=0) > 0]
    n_cells, n_genes = probe.shape
    if found.has_missing or len(found.lowest) < _PANEL or not 1 < n_genes < n_cells / 2:
        return False
    # The diagonal of the inverse correlations is 1 / (1 − R²). A slight ridge allows for genes that repeat.
    inflation = np.diag(np.linalg.inv(np.corrcoef(probe.T) + 1e-6 * np.eye(n_genes)))
    unexplained = np.median(1 / inflation) * (n_cells - 1) / (n_cells - n_genes)
    return bool(unexplained < 1 - _SMOOTH and np.median(np.mean(probe == probe.min(axis=0), axis=0)) < FORMER_ZEROS)


def is_part_of(part: Survey, part_scale: Scale, whole: Survey, whole_scale: Scale) -> bool:
    """Whether one matrix's counts are the other's, or those with some taken away at random or as ambient RNA.

    A correction for depth or batch raises some counts, and a cap takes only from the largest.
    """
    (own, own_totals), (other, other_totals) = _counts_of(part, part_scale), _counts_of(whole, whole_scale)
    # Recovered counts are off by rounding.
    exceeds = (own > (1 + _TOLERANCE) * other).any(axis=1)
    if len(part.lowest) <= len(whole.lowest):
        exceeds |= own_totals > (1 + _TOLERANCE) * other_totals
    is_capped = other.max() > own.max() + 0.5 and np.allclose(own, np.minimum(other, own.max()), _TOLERANCE)
    return not is_capped and bool(exceeds.mean() <= max(part_scale.inexact, whole_scale.inexact))


def _counts_of(found: Survey, scale: Scale) -> tuple[Floats, Floats]:
    """Each cell's counts of the probe's genes, and its total."""
    probe = undo_log(found.probe.values.toarray().astype(float), scale.base)
    return probe / scale.unit[:, None], found.totals[LOG_BASES.index(scale.base)] / scale.unit


def _correlations(tested: sparse.csr_array, counts: sparse.csr_array, depth: Floats) -> list[float]:
    scale = np.median(depth) / np.maximum(depth, 1)
    pairs = zip(tested.T.toarray(), counts.T.toarray(), strict=True)
    # The tested values may have been normalised, or not.
    both = np.array([[_correlation(x, np.log1p(y * scale)), _correlation(x, y)] for x, y in pairs if y.any()])
    return both[:, np.argmax(np.median(both, axis=0))].tolist() if len(both) else []


def is_corrected(tested: sparse.csr_array, counts: sparse.csr_array, depth: Floats) -> bool:
    """Whether more than a cell's count and depth went into its tested value, as a batch does into ComBat's.

    Scaling gives the cells without a gene one value, and Pearson residuals give them one that falls with depth.
    """
    corrected = []
    for values, own in zip(tested.T.toarray(), counts.T.toarray(), strict=True):
        if len(without := values[own == 0]) > 2:
            steps = np.abs(np.diff(without[np.lexsort((without, depth[own == 0]))])).sum()
            corrected.append(steps > 2 * np.ptp(without) + _TOLERANCE * np.ptp(values))
    return bool(corrected) and bool(np.mean(corrected) > 0.5)


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))
