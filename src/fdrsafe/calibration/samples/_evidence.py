"""From samples to z, and to what their residuals say of its null."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._stats import unsort
from ..._types import Floats, Ints
from ...sources import Design, Samples
from .._prior import SAMPLES, NullPrior
from ._linear import Tested, contrast_z, residual_variance
from ._response import Response, respond, size_factors

_START_DISPERSION = 0.1
_DISPERSIONS = (0.005, 2)
_DISPERSION_GENES = 300
#: The share of the rotations' spread in width that is left once the factors have been adjusted for.
_SPREAD_LEFT = 0.55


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


def weigh(samples: Samples, genes: Ints) -> Evidence:
    """Test these genes in each design, and combine the designs by their precision."""
    values = samples.values[:, genes]
    factors = np.ones(len(values))
    if samples.are_counts:
        factors = size_factors(values) if samples.size_factors is None else samples.size_factors
    mean = (values / factors[:, None]).mean(axis=0) * np.exp(np.log(factors).mean())
    z, plain_z, precision = np.zeros((3, len(genes)))
    spreads = []
    for design in samples.designs:
        varying = np.flatnonzero(np.ptp(values[design.rows], axis=0) > 0)
        if not varying.size:
            continue
        tested = _test(samples, values[:, varying], factors, design)
        z[varying] += tested.z / tested.error
        plain_z[varying] += tested.plain_z / tested.error
        precision[varying] += tested.error**-2
        spreads.append((np.median(tested.error) ** -2, tested.width_spread))
    weights, spread = np.array(spreads or [(1, 0)]).T
    wider = float(np.hypot(SAMPLES.wider, _SPREAD_LEFT * np.average(spread, weights=weights)))
    scale = np.sqrt(np.where(precision > 0, precision, 1))
    return Evidence(z / scale, plain_z / scale, mean, precision > 0, replace(SAMPLES, wider=wider))


def _test(samples: Samples, values: Floats, factors: Floats, design: Design) -> Tested:
    """One design's test, with the genes in the order given."""
    used = values[design.rows] / factors[design.rows, None]
    # Ties are broken by the values themselves, so that the order of the genes does not matter.
    order = np.lexsort((*used[:3], (np.sqrt(factors[design.rows, None]) * used).sum(axis=0)))
    values = values[:, order]

    def response(dispersion: float, genes: slice = slice(None)) -> Response:
        return respond(samples, values[:, genes], factors, design.rows, dispersion)

    dispersion = _START_DISPERSION
    for _ in range(3 if samples.are_counts else 0):
        excess = residual_variance(response(dispersion, slice(-_DISPERSION_GENES, None)), design)
        dispersion = float(np.clip(dispersion * excess, *_DISPERSIONS))
    z, plain_z, error, width_spread = contrast_z(response(dispersion), design)
    return Tested(unsort(z, order), unsort(plain_z, order), unsort(error, order), width_spread)
