"""The one place that decides which matrix was tested, and which holds the counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._messages import listing
from .._types import Floats, Mask
from ..engine import Engine
from ..read import Expression, Source, Study
from ._matching import Probe, Tested, follows, is_corrected, probe_genes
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

_NO_COUNTS = "No counts were found in {}: the values are neither counts nor normalised counts that can be recovered. {}"
_GAPS = "{} is empty for {:,} cells, as ad.concat leaves a layer that one input lacks. {}"
_OTHERWISE = "Fill it in, or name another matrix with `counts_layer`."
_NOT_WHOLE = (
    "The values in {} are not whole, and were taken for estimated counts. If they have been normalised, name the raw "
    "counts with `counts_layer`; to confirm these, name them."
)
_UNRELATED = (
    "The counts in {} hardly follow the values in {}. Check that `counts_layer` names the right matrix, and that its "
    "cells are in the same order."
)
_CORRECTED = (
    "The tested values in {} have been corrected, as for a batch, and the counts in {} have not. The corrected values "
    "were used, which allows for no difference in depth and gives no `effect`. To use the counts, name what was "
    "corrected for in `adjust_for`; to accept this, pass counts_layer=False."
)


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
    finder = _Finder(source, engine)
    study, tested = finder.study, finder.tested
    if source.test and tested is None:
        return None
    counts = finder.choose(keep_correction and study.variables.empty)
    if counts is None:
        if study.counts_layer or source.call == "compare":
            raise ValueError(_no_counts(study))
        return None
    if tested is not None:
        return counts._replace(tested=tested, rough_depth=_rough_depth(finder.read(tested.expression), study))
    return counts if finder.is_table else counts._replace(filled=finder.read(counts.expression).n_values > 0)


class _Finder:
    """Judges a study's matrices, reading each at most once."""

    def __init__(self, source: Source, engine: Engine) -> None:
        assert source.study is not None
        self.study, self.engine, self.surveys = source.study, engine, dict[str, Survey]()
        self.is_table = source.call != "compare" and not source.test
        located = [each for each in source.comparisons if source.test and each.split is not None]
        self.genes = probe_genes(located[0], len(self.study)) if located else np.arange(0)
        self.tested = self._find_tested(located, source.test) if located else None

    def read(self, each: Expression) -> Survey:
        if each.name not in self.surveys:
            self.surveys[each.name] = survey(each, self.genes, self.engine)
        return self.surveys[each.name]

    def _find_tested(self, located: list, test: str) -> Tested | None:
        # Donors' sums bear a few cells more or less, and binned ranks are never those of the values.
        lenient = self.study.subject is not None or test == "wilcoxon_binned"
        tried = [located[index] for index in np.unique(np.linspace(0, len(located) - 1, _TRIED_GROUPS).astype(int))]
        for each in self.study.matrices:
            found = self.read(each)
            tested = Tested(each, read_scale(found), Probe(found.probe.values, self.genes, test), lenient)
            if any(map(tested.gives, tried)):
                return tested
        return None

    def choose(self, keep_correction: bool) -> Counts | None:
        """The first candidate with counts beyond doubt, or else the stand-in with the fewest cautions."""
        tested, named = self.tested, self.study.counts_layer
        if named is False:
            each = tested.expression if tested else next((x for x in self.study.matrices if x.name == "X"), None)
            return Counts(each, as_values(self.read(each))) if each and self.read(each).n_values.any() else None
        stand_ins = [Counts(tested.expression, tested.scale)] if tested and not named else []
        if stand_ins and stand_ins[0].scale.has_counts:
            return stand_ins[0]
        for counts in filter(None, map(self._judge, _candidates(self.study))):
            if tested and counts.expression is not tested.expression:
                values, names = self.read(tested.expression), (tested.expression.name, counts.expression.name)
                probes = values.probe.values, self.read(counts.expression).probe.values, counts.scale.depth
                if not follows(*probes):
                    counts = counts._replace(cautions=(_UNRELATED.format(*names[::-1]),))
                elif keep_correction and not named and not counts.cautions and is_corrected(*probes):
                    return Counts(tested.expression, as_values(values), (_CORRECTED.format(*names),))
                elif tested.scale.has_counts and counts.expression.genes.equals(tested.expression.genes):
                    # The same counts should give the same result, whether they are recovered or named.
                    counts = counts._replace(scale=counts.scale._replace(level=tested.scale.level))
            if counts.scale.has_counts and not counts.cautions:
                return counts
            stand_ins.append(counts)
        return min(stand_ins, key=lambda each: len(each.cautions), default=None)

    def _judge(self, each: Expression) -> Counts | None:
        """What a matrix can serve as, with the doubts about it."""
        study = self.study
        # A scaled X beside the counts is common, and should not cost a pass.
        if (each.name not in self.surveys and _is_centred(each)) or not (found := self.read(each)).n_values.any():
            return None
        scale, cautions = read_scale(found), []
        if self.tested and (lacking := _count_lacking(self.read(self.tested.expression), found)):
            if study.counts_layer:
                raise ValueError(_GAPS.format(each.name, lacking, _OTHERWISE))
            return None
        if not (self.tested or study.rows_are_samples or each.name == "X"):
            lacking = np.count_nonzero(found.n_values[study.rows] == 0)
            cautions += [_GAPS.format(each.name, lacking, f"They were left out. {_OTHERWISE}")] * bool(lacking)
        if self.is_table and scale.base:
            # The table may be a test of these logarithms.
            return None
        if not (scale.has_counts or (scale.kind == "shares" and scale.base and not study.rows_are_samples)):
            if not may_be_counts(found):
                return None
            scale = as_counts(found)
            cautions += [_NOT_WHOLE.format(each.name)] * (not study.counts_layer)
        # Means of cells give their sums back, but the number of cells is no size factor.
        return Counts(each, scale._replace(own_depth=scale.own_depth or study.n_cells is not None), tuple(cautions))


