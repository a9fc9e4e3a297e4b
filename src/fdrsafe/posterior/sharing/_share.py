"""From the groups' own results to the joint ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..._decisions import SUMMARY_LEVEL
from ..._settings import Settings
from ..._stats import fdr_qvalues, tail_fdr
from ..._types import Floats, Mask
from ...engine import Engine, one_blas_thread
from ...fdr.ensemble import fdr_floor
from ...result import NOT_SHARED, Result, changed, without_range
from ._data import Alone, Data, side_by_side
from ._noise import null_pvalues, with_residuals
from ._posterior import Posterior, posterior
from ._prior import Prior, fit_prior
from ._tables import with_loadings

_GENES_A_TASK = 250
#: Chance has a try in each group, so a group's own odds of the null count that many times as large. With this many
#: discoveries of its own, they count as they are.
_CLEAR = 10
#: A gene with at most this fdr in its own group keeps it. Twice the list's level, which is a mean over the list.
_PLAIN = 2 * SUMMARY_LEVEL


def share(
    results: Sequence[Result], groups: Sequence[Alone | None], settings: Settings, engine: Engine
) -> list[Result]:
    """The results with `qvalue_alone` and `specificity`; joint for those that bring their evidence."""
    done = [
        changed(
            each,
            qvalue_alone=each.qvalue,
            specificity=np.full(len(each.fdr), np.nan),
            diagnostics=each.diagnostics | {"sharing": NOT_SHARED},
        )
        for each in results
    ]
    # By label, so that the order of the groups does not matter.
    sharing = {i: each for i in np.argsort([each.group for each in results]) if (each := groups[i]) is not None}
    if len(sharing) < 2:
        return done
    with one_blas_thread():
        data, rows = side_by_side([results[i] for i in sharing], list(sharing.values()))
        if any(each.residuals is None and not each.of_reference for each in sharing.values()):
            data = with_loadings(data, [results[i].group for i in sharing])
        data, of_residuals = with_residuals(data, [each.residuals for each in sharing.values()], rows)
        prior = fit_prior(data, of_residuals)
    tasks = [slice(start, start + _GENES_A_TASK) for start in range(0, len(data.z), _GENES_A_TASK)]
    parts = engine.map(_posterior, (prior, data, of_residuals, settings.min_effect), tasks, label="sharing")
    joint = np.concatenate(parts, axis=1)

    noise = special.softmax(np.log(prior.noise[data.level]) + of_residuals, axis=1)
    floor, has_errors = fdr_floor(null_pvalues(data, noise)), all(each.error is not None for each in sharing.values())
    by_itself = {index: _own_fdr(results[index], len(sharing)) for index in sharing}
    # What one group clearly shows is evidence against the null of all.
    floor = min(floor, *(each.min() for each in by_itself.values()))
    words = f"with {len(sharing) - 1} other group{'s' * (len(sharing) > 2)}"
    for column, (index, genes) in enumerate(zip(sharing, rows, strict=True)):
        own = Posterior(*joint[:, genes, column])
        if not has_errors:
            own = own._replace(effect=np.full(len(genes), np.nan), effect_sd=np.full(len(genes), np.nan))
        done[index] = _joint_result(done[index], own, floor, by_itself[index], words)
    return done


def _posterior(job: tuple[Prior, Data, Floats, float], genes: slice) -> Floats:
    prior, data, of_residuals, min_effect = job
    return np.array(posterior(prior, data.of(genes), of_residuals[genes], min_effect))


def _own_fdr(own: Result, n_groups: int) -> Floats:
    """What a group shows by itself, allowing for chance having had a try in each group."""
    fdr, factor = own.fdr[~np.isnan(own.fdr)], n_groups ** max(1 - own.n_discoveries / _CLEAR, 0)
    return factor * fdr / (factor * fdr + 1 - fdr)


def _restored(joint: Floats, own: Floats, listed: Mask) -> Floats:
    """How much to take off each joint fdr, so that the genes `listed` alone have no higher a mean than their `own`.

    If both models are right, those two means agree. A higher joint one shows that the joint model misfits this group,
    so the fdr moves towards the group's own, as far as is needed; and all the way for a gene that is plain by itself.
    """
    lost = np.maximum(joint - own, 0)
    excess, room = np.sort((joint - own)[listed]).sum(), np.sort(lost[listed]).sum()
    return lost * np.where(own <= _PLAIN, 1, excess / room if excess > 0 else 0)


def _joint_result(result: Result, joint: Posterior, floor: float, own: Floats, words: str) -> Result:
    tested, fdr = ~np.isnan(result.fdr), np.maximum(joint.fdr, floor)
    restored = _restored(fdr, own, result.qvalue[tested] <= SUMMARY_LEVEL)
    fdr = np.where(fdr - restored > 1 - 1e-12, 1, fdr - restored)
    # The chance that is given back comes with the group's own effect.
    gained = restored * np.nan_to_num(result.effect[tested]) / np.maximum(1 - result.fdr[tested], 1e-12)
    effect = (1 - floor) * joint.effect + gained
    arrays = np.full((7, len(tested)), np.nan)
    arrays[:, tested] = (
        *(fdr, tail_fdr(result.statistic[tested], fdr), fdr_qvalues(fdr)),
        *(fdr, effect, np.hypot(joint.effect_sd, floor * joint.effect)),
        (1 - fdr) * joint.stands_out,
    )
    names = ("fdr", "Fdr", "qvalue", "lfsr", "effect", "effect_sd", "specificity")
    columns: dict[str, Any] = dict(zip(names, arrays, strict=True))
    columns["large_in"] = np.zeros(len(tested), dtype=np.int64)
    columns["large_in"][tested] = joint.large_in
    # The other readings of the null are about the group alone.
    facts = without_range(result.diagnostics)
    return changed(result, pi0=float(np.sort(fdr).mean()), diagnostics=facts | {"sharing": words}, **columns)
