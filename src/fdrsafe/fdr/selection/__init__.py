"""Step 2: fit the grid, score it on synthetic sets, and keep the best models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._settings import Settings, Stream
from ..._types import Floats, Ints
from ...de import Evidence
from ...engine import Engine
from ...models import GridFits, Model, adaptive_grid, paper_grid
from .._strata import Strata
from ..generator import Generator
from ._scoring import score

__all__ = ["Selection", "select"]

#: Differences in mean squared error below this are smaller than the generator's own error.
_LOSS_FLOOR = 2e-4
_TAKEN_OFF = 0.9


@dataclass(frozen=True)
class Selection:
    """The grid's fits to the observed statistics, and the verdict on each model."""

    grid: Sequence[Model]
    fits: GridFits
    #: Over all strata.
    pi0: Floats
    losses: Floats
    #: Why each model was dropped; empty for the candidates.
    reasons: np.ndarray
    #: The chosen models, best first.
    members: Ints
    weights: Floats


def select(
    evidence: Evidence, strata: Strata, generators: Sequence[Generator], settings: Settings, engine: Engine
) -> Selection:
    """Choose the ensemble's members and their weights."""
    grid = settings.grid or _default_grid(evidence, settings)
    fits = GridFits(
        grid, [sample.with_null(each.null) for sample, each in zip(strata.samples, generators, strict=True)]
    )
    pi0 = strata.proportions @ fits.pi0
    reasons = np.array([next(filter(None, failures), "") for failures in fits.failure.T], dtype=object)

    def drop(which: np.ndarray, reason: str) -> None:
        reasons[which & (reasons == "")] = reason

    if settings.drop_pi0_1:
        drop(pi0 >= 1, "pi0 is 1 or more")
    else:
        drop(pi0 > 1 + 1e-9, "pi0 is above 1")

    losses = np.full(len(grid), np.nan)
    candidates = np.flatnonzero(reasons == "")
    if settings.n_synthetic == 0 or not candidates.size:
        members = settings.rng(Stream.RANDOM_MEMBERS).permutation(candidates)[: settings.ensemble_size]
        return Selection(grid, fits, pi0, losses, reasons, members, np.ones(len(members)) / max(len(members), 1))

    losses[candidates] = score([grid[i] for i in candidates], generators, strata, evidence.to_pvalues, settings, engine)
    drop(np.isnan(losses), "it failed on every synthetic set")
    if settings.adaptive:
        drop(_is_duplicate(pi0, losses), "it gives the same fit as an earlier model")
    candidates = np.flatnonzero(reasons == "")
    ranked = candidates[np.argsort(losses[candidates], kind="stable")]
    members = ranked[: settings.ensemble_size]
    weights = _relative_weights(losses[ranked], len(members)) if settings.adaptive else _paper_weights(losses[members])
    return Selection(grid, fits, pi0, losses, reasons, members, weights / weights.sum())


def _default_grid(evidence: Evidence, settings: Settings) -> list[Model]:
    if not settings.adaptive:
        return paper_grid()
    # A model with a width of its own would overrule a null that is known.
    is_known = not evidence.prior.as_asked(settings.null).wider
    return [model for model in adaptive_grid() if model.params["width"] == 1 or not is_known]


def _is_duplicate(pi0: Floats, losses: Floats) -> np.ndarray:
    same = (np.abs(pi0 - pi0[:, None]) <= 1e-5) & (
        np.abs(losses - losses[:, None]) <= 1e-12 + 1e-3 * abs(losses[:, None])
    )
    return np.asarray(np.tril(same, k=-1).any(axis=1))


def _paper_weights(losses: Floats) -> Floats:
    if not np.all(losses < 1):
        raise ValueError('method="paper" weights models by 1 - loss, so `loss` must stay below 1. Rescale it.')
    return 1 - losses


def _relative_weights(losses: Floats, count: int) -> Floats:
    """``1 / (loss + floor)`` for the first `count`: the paper's ``1 − loss`` is alike for good and poor models.

    Most of the runner-up's is taken off each, so that it hardly matters which of two close models gets the last place.
    """
    if np.any(losses < 0):
        raise ValueError(
            'method="adaptive" weights models by the inverse of their loss, so `loss` must not be negative.'
        )
    weights = 1 / (losses + _LOSS_FLOOR)
    return weights[:count] - _TAKEN_OFF * weights[count:].max(initial=0)
