"""Checks on a finished estimate, as numbers to store and as warnings in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..._decisions import SUMMARY_LEVEL
from ..._settings import Settings
from ..._stats import two_sided_pvalues
from ..._types import Floats, Mask
from ...de import Evidence
from ...models import NORMAL_IQR
from .._strata import Strata
from ..generator import AdaptiveGenerator, Generator
from ..selection import Selection
from ._average import Ensemble

#: The fit is judged between these many widths of the null. Further out, the fdr is 0 whatever the fit.
_CORE, _FAR = 1.2, 6
#: The misfit that brings a warning. Where the null is known it cannot be what misfits, so more is allowed.
_MISFIT, _MISFIT_IF_KNOWN = 0.03, 0.1
_MISFIT_NOISE = 1.2
_DISAGREEMENT = 0.2
_WIDE = 1.18
_NARROW = 0.8
_FEW_NULLS = 0.1
#: A stratum stops short of the tails if this many of its tests should lie beyond its largest, even were all null.
_MISSING_FROM_TAILS = 10
_CALLED_FDR = 0.2
_LEVELS = np.linspace(0, 1, 200)
_CHECK = "Given the cells or a DeseqStats, fdrsafe.tl.check measures the error rate on your data."


def diagnose(
    evidence: Evidence,
    strata: Strata,
    generators: Sequence[Generator],
    selection: Selection,
    ensemble: Ensemble,
    settings: Settings,
) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics, and what to tell the user about them."""
    scale = float(strata.proportions @ np.array([generator.null.width for generator in generators]))
    excesses = np.array([_excess(s.values, g) for s, g in zip(strata.samples, generators, strict=True)])
    sizes = np.array([sample.size for sample in strata.samples])
    judged_weights, judged_tests = _judged(strata, ensemble.fdr)
    undecided = (ensemble.fdr < 0.8) & (ensemble.variance > 1e-4)
    disagreement = float(np.sqrt(np.sort(ensemble.variance[undecided]).mean())) if undecided.sum() >= 10 else 0.0
    diagnostics = {
        "calibration": evidence.how,
        "covariate": evidence.covariate_name or "none",
        "n_strata": len(generators),
        "null_mean": float(strata.proportions @ [generator.null.centre for generator in generators]),
        "null_scale": scale,
        "generator_misfit": float(judged_weights @ excesses),
        "disagreement": disagreement,
    } | evidence.facts

    cautions, allowed = [], _MISFIT_IF_KNOWN if evidence.prior.on_z_scale else _MISFIT
    if not len(selection.members):
        cautions.append(
            "Every model was dropped, which is usual for pure noise, so the fdr is 1 throughout. Report no "
            'discoveries; or look for weak signal with method="adaptive" and its default grid.'
        )
    if (has_dip := _has_dip(evidence.fitted[judged_tests], scale)) and not evidence.prior.may_dip:
        cautions.append(
            "The statistics dip at zero, where a null should peak. Either few tests are null, or tests with small "
            "effects were filtered out, or the test's null does not hold. The fdr is unreliable. Pass every tested "
            f"gene, with no filter on the effect, and put known batches in the design. {_CHECK}"
        )
    elif not has_dip and judged_weights @ (excesses - _MISFIT_NOISE / np.sqrt(sizes)) > allowed:
        cautions.append(
            "The generator fits the statistics badly, so its null may be wrong and the models were chosen on data "
            f"unlike yours. Pass every tested gene, and put known batches in the design. {_CHECK}"
        )
    if disagreement > _DISAGREEMENT:
        cautions.append(f"The selected models disagree about many tests. Rely on those with a small `fdr_sd`. {_CHECK}")
    if settings.adaptive and settings.null == "auto":
        diagnostics |= _other_counts(evidence, strata, generators, ensemble.fdr)
        diagnostics["largest_shift"] = max((generator.null.centre for generator in generators), key=abs)
        if not evidence.prior.on_z_scale:
            cautions += _about_the_scale(scale, ensemble.pi0)
    return diagnostics, cautions


