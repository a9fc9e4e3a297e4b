"""The paper's rules for turning an fdr into a list."""

import numpy as np

from ._stats import fdr_qvalues
from ._types import Floats, Mask

#: The q-value at or below which a test counts as a discovery in summaries.
SUMMARY_LEVEL = 0.05
_DEFAULT_CUTOFFS = {"local": 0.2, "global": SUMMARY_LEVEL}


def discoveries(fdr: Floats, *, rule: str, cutoff: float | None, pi0: float) -> Mask:
    """Which tests a rule calls non-null. Those with NaN never are."""
    tested = ~np.isnan(fdr)
    if rule == "pi0":
        if cutoff is not None:
            raise ValueError('rule="pi0" finds its own cutoff, so it takes none.')
        # Under half a test is none, and an fdr of 1 is no discovery even where the quantile lands on it.
        any_expected = (1 - pi0) * tested.sum() >= 0.5
        return (
            (fdr <= np.quantile(fdr[tested], 1 - pi0)) & (fdr < 1) if any_expected else np.zeros(len(fdr), dtype=bool)
        )
    if rule not in _DEFAULT_CUTOFFS:
        raise ValueError(f"`rule` must be 'local', 'global' or 'pi0', not {rule!r}.")
    cutoff = _DEFAULT_CUTOFFS[rule] if cutoff is None else cutoff
    if not 0 <= cutoff <= 1:
        raise ValueError(f"`cutoff` is a probability between 0 and 1, not {cutoff!r}.")
    called = tested.copy()
    called[tested] = (fdr[tested] if rule == "local" else fdr_qvalues(fdr[tested])) <= cutoff
    return called
