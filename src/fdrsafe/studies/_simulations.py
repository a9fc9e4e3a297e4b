"""Statistics whose truth is known."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._settings import Seed
from .._types import Floats, Mask


@dataclass(frozen=True)
class Simulation:
    """Statistics with their truth. Real data with known labels can be one too."""

    #: The test statistics.
    statistics: Floats
    #: True for a test that is not null.
    non_null: Mask
    #: The true local fdr, where it is known.
    fdr: Floats | None = None
    #: Degrees of freedom of the statistics' t null; None for a normal one.
    df: float | None = None


class _Scenario(NamedTuple):
    pi0: float
    null: Any
    #: Weight and distribution of each part of the alternative.
    alternative: list[tuple[float, Any]]


def _uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def _two_normals(distance: float, scale: float) -> list[tuple[float, Any]]:
    return [(0.5, stats.norm(-distance, scale)), (0.5, stats.norm(distance, scale))]


_SCENARIOS = {
    "symmetric": _Scenario(0.8, stats.norm(), [(1 / 2, _uniform(-4, -1.33)), (1 / 2, _uniform(1.33, 4))]),
    "asymmetric": _Scenario(0.8, stats.norm(), [(1 / 3, _uniform(-6, -2.5)), (2 / 3, _uniform(1.5, 4.5))]),
    "wide": _Scenario(0.8, stats.norm(0.2, 1.3), _two_normals(4.5, 1.3)),
    "narrow": _Scenario(0.8, stats.norm(0, 0.7), _two_normals(2.5, 0.7)),
    "overlap": _Scenario(0.8, stats.norm(), [(1, stats.norm(0, 3))]),
    "dense": _Scenario(0.4, stats.norm(), _two_normals(4, 1.5)),
    "rare": _Scenario(0.98, stats.norm(), [(1, stats.norm(3.5, 1))]),
    "close": _Scenario(0.8, stats.norm(0, 0.7), [(1 / 2, _uniform(-4, -1.4)), (1 / 2, _uniform(1.4, 4))]),
    "null": _Scenario(1, stats.norm(), []),
}
#: The names that :func:`scenario` takes. The first two are the paper's.
SCENARIOS = tuple(_SCENARIOS)


def scenario(name: str, n_tests: int = 1000, *, rng: Seed = None) -> Simulation:
    """Independent statistics from one of the mixtures in `SCENARIOS`, with their true fdr."""
    if name not in _SCENARIOS:
        raise ValueError(f"There is no scenario {name!r}. The scenarios are {SCENARIOS}.")
    pi0, null, alternative = _SCENARIOS[name]
    generator = np.random.default_rng(rng)
    parts = [(pi0, null), *(((1 - pi0) * weight, part) for weight, part in alternative)]
    source = generator.choice(len(parts), n_tests, p=[weight for weight, _ in parts])
    statistics = np.empty(n_tests)
    for index, (_, part) in enumerate(parts):
        statistics[source == index] = part.rvs(np.count_nonzero(source == index), random_state=generator)
    densities = [weight * part.pdf(statistics) for weight, part in parts]
    return Simulation(statistics, source > 0, densities[0] / sum(densities))


def symmetric(n_tests: int = 1000, *, rng: Seed = None) -> Simulation:
    """The paper's first study: 80% N(0, 1), and the rest uniform on ±(1.33, 4)."""
    return scenario("symmetric", n_tests, rng=rng)


def asymmetric(n_tests: int = 1000, *, rng: Seed = None) -> Simulation:
    """The paper's second study: 80% N(0, 1), and the rest ⅓ U(−6, −2.5) and ⅔ U(1.5, 4.5)."""
    return scenario("asymmetric", n_tests, rng=rng)


def correlated(expression: ArrayLike, *, n_per_group: int = 10, pi0: float = 0.8, rng: Seed = None) -> Simulation:
    """The paper's third study: t statistics of two groups drawn with the covariance of real expression.

    A non-null gene's mean moves by N(2, 0.5²), upwards for 80% of them. The true fdr is not known.

    Parameters
    ----------
    expression
        Samples × genes, on a log scale. The paper uses the most variable probes of TCGA's ovarian tumours.
    n_per_group
        Samples drawn for each group.
    pi0
        The chance that a gene is null.
    rng
        A seed or a generator.
    """
    matrix = np.asarray(expression, dtype=float)
    if matrix.ndim != 2 or len(matrix) < 2 or not np.isfinite(matrix).all():
        raise ValueError("`expression` must be a finite matrix of samples × genes, with at least two samples.")
    generator = np.random.default_rng(rng)
    n_samples, n_genes = matrix.shape
    # Normal combinations of the centred samples have exactly their covariance, even where that is singular.
    factor = (matrix - matrix.mean(axis=0)) / np.sqrt(n_samples - 1)
    first, second = generator.normal(size=(2, n_per_group, n_samples)) @ factor
    non_null = np.asarray(generator.random(n_genes) >= pi0)
    second += non_null * generator.choice([-1, 1], n_genes, p=[0.2, 0.8]) * generator.normal(2, 0.5, n_genes)
    return Simulation(stats.ttest_ind(second, first, equal_var=False).statistic, non_null, df=2 * n_per_group - 2)
