"""The one place that decides which matrix was tested, and which holds the counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Mask
from ..engine import Engine
from ..read import Expression, Source
from . import _wording as say
from ._glimpse import has_same_counts, is_centred
from ._matching import (
    Tested,
    follows,
    is_corrected,
    is_part_of,
    is_related,
)
from ._names import Rank, candidates, is_called_altered, is_called_raw, rank
from ._reading import Surveys, count_lacking, rough_depth
from ._scale import WORDS, Scale, as_counts, as_values, equality_of_totals, is_binary, may_be_counts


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

    def warning(self, words: str, *others: object) -> "Counts":
        """With one more caution, which names this matrix and then the `others`."""
        return self._replace(cautions=(*self.cautions, words.format(self.expression.name, *others)))

    def __str__(self) -> str:
        return f"{WORDS[self.scale.kind]} {self.expression.name}"


def find_counts(source: Source, engine: Engine, *, keep_correction: bool = True) -> Counts | None:
    """The counts of a source's study, or their best stand-in. None if no matrix can be the one that a tool tested.

    With `keep_correction`, corrected values are preferred to their counts, unless the user adjusts for something.
    """
    finder = _Finder(source, engine, keep_correction)
    study, tested = finder.study, finder.tested
    if source.test and tested is None:
        return None
    if (counts := finder.choose()) is None:
        if study.counts_layer or source.call == "compare":
            raise ValueError(say.no_counts(study))
        return None
    if not counts.scale.has_counts and finder.is_smooth(counts.expression):
        counts = counts.warning(say.SMOOTH)
    if tested is not None:
        return counts._replace(tested=tested, rough_depth=rough_depth(finder.read(tested.expression), study))
    return counts if finder.is_table else counts._replace(filled=finder.read(counts.expression).n_values > 0)


class _Finder(Surveys):
    """Chooses among a study's matrices."""

    def __init__(self, source: Source, engine: Engine, keep_correction: bool) -> None:
        super().__init__(source, engine)
        self.keep_correction = keep_correction and self.study.variables.empty
        self.is_table = source.call != "compare" and not source.test
        #: Counts that do not follow the tested values, or X.
        self._unrelated: list[Counts] = []

    def choose(self) -> Counts | None:
        """The first matrix with counts, unless another outranks it; or else the stand-in with the fewest cautions."""
        own, named = self.tested.expression if self.tested else None, self.study.counts_layer
        if named is False:
            each = own or self.x
            return Counts(each, as_values(self.read(each))) if each and self.read(each).n_values.any() else None
        waiting, stand_ins = candidates(self.study), list[Counts]()
        if own and not named:
            waiting = [own, *(each for each in waiting if each is not own)]
        for place, each in enumerate(waiting):
            counts, is_final = self._judge(each)
            if counts and each is not own:
                counts, is_final = self._confirmed(counts, is_final)
            if counts and is_final:
                estimated = [other.expression.name for other in stand_ins if other.scale.has_counts]
                if estimated and not own and rank(each) >= Rank.UNKNOWN:
                    counts = counts.warning(say.RIVALS, estimated[0])
                return self._against(counts, waiting[place + 1 :]) if counts.scale.has_counts else counts
            stand_ins += [counts] if counts else []
        if own and not named:
            # Doubtful counts are better than the tested values only where those say nothing of depth.
            stand_ins = [each for each in stand_ins if self.scale(each.expression).has_counts]
            if self.scale(own).kind != "values" or not stand_ins:
                passed = [each.expression.name for each in self._unrelated if rank(each.expression) == Rank.COUNTS]
                return Counts(own, self.scale(own), tuple(say.PASSED_OVER.format(each, own.name) for each in passed))
        return min(stand_ins or self._unrelated, key=lambda each: len(each.cautions), default=None)

    def _judge(self, each: Expression) -> tuple[Counts | None, bool]:
        """What a matrix can serve as, by its name and its values; and whether that ends the search."""
        study, named = self.study, bool(self.study.counts_layer)
        # A scaled X beside the counts is common, and should not cost a pass.
        if (each.name not in self.surveys and is_centred(each, self.engine)) or not self.read(each).n_values.any():
            return None, False
        found, scale, doubt = self.read(each), self.scale(each), ""
        if self.tested and (lacking := count_lacking(self.read(self.tested.expression), found)):
            if named:
                raise ValueError(say.NAMED_WITH_GAPS.format(each.name, lacking))
            return None, False
        if self.is_table and scale.base:
            # The table may be a test of these logarithms.
            return None, False

        is_final, is_own = scale.has_counts, self.tested is not None and each is self.tested.expression
        if scale.has_counts:
            doubt = say.ALTERED if is_called_altered(each) else ""
            doubt = say.SPLICED if rank(each) == Rank.SPLICED and not is_own else doubt
            is_final = is_own or not doubt
        elif is_binary(found):
            doubt = say.BINARY
        elif study.rows_are_samples or not scale.base:
            if not may_be_counts(found, small=named or not study.rows_are_samples):
                return None, False
            scale = as_counts(found)
            is_normalised, may_be_normalised = equality_of_totals(found)
            is_final = rank(each) <= Rank.LIKE_COUNTS and not (is_normalised or self.is_smooth(each))
            # Cells' whole counts would have been recovered. Samples' are too large for that.
            if not is_final or may_be_normalised or study.rows_are_samples:
                doubt = say.SMOOTH if self.is_smooth(each) else say.NOT_WHOLE

        # Means of cells give their sums back, but the number of cells is no size factor.
        counts = Counts(each, scale._replace(own_depth=scale.own_depth or study.n_cells is not None))
        counts = counts.warning(doubt) if doubt and not named else counts
        may_have_gaps = not (self.tested or study.rows_are_samples or each.name == "X")
        if may_have_gaps and (lacking := int(np.sum(found.n_values[study.rows] == 0))):
            return counts.warning(say.LEFT_OUT, lacking), False
        return counts, is_final

    def _confirmed(self, counts: Counts, is_final: bool) -> tuple[Counts | None, bool]:
        """`_judge`, once the counts have been held against the tested values; or against X, if their name is weak."""
        each, named, tested = counts.expression, self.study.counts_layer, self.tested
        if not (self._is_trusted(each) or self.belongs(each, counts.scale)):
            self._unrelated.append(counts.warning(say.UNRELATED, tested.expression.name if tested else "X"))
            return None, False
        if tested is None:
            return counts, is_final
        own, probes = tested.expression, self.probes(tested.expression, each, counts.scale)
        if named:
            if tested.scale.has_counts and each.genes.equals(own.genes) and _agree(tested.scale, counts.scale):
                # The same counts should give the same result, whether they are recovered or named.
                counts = counts._replace(scale=counts.scale._replace(level=tested.scale.level))
        elif self.is_smooth(own) or not follows(*probes):
            counts = counts.warning(say.REPLACED, own.name)
        elif is_final and self.keep_correction and is_corrected(*probes):
            return Counts(own, as_values(self.read(own))).warning(say.CORRECTED, each.name), True
        return counts, is_final

    def _is_trusted(self, each: Expression) -> bool:
        """Whether nothing was tested, and its name is good enough to spare a pass over a scaled X."""
        is_alone = "X" not in self.surveys and sum(other is not self.x for other in candidates(self.study)) == 1
        is_good = rank(each) <= Rank.X and (is_alone or rank(each) != Rank.LIKE_COUNTS)
        return self.tested is None and (is_good or bool(self.study.counts_layer))

    def _against(self, held: Counts, others: list[Expression]) -> Counts:
        """Whole numbers are no proof, so hold counts against the matrices whose names are as good, or say raw."""
        named = self.study.counts_layer
        standing = rank(held.expression)
        if self.tested and held.expression is self.tested.expression:
            others = [each for each in others if named or rank(each) <= Rank.X]
        for each in sorted(others, key=rank):
            if rank(each) > standing and not (named or is_called_raw(each)):
                continue
            known = held.expression, self.read(held.expression), held.scale
            same = has_same_counts(each, *known, self.engine, only_whole=rank(each) != Rank.COUNTS)
            if same:
                standing = min(standing, rank(each))
            if same is not False:
                continue
            rival, is_final = self._judge(each)
            if not (rival and is_final):
                continue
            if named or rank(each) == standing:
                held = self._of_equals(held, rival)
            elif is_related(*self.probes(held.expression, rival.expression, rival.scale)):
                held, standing = self._of_unequals(held, rival), min(standing, rank(each))
        return held

    def _of_equals(self, held: Counts, rival: Counts) -> Counts:
        """The only one that belongs to these cells; or else the first, with a warning if they differ."""
        are_same = self._is_part(held, rival) and self._is_part(rival, held)
        if are_same or not self.belongs(rival.expression, rival.scale):
            return held
        return held.warning(say.RIVALS, rival.expression.name) if self.belongs(held.expression, held.scale) else rival

    def _of_unequals(self, held: Counts, better: Counts) -> Counts:
        """The better named, unless the user has thinned or decontaminated it, or it is itself a mere part."""
        is_a_part = rank(better.expression) != Rank.COUNTS and self._is_part(better, held)
        return held if is_a_part or self._is_part(held, better) else better.warning(say.REPLACED, held.expression.name)

    def _is_part(self, part: Counts, whole: Counts) -> bool:
        return is_part_of(self.read(part.expression), part.scale, self.read(whole.expression), whole.scale)


def _agree(first: Scale, second: Scale) -> bool:
    """Whether most cells have the same depth in both, as far as the `first` has depths of its own."""
    return not first.own_depth or bool(np.mean(np.isclose(first.depth, second.depth)) > 0.5)
