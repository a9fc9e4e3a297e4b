"""Scoring models on synthetic sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._settings import Settings, Stream
from ..._types import Floats, PValueFunction
from ...engine import Engine
from ...models import GridFits, Model, Statistics
from .._strata import Strata
from ..generator import Generator

#: Synthetic sets go into one task, and one set of array operations, up to this many statistics.
_TASK_SIZE = 60_000


class _Job(NamedTuple):
    grid: Sequence[Model]
    generators: Sequence[Generator]
    to_pvalues: PValueFunction
    settings: Settings


class _Set(NamedTuple):
    stratum: int
    number: int
    size: int


def score(
    grid: Sequence[Model],
    generators: Sequence[Generator],
    strata: Strata,
    to_pvalues: PValueFunction,
    settings: Settings,
    engine: Engine,
) -> Floats:
    """Each model's mean loss over the synthetic sets on which it ran; NaN if it ran on none.

    The sets are divided evenly between the strata.
    """
    each = -(-settings.n_synthetic // len(generators))
    sets = [
        _Set(stratum, number, settings.synthetic_size or sample.size)
        for stratum, sample in enumerate(strata.samples)
        for number in range(each)
    ]
    step = max(_TASK_SIZE // max(one.size for one in sets), 1)
    tasks = [sets[start : start + step] for start in range(0, len(sets), step)]
    losses = np.concatenate(
        engine.map(_score_sets, _Job(grid, generators, to_pvalues, settings), tasks, label="scoring")
    )
    ran = np.isfinite(losses)
    with np.errstate(invalid="ignore"):
        return np.where(ran, losses, 0).sum(axis=0) / ran.sum(axis=0)


def _score_sets(job: _Job, sets: Sequence[_Set]) -> Floats:
    samples, truths = [], []
    for stratum, number, size in sets:
        generator = job.generators[stratum]
        values, truth = generator.draw(size, job.settings.rng(Stream.SYNTHETIC, stratum, number))
        samples.append(Statistics(values, job.to_pvalues, generator.null))
        truths.append(truth)
    return GridFits(job.grid, samples).losses(truths, job.settings.loss)
