"""Step 1: fit a distribution to the statistics, to draw synthetic sets whose true fdr is known."""

from ..._settings import Settings
from ...de import Evidence
from .._strata import Strata
from ._adaptive import AdaptiveGenerator
from ._nonlocal import NonlocalGenerator

__all__ = ["AdaptiveGenerator", "Generator", "NonlocalGenerator", "fit_generators"]

#: Both have a `null`, `densities` (π0 f0 and f), a `cdf`, `draw` (sorted statistics and their fdr) and `describe`.
Generator = AdaptiveGenerator | NonlocalGenerator


def fit_generators(evidence: Evidence, strata: Strata, settings: Settings) -> list[Generator]:
    """One generator for each stratum."""
    if not settings.adaptive:
        return [NonlocalGenerator.fit(sample.values, symmetric=settings.symmetric) for sample in strata.samples]
    prior = evidence.prior.as_asked(settings.null).in_strata(len(strata.genes))
    return [*AdaptiveGenerator.fit_all(strata.samples, prior, symmetric=settings.symmetric)]
