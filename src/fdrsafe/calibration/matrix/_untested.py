"""Where the counts are, if no test has been run that would point to them."""

from typing import NamedTuple

import numpy as np

from ..._types import Mask
from ...engine import Engine
from ...sources import Expression, Source, listing
from ._scale import WORDS, Scale, as_counts, as_values, may_be_counts, read_scale
from ._survey import survey


class Counts(NamedTuple):
    """The matrix that the evidence is taken from."""

    expression: Expression
    scale: Scale
    #: The rows that have any value.
    filled: Mask
    cautions: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{WORDS[self.scale.kind]} {self.expression.name}"


def find_counts(source: Source, engine: Engine) -> Counts:
    """The first matrix that has counts for all cells, or else the best stand-in. Each that is tried takes a pass."""
    assert source.conditions is not None
    wanted = "X" if source.counts is False else source.counts
    compared, stand_ins = np.isfinite(source.conditions.value), []
    for each in (each for each in source.expressions if wanted in (None, each.name)):
        found = survey(each, each.columns[:0], engine)
        scale, filled = read_scale(found), found.n_values > 0
        if source.counts is False:
            return Counts(each, as_values(found), filled)
        lacking = 0 if source.conditions.rows_are_samples else np.count_nonzero(compared & ~filled)
        gaps = (
            f"{each.name} is empty for {lacking:,} cells, which were left out. If ad.concat has filled it in, name "
            "another matrix with `counts_layer`.",
        ) * bool(lacking and each.name != "X")
        if scale.has_counts and not gaps:
            return Counts(each, scale, filled)
        if scale.has_counts or (scale.kind == "shares" and not source.conditions.rows_are_samples and scale.base):
            stand_ins.append(Counts(each, scale, filled, gaps))
        elif may_be_counts(found):
            doubt = (
                f"The values in {each.name} are not whole, and were taken for estimated counts. If they have been "
                "normalised, name the raw counts with `counts_layer`; to confirm these, name them.",
            ) * (wanted is None)
            stand_ins.append(Counts(each, as_counts(found), filled, gaps + doubt))
    if stand_ins:
        return min(stand_ins, key=lambda each: len(each.cautions))
    tried = listing(each.name for each in source.expressions if wanted in (None, each.name))
    raise ValueError(
        f"No counts were found, or could be recovered, in {tried}. Keep them before normalising, as "
        "adata.layers['counts']; or pass counts_layer=False to compare the means of X, which allows for no difference "
        "in depth."
    )
