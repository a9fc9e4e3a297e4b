"""What the plots need besides the tests themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._settings import Settings, Stream
from .._stats import two_sided_pvalues
from .._types import Floats, Mask
from ..de import Evidence
from ..fdr import Strata
from ..fdr.generator import Generator
from ..models import Statistics, sorted_quantile
from ._tables import Table, with_peers

_POINTS = 181
_MAX_SYNTHETIC = 100_000


def curves(evidence: Evidence, strata: Strata, generators: Sequence[Generator], settings: Settings) -> Any:
    """Densities and fdr curves along evenly spaced `z`, beside observed and synthetic quantiles at the same levels."""
    fitted = evidence.fitted
    pooled = strata.samples[0] if len(generators) == 1 else Statistics(np.sort(fitted[np.isfinite(fitted)]))
    z = np.linspace(*_display_range(pooled), _POINTS)
    shares = _fitted_shares(strata, np.isfinite(fitted))
    null, total = np.tensordot(shares, [generator.densities(z) for generator in generators], axes=1)
    below = np.searchsorted(pooled.values, z, side="right")
    below[0] = np.searchsorted(pooled.values, z[0])
    columns: dict[str, Any] = {
        "z": z,
        "n_below": below,
        "n_fitted": np.full(_POINTS, pooled.size),
        "null_density": null,
        "density": total,
    }

    synthetic = _synthetic(shares, generators, min(pooled.size, _MAX_SYNTHETIC), settings)
    levels = special.ndtr(np.linspace(1, -1, _POINTS) * special.ndtri(0.5 / len(synthetic)))
    columns |= {"observed_quantile": pooled.quantile(levels), "synthetic_quantile": sorted_quantile(synthetic, levels)}
    if len(generators) == 1 and evidence.to_pvalues is not two_sided_pvalues:
        # A function is not stored, so these cannot wait until they are plotted.
        return Table(with_peers(columns, pooled))
    return Table(columns, pooled.values.astype(np.float32))


def _fitted_shares(strata: Strata, fitted: Mask) -> Floats:
    """Each stratum's share of the tests that are drawn. Genes too faint to be fitted can be most of the lowest."""
    if fitted.all():
        return strata.proportions
    pairs = zip(strata.genes, strata.weights, strict=True)
    totals = np.array([np.sort(weights[fitted[genes]]).sum() for genes, weights in pairs])
    return totals / totals.sum()


def _display_range(sample: Statistics) -> tuple[float, float]:
    """The core and the near tails: a few extreme statistics must not squeeze the rest into one bin."""
    low, inner_low, inner_high, high = sample.quantile([0.002, 0.05, 0.95, 0.998])
    unit = min(sample.robust_scale or np.inf, (inner_high - inner_low) / 3.3 or 1)
    left, right = np.clip([-low, high], 6 * unit, 15 * unit)
    return max(-left, min(sample.values[0], -unit)), min(right, max(sample.values[-1], unit))


def _synthetic(shares: Floats, generators: Sequence[Generator], size: int, settings: Settings) -> Floats:
    rng = settings.rng(Stream.DISPLAY)
    parts = [each.draw(int(np.ceil(size * share)), rng)[0] for share, each in zip(shares, generators, strict=True)]
    return np.sort(np.concatenate(parts))
