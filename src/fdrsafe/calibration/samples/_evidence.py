"""From samples to z, and to what their residuals say of its null."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._stats import unsort
from ..._types import Floats
from ...sources import Design, Samples
from .._fold_changes import SideMeans
from .._prior import OWN_TEST, NullPrior
from ._linear import contrast_z, residual_variance
from ._response import cell_noise, size_factors, working_response
from ._sides import combine_sides, side_means

_START_DISPERSION = 0.1
_DISPERSIONS = (0.005, 2)
_DISPERSION_GENES = 300
#: The share of the rotations' spread in width that is left once the factors have been adjusted for.
_SPREAD_LEFT = 0.2


class Evidence(NamedTuple):
    """One value for each gene that was asked for."""

    z: Floats
    #: Without the adjustment for hidden factors.
    plain_z: Floats
    #: The mean normalised count, or the mean value.
    mean: Floats
    #: False for a gene that is the same in all samples.
    varies: np.ndarray
    prior: NullPrior
    #: Where the contrast has two sides.
    sides: SideMeans | None


def compare_samples(values: Floats, samples: Samples) -> Evidence:
    """Test samples × genes in each design, and combine the designs by their precision."""
    factors = samples.size_factors
    if factors is None:
        factors = size_factors(values) if samples.are_counts else np.ones(len(values))
    mean = (values / factors[:, None]).mean(axis=0) * np.exp(np.log(factors).mean())
    z, plain_z, precision = np.zeros((3, values.shape[1]))
    spreads, sides = [], []
    for design in samples.designs:
        varying = np.flatnonzero(np.ptp(values[design.rows], axis=0) > 0)
        if not varying.size:
            continue
        (own_z, own_plain_z, error, *own_sides), spread = _test(samples, values[:, varying], factors, design)
        sides.append((varying, error**-2, np.array(own_sides)))
        z[varying] += own_z / error
        plain_z[varying] += own_plain_z / error
        precision[varying] += error**-2
        spreads.append((np.median(error) ** -2, spread))
    weights, widths = np.array(spreads or [(1, 0)]).T
    wider = float(_SPREAD_LEFT * np.average(widths, weights=weights))
    scale = np.sqrt(np.where(precision > 0, precision, 1))
    means = None if samples.side is None else combine_sides(sides, precision)
    return Evidence(
        z / scale, plain_z / scale, mean, precision > 0, replace(OWN_TEST, departure=1.0, wider=wider), means
    )


def _test(samples: Samples, values: Floats, factors: Floats, design: Design) -> tuple[Floats, float]:
    """One design's z, plain z, error and rows of `side_means`, with the genes as given; and its spread of widths."""
    depth = (factors / np.exp(np.log(factors).mean()))[design.rows]
    values, factors, per_cell = values[design.rows], factors[design.rows], cell_noise(samples, design.rows)
    # Ties are broken by the values themselves, so that the order of the genes does not matter.
    order = np.lexsort((*values, (values / np.sqrt(factors[:, None])).sum(axis=0)))
    values = values[:, order]
    dispersion = _START_DISPERSION
    for _ in range(3 if samples.are_counts else 0):
        top = working_response(values[:, -_DISPERSION_GENES:], factors, dispersion, per_cell, are_counts=True)
        dispersion = float(np.clip(dispersion * residual_variance(top, design), *_DISPERSIONS))
    tested = contrast_z(working_response(values, factors, dispersion, per_cell, are_counts=samples.are_counts), design)
    columns = [tested.z, tested.plain_z, tested.error]
    if samples.side is not None:
        noise = per_cell + (dispersion if samples.are_counts else dispersion / 10)
        columns.extend(
            side_means(values, depth, noise, samples.side[design.rows], tested, are_counts=samples.are_counts)
        )
    return np.array([unsort(column, order) for column in columns]), tested.width_spread
