"""The nulls that a prior allows, as a grid of centres and widths."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints, Mask
from ...de import NullPrior

#: Steps of the log width.
_STEP = 0.05
#: The grid reaches this many of the prior's standard deviations.
_REACH = 3.5
#: The standard error of a mode, times the root of the number of tests.
_MODE_ERROR = 1.3
_NEGLIGIBLE = 1e-9


class Nulls(NamedTuple):
    """One element a null. The first has centre 0 and width 1."""

    centre: Floats
    width: Floats
    #: Whether it may have narrower parts, which are fitted with the effects.
    peaked: Mask
    log_prior: Floats

    @property
    def without_peak(self) -> Ints:
        """For each null, the first with its centre and width, which has no peak."""
        return np.argmax((self.centre == self.centre[:, None]) & (self.width == self.width[:, None]), axis=1)


def allowed_nulls(values: Floats, prior: NullPrior) -> Nulls:
    """The grid for one stratum's sorted statistics, without the nulls that they plainly rule out."""
    if not prior.departure:
        return Nulls(np.zeros(1), np.ones(1), np.zeros(1, dtype=bool), np.zeros(1))
    median = float(values[len(values) // 2])
    spread = max(float(np.median(np.abs(values - median))) / 0.6745, 0.2)
    widths, width_mass = _widths(spread, prior)
    mode = _mode(values, median, min(spread, 1.3)) if prior.shifted else 0.0
    error = _MODE_ERROR / np.sqrt(min(len(values), prior.effective_tests))
    shifted, shifted_mass = _centre(mode, error, prior.shift)
    centres = {0.0: 1 - prior.shifted}
    centres[shifted] = centres.get(shifted, 0) + shifted_mass * prior.shifted

    masses = defaultdict(float, {(0.0, 1.0): _NEGLIGIBLE**3})
    masses[0.0, 1.0] += 1 - prior.departure
    for centre, centre_mass in centres.items():
        for width, mass in zip(widths.tolist(), prior.departure * centre_mass * width_mass, strict=True):
            masses[centre, width] += mass
    rows = [(*place, 0, mass) for place, mass in masses.items()]
    # A peak already stands for narrow tests.
    rows += [(centre, width, 1, prior.peaked * mass) for centre, width, _, mass in rows if width >= 1]
    centre_of, width_of, peaked, mass_of = np.array([row for row in rows if row[-1] > 0]).T
    return Nulls(centre_of, width_of, peaked > 0, np.log(mass_of))


def _widths(spread: float, prior: NullPrior) -> tuple[Floats, Floats]:
    """Widths and their prior mass. Signal only adds spread, so no null is much wider than the statistics."""
    steps = np.arange(-round(_REACH * prior.narrower / _STEP), round(_REACH * prior.wider / _STEP) + 1)
    logs = _STEP * steps
    mass = np.exp(-0.5 * (logs / np.maximum(np.where(logs < 0, prior.narrower, prior.wider), _NEGLIGIBLE)) ** 2)
    kept = (logs >= min(np.log(spread), 0) - 0.6) & (logs <= max(np.log(spread) + 0.1, 0))
    return np.exp(logs[kept]), mass[kept] / mass.sum()


def _mode(values: Floats, start: float, bandwidth: float) -> float:
    """The peak of a kernel density, by mean shift from `start`."""
    values = values[:: len(values) // 5000 + 1]
    mode = start
    for _ in range(12):
        weights = np.exp(np.maximum(np.square(values - mode) * (-0.5 / bandwidth**2), -600))
        mode = float(weights @ values / weights.sum())
    return mode


def _centre(mode: float, error: float, scale: float) -> tuple[float, float]:
    """The best centre under a prior N(0, scale²), and that prior's mass in Laplace's approximation."""
    variance = scale**2 + error**2
    centre = float(np.clip(mode * scale**2 / variance, -_REACH * scale, _REACH * scale))
    mass = error / np.sqrt(variance)
    # A centre within the noise of zero is zero, which saves its fits.
    return (0.0, mass) if abs(centre) < error / 2 else (centre, mass * np.exp(-0.5 * (centre / scale) ** 2))