def _judged(strata: Strata, fdr: Floats) -> tuple[Floats, Mask]:
    """The strata's weights and the tests by which the fit is judged.

    Genes with a count or two have few possible z, none of them near zero or far from it. No smooth density fits a
    stratum of those, and none needs to, as long as nothing in it is called.
    """
    largest = np.array([np.abs(sample.values).max() for sample in strata.samples])
    expected_beyond = 2 * special.ndtr(-largest) * [sample.size for sample in strata.samples]
    judged = (expected_beyond < _MISSING_FROM_TAILS) | [fdr[genes].min() <= _CALLED_FDR for genes in strata.genes]
    if judged.all() or not judged.any():
        return strata.proportions, np.ones(len(fdr), dtype=bool)
    return judged * strata.proportions / strata.proportions[judged].sum(), strata.blend(strata.in_pairs(judged)) >= 0.5


def _other_counts(evidence: Evidence, strata: Strata, generators: Sequence[Generator], fdr: Floats) -> dict[str, int]:
    """The discoveries if all departure from N(0, 1) is signal; and if the bulk of each stratum is null, by BH."""
    curves = [each.if_standard for each in generators if isinstance(each, AdaptiveGenerator)]
    (as_signal,) = strata.read(np.array([curves]), evidence.z)
    low, median, high = np.transpose([sample.quantile([0.25, 0.5, 0.75]) for sample in strata.samples])
    scale = np.maximum((high - low) / NORMAL_IQR, 1)
    standard = strata.blend((evidence.z - strata.in_pairs(median)) / strata.in_pairs(scale))
    levels = SUMMARY_LEVEL * np.arange(1, len(fdr) + 1)
    ours, signal = (int(np.sum(np.cumsum(np.sort(each)) <= levels)) for each in (fdr, as_signal))
    # Only p-values below the level can be on Benjamini and Hochberg's list.
    pvalues = np.sort(two_sided_pvalues(standard[np.abs(standard) >= -special.ndtri(SUMMARY_LEVEL / 2)]))
    batch = int(np.flatnonzero(pvalues <= levels[: len(pvalues)] / len(fdr)).max(initial=-1)) + 1
    # Both are rougher than the result, which lies between them.
    return {"n_if_signal": max(signal, ours), "n_if_batch": min(batch, ours)}


def _about_the_scale(scale: float, pi0: float) -> list[str]:
    """For statistics of unknown origin, which may not be z at all."""
    if scale > _WIDE:
        return [
            "The fitted null is much wider than N(0, 1). If the statistics are Student's t, pass `df`. If they are z "
            'and no batch is possible, null="theoretical" counts the extra width as signal.'
        ]
    if scale < _NARROW:
        return [
            "The fitted null is much narrower than N(0, 1), so the fdr is lower than the p-values suggest. Check that "
            'the statistics are z; null="theoretical" is the cautious choice.'
        ]
    if pi0 < _FEW_NULLS:
        return ['Hardly any test looks null. If the statistics are not on the z scale, pass `df`, or null="empirical".']
    return []


def _excess(values: Floats, generator: Generator) -> float:
    """The largest proportion of tests by which an interval outside the null's core exceeds the generator's.

    The core and all shortfalls are left out: statistics that are tamer than the generator's get a cautious answer.
    """
    edge = _CORE * generator.null.width
    points = np.sort(np.concatenate([values[(_LEVELS * (len(values) - 1)).astype(int)], [-edge, edge]]))
    points = points[np.abs(points) <= _FAR * generator.null.width]
    predicted = generator.cdf(points)
    before = values.searchsorted(points) / len(values) - predicted
    through = values.searchsorted(points, side="right") / len(values) - predicted
    sides = points <= -edge, points >= edge
    return max(float((through[side] - np.minimum.accumulate(before[side])).max(initial=0)) for side in sides)


def _has_dip(z: Floats, scale: float) -> bool:
    """Whether clearly fewer statistics lie around zero than in like intervals on both sides of it."""
    z = z[np.isfinite(z)]
    if np.count_nonzero(z == 0) > 0.05 * len(z):
        return False
    left, centre, right = np.diff([np.count_nonzero(z < scale * edge) for edge in (-1.2, -0.4, 0.4, 1.2)])
    flank = min(left, right)
    # A normal null has a third more in the centre, so even a modest shortfall is far from it.
    return bool(flank - centre > np.sqrt(flank + centre))
