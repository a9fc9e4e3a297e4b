"""The one place that decides which matrix was tested, and which holds the counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._messages import listing
from .._types import Floats, Mask
from ..engine import Engine
from ..read import Expression, Reported, Source, Study
from ._matching import Probe, follows, is_corrected, probe_genes
from ._scale import WORDS, Scale, as_counts, as_values, may_be_counts, read_scale
from ._survey import Survey, survey

#: The layers that scanpy and decoupler write beside their sums. They are used only by name.
_NOT_COUNTS = tuple(f"layers[{name!r}]" for name in ("count_nonzero", "psbulk_props", "mean", "median", "var"))
#: A corner of this many rows and columns shows whether a matrix has been centred.
_CORNER = 200
#: One of this many groups must have its scores reproduced. The others are matched as their turns come.
_TRIED_GROUPS = 5
#: With this share of its values at their genes' lowest, a matrix was sparse before it was scaled.
_FORMER_ZEROS = 0.1
UNMATCHED = (
    "No matrix of this AnnData gives the stored scores, so cells, labels or values have changed since the test. Rerun "
    "rank_genes_groups."
)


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


class Counts(NamedTuple):
    """The matrix that the evidence is taken from."""

    expression: Expression
    scale: Scale
    cautions: tuple[str, ...] = ()
    tested: Tested | None = None
    #: Where rows without any value are to be left out: those that have one.
    filled: Mask | None = None
    #: Without counts: something that grows with each cell's depth, if there is any.
    rough_depth: Floats | None = None

    @property
    def best_depth(self) -> Floats | None:
        return self.scale.depth if self.scale.has_counts else self.rough_depth

    def without_cells(self) -> "Counts":
        """What is left to send to the workers once the matrices have been read."""

        def bare(expression: Expression) -> Expression:
            # Each task would unpickle the genes' names anew.
            return replace(expression, matrix=None, genes=expression.genes[:0])

        tested = self.tested and self.tested._replace(expression=bare(self.tested.expression))
        return self._replace(expression=bare(self.expression), tested=tested)

    def __str__(self) -> str:
        return f"{WORDS[self.scale.kind]} {self.expression.name}"


def find_counts(source: Source, engine: Engine, *, keep_correction: bool = True) -> Counts | None:
    """The counts of a source's study, or their best stand-in. None if no matrix can be the one that a tool tested.

    With `keep_correction`, corrected values are preferred to their counts, unless the user adjusts for something.
    """
    assert source.study is not None
    if source.call == "compare":
        return _untested(source.study, engine)
    return _behind_scores(source, source.study, engine, keep_correction) if source.test else _behind_table(source.study)


def _behind_scores(source: Source, study: Study, engine: Engine, keep_correction: bool) -> Counts | None:
    located = [each for each in source.comparisons if each.split is not None]
    # Donors' sums bear a few cells more or less, and binned ranks are never those of the values.
    lenient = study.subject is not None or source.test == "wilcoxon_binned"
    tried = [located[index] for index in np.unique(np.linspace(0, len(located) - 1, _TRIED_GROUPS).astype(int))]
    for expression in study.matrices:
        genes = probe_genes(located[0], expression.matrix.shape[0])
        found = survey(expression, genes, engine)
        tested = Tested(expression, read_scale(found), Probe(found.probe.values, genes, source.test), lenient)
        if any(tested.gives(each) for each in tried):
            counts = Counts(expression, tested.scale, tested=tested, rough_depth=_rough_depth(found, study))
            if study.counts_layer is False:
                return counts._replace(scale=as_values(found))
            if study.counts_layer is not None:
                return _with_named_counts(counts, tested, found, study, engine)
            if tested.scale.has_counts:
                return counts
            return _with_other_counts(counts, tested, found, study, engine, keep_correction and study.variables.empty)
    return None


def _behind_table(study: Study) -> Counts | None:
    for each in (each for each in study.matrices if study.counts_layer in (None, each.name)):
        found = survey(each, each.columns[:0], Engine())
        if may_be_counts(found) and found.n_values.any():
            return Counts(each, as_counts(found))
    if study.counts_layer:
        raise ValueError(
            f"`counts_layer` names {study.counts_layer}, whose values are not counts. Name the raw counts."
        )
    return None


def _rough_depth(found: Survey, study: Study) -> Floats | None:
    """The genes that a cell has; where zeros were scaled away, what `obs` says, or else how far it rises above them."""
    if np.median(found.lowest != 0) == 0:
        return found.n_values.astype(float)
    if study.stated_depth is not None:
        return study.stated_depth
    probe = found.probe.values.toarray()
    had_zeros = np.mean(probe == probe.min(axis=0)) > _FORMER_ZEROS
    return found.totals[0] - found.lowest.sum() if had_zeros else None


def _with_named_counts(counts: Counts, tested: Tested, values: Survey, study: Study, engine: Engine) -> Counts:
    (named,) = (each for each in study.matrices if each.name == study.counts_layer)
    found = values if named is tested.expression else survey(named, tested.probe.genes, engine)
    scale = read_scale(found)
    if not scale.has_counts and not may_be_counts(found):
        raise ValueError(
            f"`counts_layer` names {named.name}, whose values are neither counts nor normalised counts that can be "
            "recovered. Name the raw counts, or pass counts_layer=False if there are none."
        )
    if lacking := _count_lacking(values, found):
        raise ValueError(
            f"`counts_layer` names {named.name}, which is empty for {lacking:,} cells that have tested values, as "
            "ad.concat leaves a layer that one input lacks. Fill it in, or leave `counts_layer` out."
        )
    scale, cautions = scale if scale.has_counts else as_counts(found), []
    if named is not tested.expression and not follows(values.probe.values, found.probe.values, scale.depth):
        cautions.append(
            f"The counts in {named.name} hardly follow the tested values in {tested.expression.name}. Check that "
            "`counts_layer` names the right matrix, and that its cells are in the same order."
        )
    elif tested.scale.has_counts and named.genes.equals(tested.expression.genes):
        # The same counts should give the same result, whether they are recovered or named.
        scale = scale._replace(level=tested.scale.level)
    return counts._replace(expression=named, scale=scale, cautions=tuple(cautions))


def _with_other_counts(
    counts: Counts, tested: Tested, values: Survey, study: Study, engine: Engine, keep_correction: bool
) -> Counts:
    """The first other matrix with the counts of all the tested cells, if there is one."""
    others = [each for each in study.matrices if each is not tested.expression]
    for each in sorted(others, key=lambda each: "count" not in each.name.lower()):
        found = survey(each, tested.probe.genes, engine)
        scale, probes = read_scale(found), (values.probe.values, found.probe.values)
        if not scale.has_counts or _count_lacking(values, found) or not follows(*probes, scale.depth):
            continue
        if keep_correction and is_corrected(*probes, scale.depth):
            caution = (
                f"The tested values in {tested.expression.name} have been corrected, as for a batch, and the counts in "
                f"{each.name} have not. The corrected values were used, which allows for no difference in depth and "
                "gives no `effect`. To use the counts, name what was corrected for in `adjust_for`; to accept this, "
                "pass counts_layer=False."
            )
            return counts._replace(scale=as_values(values), cautions=(caution,))
        return counts._replace(expression=each, scale=scale)
    return counts


def _count_lacking(tested: Survey, counts: Survey) -> int:
    """The cells without counts, beyond those that are empty in the tested matrix too."""
    empty = counts.n_values == 0
    if tested.lowest.any():
        # Scaling gives an empty cell values, so it is known by having every gene's lowest.
        return int(np.count_nonzero(empty & ~np.isclose(tested.totals[0], tested.lowest.sum(), rtol=1e-4)))
    return int(np.count_nonzero(empty & (tested.n_values > 0)))


def _untested(study: Study, engine: Engine) -> Counts:
    """The first matrix that has counts for all cells, or else the best stand-in. Each that is tried takes a pass."""
    wanted = "X" if study.counts_layer is False else study.counts_layer
    stand_ins = []
    tried = [each for each in study.matrices if (each.name == wanted if wanted else each.name not in _NOT_COUNTS)]
    # A scaled X beside the counts is common, and should not cost a pass.
    for each in (each for each in tried if study.counts_layer is False or each is tried[-1] or not _is_centred(each)):
        found = survey(each, each.columns[:0], engine)
        if not (filled := found.n_values > 0).any():
            continue
        scale = read_scale(found)
        if study.n_cells is not None:
            # Means of cells give their sums back, but the number of cells is no size factor.
            scale = scale._replace(own_depth=True)
        if study.counts_layer is False:
            return Counts(each, as_values(found), filled=filled)
        lacking = 0 if study.rows_are_samples else np.count_nonzero(~filled[study.rows])
        gaps = (
            f"{each.name} is empty for {lacking:,} cells, which were left out. If ad.concat has filled it in, name "
            "another matrix with `counts_layer`.",
        ) * bool(lacking and each.name != "X")
        if scale.has_counts and not gaps:
            return Counts(each, scale, filled=filled)
        if scale.has_counts or (scale.kind == "shares" and not study.rows_are_samples and scale.base):
            stand_ins.append(Counts(each, scale, gaps, filled=filled))
        elif may_be_counts(found):
            doubt = (
                f"The values in {each.name} are not whole, and were taken for estimated counts. If they have been "
                "normalised, name the raw counts with `counts_layer`; to confirm these, name them.",
            ) * (wanted is None)
            stand_ins.append(Counts(each, as_counts(found), gaps + doubt, filled=filled))
    if stand_ins:
        return min(stand_ins, key=lambda each: len(each.cautions))
    if study.counts_layer is False:
        raise ValueError("counts_layer=False compares the means of X, which is empty here. Leave it out.")
    way_out = (
        "Pseudobulks must be sums of counts, as sc.get.aggregate(adata, by, 'sum', layer='counts') makes them."
        if study.rows_are_samples
        else "Keep them before normalising, as adata.layers['counts']."
    )
    if any(each.name == "X" for each in tried):
        way_out += " Or pass counts_layer=False to compare the means of X, which allows for no difference in depth."
    names = listing(each.name for each in tried or study.matrices)
    raise ValueError(f"No counts were found, or could be recovered, in {names}. {way_out}")


def _is_centred(expression: Expression) -> bool:
    corner = expression.matrix[:_CORNER, :_CORNER]
    corner = Engine.in_memory(corner)
    return bool(np.any((corner.data if sparse.issparse(corner) else np.asarray(corner)) < 0))
