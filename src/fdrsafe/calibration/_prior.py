"""What is known of the null before the statistics are looked at."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class NullPrior:
    """A prior on how far the null of calibrated statistics is from N(0, 1). The defaults allow no departure."""

    #: The chance that the null departs from N(0, 1).
    doubt: float = 0.0
    #: Given a departure: the standard deviations of the log width, below and above 0.
    narrower: float = 0.0
    wider: float = 0.0
    #: Given a departure: the chance that the centre has moved, and the standard deviation of that move.
    shifted: float = 0.0
    shift: float = 0.3
    #: The odds that some tests are too weak to reach the null's width, which gives it a peak.
    peaked: float = 0.0
    #: Genes are correlated, so the likelihood counts as at most this many tests, over the root of the number of strata.
    independent: float = 2000
    #: The log of the most that a π0 near 1 is favoured by. The larger, the sooner extra width is taken for null.
    sparsity: float = 11.0
    #: Whether effects can be narrower than the null, as they are when a t with few degrees of freedom becomes z.
    sharp: bool = True
    #: False where the statistics may not be z at all, so that a null far from N(0, 1) is worth a warning.
    on_z_scale: bool = True

    def in_strata(self, n_strata: int) -> "NullPrior":
        """The prior of one of so many strata."""
        return replace(self, independent=self.independent / n_strata**0.5)

    def as_asked(self, null: str) -> "NullPrior":
        """The prior under the user's choice of `null`."""
        if null == "theoretical":
            return NullPrior(independent=self.independent, sparsity=self.sparsity, sharp=self.sharp)
        return replace(PLAIN, doubt=1.0, wider=1.0, shift=0.7, sharp=self.sharp) if null == "empirical" else self


#: Statistics of unknown origin: very likely N(0, 1), but anything if not.
PLAIN = NullPrior(doubt=0.1, narrower=0.5, wider=0.5, shifted=0.9, peaked=0.0005, on_z_scale=False)
#: With degrees of freedom the scale is known, and a narrow core says nothing about the tails.
STUDENT = replace(PLAIN, narrower=0.0, peaked=0.0)
#: A table from a test of expression, whose null a hidden batch can widen.
EXPRESSION = NullPrior(doubt=0.25, narrower=0.05, wider=0.22, shifted=0.25, independent=2500, sparsity=3.0)
#: Our own test of samples. Calibration adds how much wider the residuals say that its null may be.
SAMPLES = NullPrior(doubt=1.0, narrower=0.02, wider=0.04, shifted=0.1, independent=1000, sparsity=1.0)
#: A table from a test of single cells, where normalisation can shift the null of like genes.
CELLS = NullPrior(doubt=1.0, wider=0.02, shifted=0.05, shift=0.6, independent=6000, sparsity=3.0, sharp=False)
#: Our own test of cells, which has taken that shift out.
SHARES = replace(CELLS, shifted=0.0)
#: A table from a test of single cells that is not known.
UNKNOWN_CELLS = replace(CELLS, doubt=0.1, wider=0.3, shifted=0.5)
