"""Turning the pipeline's working records into a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._settings import Settings
from .._stats import fdr_qvalues, tail_fdr
from .._types import Floats, Refusal
from ..de import Evidence
from ..fdr import Strata
from ..fdr.ensemble import Ensemble
from ..fdr.generator import Generator
from ..fdr.selection import Selection
from ..posterior.shrinkage import shrink
from ..read import Contrast, Reported
from ._curves import curves
from ._result import F_TEST, MEANS, Result, no_direction
from ._tables import Table


def assemble(
    comparison: Reported,
    evidence: Evidence,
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
    shrunken = shrink(evidence, strata, generators, ensemble.fdr, settings.min_effect)
    if settings.min_effect:
        ensemble = ensemble.with_wider_null(shrunken.small)
        # The other readings of the null are about a change of any size.
        diagnostics = without_range(diagnostics) | {"min_effect": settings.min_effect}
        if "detectable_effect" in diagnostics:
            diagnostics["detectable_effect"] += settings.min_effect
    statistic = comparison.statistic if evidence.statistic is None else expand(evidence.statistic)
    facts = _facts(comparison)
    return Result(
        **_names(comparison),
        method=settings.method,
        names=comparison.names,
        statistic=statistic,
        z=expand(evidence.z),
        covariate=None if evidence.covariate is None else expand(evidence.covariate),
        fdr=expand(ensemble.fdr),
        Fdr=expand(tail_fdr(statistic[tested], ensemble.fdr)),
        qvalue=expand(fdr_qvalues(ensemble.fdr)),
        fdr_sd=expand(ensemble.fdr_sd),
        pi0=ensemble.pi0,
        pi0_sd=ensemble.pi0_sd,
        grid=_grid_table(selection),
        generator=_generator_table(strata, generators),
        curves=curves(evidence, strata, generators, settings),
        diagnostics=diagnostics
        | {"group_pvalue": ensemble.group_pvalue}
        | {"effect": shrunken.how if evidence.signed else f"none, as {no_direction(facts)}"}
        | facts,
        warnings=(*comparison.cautions, *evidence.cautions, *cautions),
        reported=comparison.reported,
        lfsr=expand(shrunken.lfsr),
        effect=expand(shrunken.effect),
        effect_sd=expand(shrunken.effect_sd),
        ambient=evidence.ambient,
        **({} if evidence.means is None else dict(zip(MEANS, evidence.means.astype(np.float32), strict=True))),
    )


def without_range(diagnostics: dict[str, Any]) -> dict[str, Any]:
    """Without the counts of discoveries under other readings of the null."""
    return {name: value for name, value in diagnostics.items() if name not in ("n_if_signal", "n_if_batch")}


def without_estimate(comparison: Reported, refusal: Refusal, settings: Settings) -> Result:
    """NaN throughout, with the reason as its warning."""
    missing = np.full(len(comparison.statistic), np.nan)
    text, number = pd.Series(dtype=object), pd.Series(dtype=float)
    facts = {
        "calibration": "no estimate",
        "covariate": "none",
        "effect": "none",
        "null_mean": np.nan,
        "null_scale": np.nan,
    }
    return Result(
        **_names(comparison),
        method=settings.method,
        names=comparison.names,
        statistic=missing,
        z=missing,
        covariate=None,
        fdr=missing,
        Fdr=missing,
        qvalue=missing,
        fdr_sd=missing,
        pi0=np.nan,
        pi0_sd=np.nan,
        grid=pd.DataFrame(
            {"model": text, "family": text, "pi0": number, "loss": number, "weight": number, "reason": text}
        ),
        generator=pd.DataFrame(),
        curves=pd.DataFrame(),
        diagnostics=facts | refusal.facts | _facts(comparison),
        warnings=(f"There is no estimate. {refusal}",),
        reported=comparison.reported,
    )


def _names(comparison: Reported) -> dict[str, Any]:
    contrast = "" if comparison.contrast is None else comparison.contrast.name
    return {"group": comparison.group, "contrast": contrast, "cell_type": comparison.cell_type or ""}


def _facts(comparison: Reported) -> dict[str, Any]:
    """What the tables and plots need to know of the question."""
    facts = {"fold_change": comparison.fold_change_name, "signed": comparison.signed}
    if (contrast := comparison.contrast) is None or not contrast.variables:
        return facts
    kind, words = _described(contrast)
    return facts | {"signed": comparison.signed and contrast.signed, "contrast_kind": kind, "compared": words}


def _described(contrast: Contrast) -> tuple[str, str]:
    """Its kind, and what it compares, which a name of the user's does not say."""
    if not contrast.signed:
        return F_TEST, f"F test of {contrast.written}"
    if contrast.levels is None:
        return "interaction" if len(contrast.variables) > 1 else "slope", contrast.written
    sides = [
        [f"{value:.12g}" if isinstance(value, float) else str(value) for value in side] for side in contrast.levels
    ]
    parts = zip(contrast.variables, *sides, strict=True)
    return "conditions", ", ".join(f"{name}: {' vs '.join(dict.fromkeys(values))}" for name, *values in parts)


def _grid_table(selection: Selection) -> Any:
    weights = np.zeros(len(selection.grid))
    weights[selection.members] = selection.weights
    return Table({
        "model": [model.name for model in selection.grid],
        "family": [model.family for model in selection.grid],
        "pi0": selection.pi0,
        "loss": selection.losses,
        "weight": weights,
        "reason": selection.reasons.tolist(),
    })  # fmt: skip


def _generator_table(strata: Strata, generators: Sequence[Generator]) -> Any:
    rows = [
        {"stratum": index, "n_tests": sample.size, "covariate_min": low, "covariate_max": high} | record
        for index, (sample, (low, high)) in enumerate(zip(strata.samples, strata.ranges, strict=True))
        for record in generators[index].describe()
    ]
    return Table({name: [row[name] for row in rows] for name in rows[0]})
