"""Noticing libraries that were made from one sample."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from ..._messages import listing
from ..._types import Floats, Ints
from ...read import Samples, with_units
from ._response import size_factors

_TOP_GENES = 500
#: Twins differ by at most this many times what counting explains, and by at most this share of what others do.
_COUNTING, _SHARE = 3, 0.2


def with_twins_joined(counts: Floats, samples: Samples) -> tuple[Samples, tuple[str, ...]]:
    """Take near-identical samples of one condition for one unit, unless the user has said what the units are."""
    design = samples.design
    if samples.groupings is None or samples.condition is None:
        return samples, ()
    unit = _twins(counts[design.rows], samples.condition)
    if unit.max() + 1 == len(unit):
        return samples, ()
    twins = np.flatnonzero(unit == np.bincount(unit).argmax())
    named = listing([samples.names[row] for row in design.rows[twins]] if samples.names else twins, 3)
    columns = [
        name for name, codes in samples.groupings.items() if np.array_equal(_first_alike(codes), _first_alike(unit))
    ]
    way_out = f"Pass sample_key={columns[0]!r}" if columns else "Pass the column of their donors as `sample_key`"
    caution = (
        f"Some samples are near-identical, as two libraries of one sample are ({named}). Each such set was taken for "
        f"one replicate, which `padj` does not do. {way_out}; or sample_key=False if they are independent."
    )
    return replace(samples, design=with_units(design, unit, samples.condition)), (caution,)


def _twins(counts: Floats, condition: Ints) -> Ints:
    """The same number for samples that are twins."""
    factors = size_factors(counts)
    shares = counts / factors[:, None]
    level = shares.mean(axis=0)
    top = level >= max(np.sort(level)[-_TOP_GENES:][0], 1e-300)
    scaled = shares[:, top] / np.sqrt(level[top])
    products = scaled @ scaled.T / max(int(top.sum()), 1)
    lengths = np.diag(products)
    distance, counting = lengths + lengths[:, None] - 2 * products, 1 / factors + 1 / factors[:, None]
    alike = (condition == condition[:, None]) & ~np.eye(len(counts), dtype=bool)
    usual = np.median(distance[alike]) if alike.any() else 0
    near = distance < np.minimum(_COUNTING * counting, _SHARE * usual)
    return csgraph.connected_components(alike & near, directed=False)[1]


def _first_alike(codes: Ints) -> Ints:
    """Equal for two numberings of one partition."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first[inverse]
