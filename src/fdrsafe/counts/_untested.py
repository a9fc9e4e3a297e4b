"""Where the counts are, if no test has been run that would point to them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._messages import listing
from .._types import Mask
from ..engine import Engine
from ..read import Conditions, Expression, Source
from ._scale import WORDS, Scale, as_counts, as_values, may_be_counts, read_scale
from ._survey import survey

#: The layers that scanpy and decoupler write beside their sums. They are used only by name.
_NOT_COUNTS = tuple(f"layers[{name!r}]" for name in ("count_nonzero", "psbulk_props", "mean", "median", "var"))
#: A corner of this many rows and columns shows whether a matrix has been centred.
_CORNER = 200


class Counts(NamedTuple):
    """The matrix that the evidence is taken from."""

    expression: Expression
    scale: Scale
    #: The rows that have any value.
    filled: Mask
    cautions: tuple[str, ...] = ()

    def usable(self, conditions: Conditions) -> Mask:
        """The compared rows that hold something. Tools write an empty sum where a donor lacks a type."""
        has_cells = True if conditions.n_cells is None else conditions.n_cells > 0
        return np.isfinite(conditions.value) & self.filled & has_cells

    def __str__(self) -> str:
        return f"{WORDS[self.scale.kind]} {self.expression.name}"


def find_counts(source: Source, engine: Engine) -> Counts:
    """The first matrix that has counts for all cells, or else the best stand-in. Each that is tried takes a pass."""
    assert source.conditions is not None
    wanted = "X" if source.counts is False else source.counts
    compared, stand_ins = np.isfinite(source.conditions.value), []
    tried = [each for each in source.expressions if (each.name == wanted if wanted else each.name not in _NOT_COUNTS)]
    # A scaled X beside the counts is common, and should not cost a pass.
    for each in (each for each in tried if source.counts is False or each is tried[-1] or not _is_centred(each)):
        found = survey(each, each.columns[:0], engine)
        if not (filled := found.n_values > 0).any():
            continue
        scale = read_scale(found)
        if source.conditions.n_cells is not None:
            # Means of cells give their sums back, but the number of cells is no size factor.
            scale = scale._replace(own_depth=True)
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
    if source.counts is False:
        raise ValueError("counts_layer=False compares the means of X, which is empty here. Leave it out.")
    way_out = (
        "Pseudobulks must be sums of counts, as sc.get.aggregate(adata, by, 'sum', layer='counts') makes them."
        if source.conditions.rows_are_samples
        else "Keep them before normalising, as adata.layers['counts']."
    )
    if any(each.name == "X" for each in tried):
        way_out += " Or pass counts_layer=False to compare the means of X, which allows for no difference in depth."
    names = listing(each.name for each in tried or source.expressions)
    raise ValueError(f"No counts were found, or could be recovered, in {names}. {way_out}")


def _is_centred(expression: Expression) -> bool:
    corner = expression.matrix[:_CORNER, :_CORNER]
    corner = corner.compute(scheduler="synchronous") if hasattr(corner, "compute") else corner
    return bool(np.any((corner.data if sparse.issparse(corner) else np.asarray(corner)) < 0))