def _candidates(study: Study) -> list[Expression]:
    if study.counts_layer is not None:
        return [each for each in study.matrices if each.name == (study.counts_layer or "X")]
    known = [each for each in study.matrices if each.name not in _NOT_COUNTS]
    return sorted(known, key=lambda each: each.name not in ("layers['counts']", "layers['sum']"))


def _no_counts(study: Study) -> str:
    if study.counts_layer is False:
        return "counts_layer=False compares the means of X, which is empty here. Leave it out."
    way_out = (
        "Pseudobulks must be sums of counts, as sc.get.aggregate(adata, by, 'sum', layer='counts') makes them."
        if study.rows_are_samples
        else "Keep them before normalising, as adata.layers['counts']."
    )
    way_out += " Name the raw counts with `counts_layer`, or pass counts_layer=False if there are none."
    return _NO_COUNTS.format(listing(each.name for each in _candidates(study) or study.matrices), way_out)


def _rough_depth(found: Survey, study: Study) -> Floats | None:
    """The genes that a cell has; where zeros were scaled away, what `obs` says, or else how far it rises above them."""
    if np.median(found.lowest != 0) == 0:
        return found.n_values.astype(float)
    if study.stated_depth is not None:
        return study.stated_depth
    probe = found.probe.values.toarray()
    had_zeros = np.mean(probe == probe.min(axis=0)) > _FORMER_ZEROS
    return found.totals[0] - found.lowest.sum() if had_zeros else None


def _count_lacking(tested: Survey, counts: Survey) -> int:
    """The cells without counts, beyond those that are empty in the tested matrix too."""
    empty = counts.n_values == 0
    if tested.lowest.any():
        # Scaling gives an empty cell values, so it is known by having every gene's lowest.
        return int(np.count_nonzero(empty & ~np.isclose(tested.totals[0], tested.lowest.sum(), rtol=1e-4)))
    return int(np.count_nonzero(empty & (tested.n_values > 0)))


def _is_centred(expression: Expression) -> bool:
    corner = expression.matrix[:_CORNER, :_CORNER]
    corner = corner.compute(scheduler="synchronous") if hasattr(corner, "compute") else corner
    return bool(np.any((corner.data if sparse.issparse(corner) else np.asarray(corner)) < 0))
