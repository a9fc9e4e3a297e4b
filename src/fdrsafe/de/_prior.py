"""What is known of the null before the statistics are looked at."""

from dataclasses import dataclass, replace
from math import inf

from .._mixture import BatchAllowance


@dataclass(frozen=True)
class NullPrior:
    """A prior on how far the null of z is from N(0, 1). The defaults allow no departure."""

    #: The chance that the null departs from N(0, 1).
    departure: float = 0.0
    #: Given a departure: the standard deviations of the log width, below and above 0.
    narrower: float = 0.0
    wider: float = 0.0
    #: Given a departure: the chance that the centre has moved, and the standard deviation of that move.
    shifted: float = 0.0
    shift: float = 0.3
    #: The odds that some tests are too weak to reach the null's width, which gives it a peak.
    peaked: float = 0.0
    #: Genes are correlated, so the likelihood counts as at most this many tests, over the root of the number of strata.
    effective_tests: float = 2000
    #: The prior of π0 is ``∝ 1 + exp(sparsity) π0¹⁸``. The larger this is, the sooner extra width is taken for null.
    sparsity: float = -inf
    allowance: BatchAllowance = BatchAllowance()
    #: False where the statistics may not be z at all, so that a null far from N(0, 1) is worth a warning.
    on_z_scale: bool = True
    #: Whether the statistics are another tool's test, whose surest genes must stay in the list.
    keeps_top_genes: bool = False
    #: Whether changed genes avoid zero, as they do in an F test, so that a dip there says nothing against the null.
    may_dip: bool = False

    def in_strata(self, n_strata: int) -> "NullPrior":
        """The prior of one of so many strata."""
        return replace(self, effective_tests=self.effective_tests / n_strata**0.5)

    def as_asked(self, null: str) -> "NullPrior":
        """The prior under the user's choice of `null`."""
        if null == "theoretical":
            allowance = self.allowance._replace(batch_width=0.0)
            kept = {name: getattr(self, name) for name in ("sparsity", "keeps_top_genes", "may_dip")}
            return NullPrior(allowance=allowance, **kept)
        return replace(PLAIN, departure=1.0, wider=1.0, shift=0.7) if null == "empirical" else self


#: Statistics of unknown origin: very likely N(0, 1), but anything if not.
PLAIN = NullPrior(departure=0.1, narrower=0.5, wider=0.5, shifted=0.9, peaked=0.0005, sparsity=11.0, on_z_scale=False)
#: With degrees of freedom the scale is known, and a narrow core says nothing about the tails.
STUDENT = replace(PLAIN, narrower=0.0, peaked=0.0)
#: Our own tests. That of samples adds how much wider their residuals say that its null may be.
OWN_TEST = NullPrior(allowance=BatchAllowance(ignores_sign=True))
#: Another tool's test. Its table cannot tell a batch from signal, so what a batch could give is no gain on BH's list.
TABLE = NullPrior(allowance=BatchAllowance(ignores_sign=True, batch_width=1.25), keeps_top_genes=True)
#: Normalising single cells is known to shift the null of like genes, by how much their table does not say.
TABLE_OF_CELLS = replace(TABLE, departure=1.0, shifted=0.05, shift=0.6, keeps_top_genes=False)
