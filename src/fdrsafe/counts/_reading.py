"""The one place that decides which matrix was tested, and which holds the counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..engine import Engine
from ..read import Comparison, Expression, Source
from ._matching import Match, Probe, follows, is_corrected, probe_genes
from ._scale import WORDS, Scale, as_counts, as_values, may_be_counts, read_scale
from ._sums import read_rows
from ._survey import Survey, survey

#: One of this many groups must have its scores reproduced. The others are matched as their turns come.
_TRIED_GROUPS = 5
#: With this share of its values at their genes' lowest, a matrix was sparse before it was scaled.
_FORMER_ZEROS = 0.1
UNMATCHED = (
    "No matrix of this AnnData gives the stored scores, so cells, labels or values have changed since the test. Rerun "
    "rank_genes_groups."
)


class Matrix(NamedTuple):
    """The matrix that the evidence is taken from."""

    expression: Expression
    scale: Scale
    #: The matrix that scanpy tested, its own scale, and a few of its genes.
    tested: Expression
    tested_scale: Scale
    probe: Probe
    #: Whether the scores need only be like that matrix's, and not the same.
    is_lenient: bool
    #: Without counts: something that grows with each cell's depth, if there is any.
    rough_depth: Floats | None = None
    cautions: tuple[str, ...] = ()

    @property
    def best_depth(self) -> Floats | None:
        return self.scale.depth if self.scale.has_counts else self.rough_depth

    def without_cells(self) -> "Matrix":
        """What is left to send to the workers once the matrices have been read."""
        # Each task would unpickle the genes' names anew.
        expression, tested = (
            replace(each, matrix=None, genes=each.genes[:0]) for each in (self.expression, self.tested)
        )
        return self._replace(expression=expression, tested=tested)

    def gives(self, comparison: Comparison) -> bool:
        """Whether the tested matrix and the labels still give this comparison's scores."""
        return _is_enough(self.probe.match(comparison), lenient=self.is_lenient)

    def __str__(self) -> str:
        return f"{WORDS[self.scale.kind]} {self.expression.name}"


def read_matrix(source: Source, engine: Engine, *, keep_correction: bool = True) -> Matrix | None:
    """Survey the matrices behind scanpy's results; None if none of them gives the stored scores.

    With `keep_correction`, corrected values are preferred to their counts, unless the user adjusts for something.
    """
    located = [each for each in source.comparisons if each.split is not None]
    # Donors' sums bear a few cells more or less, and binned ranks are never those of the values.
    lenient = source.donors is not None or source.test == "wilcoxon_binned"
    tried = [located[index] for index in np.unique(np.linspace(0, len(located) - 1, _TRIED_GROUPS).astype(int))]
    for tested in source.expressions:
        genes = probe_genes(located[0], tested.matrix.shape[0])
        found = survey(tested, genes, engine)
        probe = Probe(found.probe.values, genes, source.test)
        if any(_is_enough(probe.match(each), lenient=lenient) for each in tried):
            scale = read_scale(found)
            matrix = Matrix(tested, scale, tested, scale, probe, lenient, _rough_depth(found, source))
            if source.counts is False:
                return matrix._replace(scale=as_values(found))
            if source.counts is not None:
                return _with_named_counts(matrix, found, source, engine)
            keep_correction &= "adjust_for" not in source.compared
            return (
                matrix
                if matrix.scale.has_counts
                else _with_other_counts(matrix, found, source, engine, keep_correction)
            )
    return None


def read_sample_counts(source: Source) -> Floats | None:
    """Samples × the table's genes, from the first matrix that can be counts."""
    for each in (each for each in source.expressions if source.counts in (None, each.name)):
        found = survey(each, each.columns[:0], Engine())
        if may_be_counts(found) and found.n_values.any():
            rows = read_rows(each, None, np.arange(len(found.n_values)))
            return rows.toarray()[:, each.columns].astype(float)
    if source.counts:
        raise ValueError(f"`counts_layer` names {source.counts}, whose values are not counts. Name the raw counts.")
    return None


