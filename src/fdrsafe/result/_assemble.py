"""Turning the pipeline's working records into a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._settings import Settings
from .._stats import fdr_qvalues, tail_fdr
from .._types import Floats
from ..calibration import Calibrated, Strata
from ..ensemble import Ensemble
from ..generator import Generator
from ..models import Model
from ..models._model import GridFits
from ..models._sample import Sample
from ..selection import Selection
from ..sources import Comparison
from ._result import Result

_DEFAULT_MODELS = tuple(Model(family) for family in ("locfdr", "fdrtool", "qvalue"))
_CURVE_POINTS = 241


def assemble(
    comparison: Comparison,
    calibrated: Calibrated,
    strata: Strata,
    generators: Sequence[Generator],
    selection: Selection,
    ensemble: Ensemble,
    diagnosis: tuple[dict[str, Any], list[str]],
    settings: Settings,
) -> Result:
    """Add the tail averages and the tables, and give the untested genes their NaN."""
    tested = comparison.tested

    def expand(values: Floats) -> Floats:
        expanded = np.full(len(comparison.statistic), np.nan)
        expanded[tested] = values
        return expanded

    diagnostics, cautions = diagnosis
    return Result(
        group=comparison.group,
        method=settings.method,
        names=comparison.names,
        statistic=comparison.statistic,
        z=expand(calibrated.z),
        covariate=None if calibrated.covariate is None else expand(calibrated.covariate),
        fdr=expand(ensemble.fdr),
        Fdr=expand(tail_fdr(comparison.statistic[tested], ensemble.fdr)),
        qvalue=expand(fdr_qvalues(ensemble.fdr)),
        fdr_sd=expand(ensemble.fdr_sd),
        pi0=ensemble.pi0,
        pi0_sd=ensemble.pi0_sd,
        grid=_grid_table(selection),
        generator=_generator_table(strata, generators),
        curves=_curves(calibrated, strata, generators),
        diagnostics=diagnostics | {"fold_change": comparison.fold_change_name, "signed": comparison.signed},
        warnings=(*comparison.cautions, *calibrated.cautions, *cautions),
        reported=comparison.reported,
    )


def _grid_table(selection: Selection) -> pd.DataFrame:
    weights = np.zeros(len(selection.grid))
    weights[selection.members] = selection.weights
    return pd.DataFrame({
        "model": [model.name for model in selection.grid],
        "family": [model.family for model in selection.grid],
        "pi0": selection.pi0,
        "loss": selection.losses,
        "weight": weights,
        "reason": selection.reasons.tolist(),
    })  # fmt: skip


def _generator_table(strata: Strata, generators: Sequence[Generator]) -> pd.DataFrame:
    return pd.DataFrame([
        {"stratum": index, "n_tests": sample.size, "covariate_min": low, "covariate_max": high} | record
        for index, (sample, (low, high)) in enumerate(zip(strata.samples, strata.ranges, strict=True))
        for record in generators[index].describe()
    ])  # fmt: skip


def _curves(calibrated: Calibrated, strata: Strata, generators: Sequence[Generator]) -> pd.DataFrame:
    """What the plots need besides the tests themselves, so that they never fit anything."""
    fitted = calibrated.fitted
    pooled = strata.samples[0] if len(generators) == 1 else Sample(np.sort(fitted[np.isfinite(fitted)]))
    unit = 2 * max(generator.null_scale for generator in generators)
    z = unit * np.sinh(np.linspace(*np.arcsinh(pooled.values[[0, -1]] / unit), _CURVE_POINTS))
    null, total, cdf = np.tensordot(strata.shares, [(*each.densities(z), each.cdf(z)) for each in generators], axes=1)
    curves = {"z": z, "null_density": null, "density": total, "cdf": cdf}
    curves["observed_cdf"] = np.searchsorted(pooled.values, z, side="right") / pooled.size
    defaults = GridFits(_DEFAULT_MODELS, [pooled])
    for index, (model, failure) in enumerate(zip(_DEFAULT_MODELS, defaults.failure[0], strict=True)):
        curves[model.family] = (
            np.full(len(z), np.nan) if failure else np.interp(z, pooled.values, defaults.fdr(0, index))
        )
    return pd.DataFrame(curves)
