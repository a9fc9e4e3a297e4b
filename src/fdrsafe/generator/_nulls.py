"""The nulls that a prior allows, as a grid of centres, widths and shapes."""

from typing import NamedTuple

import numpy as np

from .._effects import KNOTS, normal
from .._types import Floats, Ints
from ..calibration import NullPrior

SHAPES = ("normal", "heavy", "peaked")
NORMAL, HEAVY, PEAKED = range(3)
#: A heavy null has this share in a part twice as wide.
_HEAVY_SHARE = 0.08
#: Steps of the log width.
_STEP = 0.05
_REACH = 3.5
#: The standard error of a mode, times the root of the number of tests.
_MODE_ERROR = 1.3
_NEGLIGIBLE = 1e-9


class Nulls(NamedTuple):
    """One element a null. The first is N(0, 1)."""

    centre: Floats
    width: Floats
    shape: Ints
    log_prior: Floats

    @property
    def densities(self) -> Floats:
        """In each null's own units, along the knots. A peaked null's narrower parts are fitted later."""
        heavy = _HEAVY_SHARE * (self.shape == HEAVY)[:, None]
        return (1 - heavy) * normal(KNOTS) + heavy * normal(KNOTS, 0, 2)


def allowed_nulls(values: Floats, prior: NullPrior) -> Nulls:
    """The grid for one stratum's sorted statistics, without the nulls that they plainly rule out."""
    median = float(values[len(values) // 2])
    spread = max(float(np.median(np.abs(values - median))) / 0.6745, 0.2)
    widths, width_mass = _widths(spread, prior)
    mode = _mode(values, median, min(spread, 1.3))
    error = _MODE_ERROR / np.sqrt(min(len(values), prior.independent))
    drifted, drifted_mass = _centre(mode, error, float(prior.drift))
    shifted, shifted_mass = _centre(mode, error, float(np.hypot(prior.drift, prior.shift)))
    centres = {drifted: drifted_mass * (1 - prior.shifted)}
    centres[shifted] = centres.get(shifted, 0) + shifted_mass * prior.shifted

    masses = {(0.0, 1.0, NORMAL): _NEGLIGIBLE**3}

    def add(centre: float, width: float, shape: int, mass: float) -> None:
        if mass > 0:
            masses[centre, width, shape] = masses.get((centre, width, shape), 0) + mass

    for shape, odds in ((NORMAL, 1), (PEAKED, prior.peaked)):
        add(drifted, 1.0, shape, odds * (1 - prior.doubt) * drifted_mass)
    for centre, centre_mass in centres.items():
        for width, mass in zip(widths.tolist(), prior.doubt * centre_mass * width_mass, strict=True):
            add(centre, width, NORMAL, mass)
            # A batch that gives heavy tails does not narrow the core, and a peak already stands for narrow tests.
            add(centre, width, HEAVY, mass * prior.heavy * (width >= 1))
            add(centre, width, PEAKED, mass * prior.peaked * (width >= 1))
    centre_of, width_of, shape_of = np.array(list(masses)).T
    return Nulls(centre_of, width_of, shape_of.astype(np.intp), np.log(list(masses.values())))


def _widths(spread: float, prior: NullPrior) -> tuple[Floats, Floats]:
    """Widths and their prior mass. Signal only adds spread, so no null is much wider than the statistics."""
    steps = np.arange(-round(_REACH * prior.narrower / _STEP), round(_REACH * float(prior.wider) / _STEP) + 1)
    logs = _STEP * steps
    mass = np.exp(-0.5 * (logs / np.maximum(np.where(logs < 0, prior.narrower, prior.wider), _NEGLIGIBLE)) ** 2)
    kept = (logs >= min(np.log(spread), 0) - 0.6) & (logs <= max(np.log(spread) + 0.1, 0))
    return np.exp(logs[kept]), mass[kept] / mass.sum()


def _mode(values: Floats, start: float, bandwidth: float) -> float:
    """The peak of a kernel density, by mean shift from `start`."""
    values = values[:: len(values) // 5000 + 1]
    mode = start
    for _ in range(12):
        weights = np.exp(np.maximum(-0.5 * ((values - mode) / bandwidth) ** 2, -600))
        mode = float(weights @ values / weights.sum())
    return mode


def _centre(mode: float, error: float, scale: float) -> tuple[float, float]:
    """The best centre under a prior N(0, scale²), and the mass that stands for that prior in Laplace's approximation."""
    variance = scale**2 + error**2
    centre = mode * scale**2 / variance
    mass = error / np.sqrt(variance)
    # A centre within the noise of zero is zero, which saves its fits.
    return (0.0, mass) if abs(centre) < error / 2 else (centre, mass * np.exp(-0.5 * (centre / scale) ** 2))