def _rough_depth(found: Survey, source: Source) -> Floats | None:
    """The genes that a cell has; where zeros were scaled away, what `obs` says, or else how far it rises above them."""
    if np.median(found.lowest != 0) == 0:
        return found.n_values.astype(float)
    if source.stated_depth is not None:
        return source.stated_depth
    probe = found.probe.values.toarray()
    had_zeros = np.mean(probe == probe.min(axis=0)) > _FORMER_ZEROS
    return found.totals[0] - found.lowest.sum() if had_zeros else None


def _is_enough(match: Match, *, lenient: bool) -> bool:
    return match.is_alike if lenient else match.is_exact


def _with_named_counts(matrix: Matrix, tested: Survey, source: Source, engine: Engine) -> Matrix:
    (named,) = (each for each in source.expressions if each.name == source.counts)
    found = tested if named is matrix.tested else survey(named, matrix.probe.genes, engine)
    scale = read_scale(found)
    if not scale.has_counts and not may_be_counts(found):
        raise ValueError(
            f"`counts_layer` names {named.name}, whose values are neither counts nor normalised counts that can be "
            "recovered. Name the raw counts, or pass counts_layer=False if there are none."
        )
    if lacking := _count_lacking(tested, found):
        raise ValueError(
            f"`counts_layer` names {named.name}, which is empty for {lacking:,} cells that have tested values, as "
            "ad.concat leaves a layer that one input lacks. Fill it in, or leave `counts_layer` out."
        )
    scale, cautions = scale if scale.has_counts else as_counts(found), []
    if named is not matrix.tested and not follows(tested.probe.values, found.probe.values, scale.depth):
        cautions.append(
            f"The counts in {named.name} hardly follow the tested values in {matrix.tested.name}. Check that "
            "`counts_layer` names the right matrix, and that its cells are in the same order."
        )
    elif matrix.tested_scale.has_counts and named.genes.equals(matrix.tested.genes):
        # The same counts should give the same result, whether they are recovered or named.
        scale = scale._replace(level=matrix.tested_scale.level)
    return matrix._replace(expression=named, scale=scale, cautions=tuple(cautions))


def _with_other_counts(matrix: Matrix, tested: Survey, source: Source, engine: Engine, keep_correction: bool) -> Matrix:
    """The first other matrix with the counts of all the tested cells, if there is one."""
    others = [each for each in source.expressions if each is not matrix.tested]
    for each in sorted(others, key=lambda each: "count" not in each.name.lower()):
        found = survey(each, matrix.probe.genes, engine)
        scale, probes = read_scale(found), (tested.probe.values, found.probe.values)
        if not scale.has_counts or _count_lacking(tested, found) or not follows(*probes, scale.depth):
            continue
        if keep_correction and is_corrected(*probes, scale.depth):
            caution = (
                f"The tested values in {matrix.tested.name} have been corrected, as for a batch, and the counts in "
                f"{each.name} have not. The corrected values were used, which allows for no difference in depth and "
                "gives no `effect`. To use the counts, name what was corrected for in `adjust_for`; to accept this, "
                "pass counts_layer=False."
            )
            return matrix._replace(scale=as_values(tested), cautions=(caution,))
        return matrix._replace(expression=each, scale=scale)
    return matrix


def _count_lacking(tested: Survey, counts: Survey) -> int:
    """The cells without counts, beyond those that are empty in the tested matrix too."""
    empty = counts.n_values == 0
    if tested.lowest.any():
        # Scaling gives an empty cell values, so it is known by having every gene's lowest.
        return int(np.count_nonzero(empty & ~np.isclose(tested.totals[0], tested.lowest.sum(), rtol=1e-4)))
    return int(np.count_nonzero(empty & (tested.n_values > 0)))
