"""A second pass that sums cells, or picks some out."""

import numpy as np
from scipy import sparse

from ..._types import Floats, Ints
from ...engine import Chunk, Engine
from ...sources import Expression
from .._rows import ByLabel, add_up
from ._scale import Scale


def sum_cells(
    expression: Expression, scale: Scale | None, units: Ints, engine: Engine, *, with_squares: bool = False
) -> sparse.csr_array:
    """Units × all columns: the counts, or without a `scale` the stored values. `units` has each cell's, or -1.

    The sums of their squares follow as further columns.
    """
    job = (units, int(units.max()) + 1, scale, with_squares)
    return sparse.csr_array(engine.compute(engine.fold(_sum, job, expression.matrix, add_up), label="summing"))


def read_rows(expression: Expression, scale: Scale | None, cells: Ints) -> sparse.csr_array:
    """The same for single cells."""
    units = np.full(expression.matrix.shape[0], -1)
    units[cells] = np.arange(len(cells))
    return sum_cells(expression, scale, units, Engine())


def _sum(job: tuple[Ints, int, Scale | None, bool], chunk: Chunk) -> Floats | sparse.csr_array:
    units, n_units, scale, with_squares = job
    ordered = ByLabel(chunk.values if scale is None else scale.counts(chunk), units[chunk.rows], n_units)
    sums = ordered.sums(values := ordered.values.data.astype(float))
    if not with_squares:
        return sums
    both = [sums, ordered.sums(values**2)]
    return sparse.hstack(both, format="csr") if sparse.issparse(sums) else np.hstack(both)
