"""What is known of the null before the statistics are looked at."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .._types import Floats, Ints


@dataclass(frozen=True)
class NullPrior:
    """A prior on how far the null of calibrated statistics is from N(0, 1). The defaults allow no departure.

    A spread is one number, or one for each gene where the evidence differs between them.
    """

    #: The chance that the null departs from N(0, 1) by more than `drift`.
    doubt: float = 0.0
    #: The standard deviation of the centre from chance alone, as genes move together.
    drift: float | Floats = 0.0
    #: Given a departure: the standard deviations of the log width, below and above 0.
    narrower: float = 0.0
    wider: float | Floats = 0.0
    #: Given a departure: the chance that the centre has moved, and the standard deviation of that move.
    shifted: float = 0.0
    shift: float = 0.3
    #: Given a departure: the odds of heavy tails against a normal shape.
    heavy: float = 0.0
    #: The odds that some tests are too weak to reach the null's width, which gives it a peak.
    peaked: float = 0.0
    #: A stratum's likelihood counts as at most this many independent tests.
    independent: int = 2000
    #: The log of the most that a π0 near 1 is favoured by. The larger, the sooner extra width is taken for null.
    sparsity: float = 11.0

    def among(self, genes: Ints) -> "NullPrior":
        """The prior of a stratum."""
        arrays = {each.name: value for each in fields(self) if np.ndim(value := getattr(self, each.name))}
        # Sorted, so that not even rounding depends on the order of the genes.
        return replace(self, **{name: float(np.sort(values[genes]).mean()) for name, values in arrays.items()})  # type: ignore[arg-type]

    @property
    def on_z_scale(self) -> bool:
        """Whether the source vouches for the scale of its statistics."""
        return bool(np.all(self.wider < PLAIN.wider)) or self.doubt == 1

    def as_asked(self, null: str) -> "NullPrior":
        """The prior under the user's choice of `null`."""
        if null == "theoretical":
            return NullPrior(independent=self.independent, sparsity=self.sparsity)
        return replace(PLAIN, doubt=1.0, wider=1.0, shift=0.7, drift=self.drift) if null == "empirical" else self


#: Statistics of unknown origin: very likely N(0, 1), but anything if not.
PLAIN = NullPrior(doubt=0.1, narrower=0.5, wider=0.5, shifted=0.9, peaked=0.0005)
#: With degrees of freedom the scale is known, and a narrow core says nothing about the tails.
STUDENT = replace(PLAIN, narrower=0.0, peaked=0.0)
#: A table from a test of expression: never quite N(0, 1), and a hidden batch can widen it.
EXPRESSION = NullPrior(doubt=1.0, narrower=0.08, wider=0.12, shifted=0.1, heavy=0.15, independent=300, sparsity=3.0)
#: Tests of single cells, where normalisation can shift the null of like genes.
CELLS = NullPrior(doubt=1.0, wider=0.02, shifted=0.05, shift=0.6)
#: Our own test of samples. Calibration adds how much wider the residuals say that its null may be.
SAMPLES = replace(EXPRESSION, narrower=0.03, wider=0.04, heavy=0.0, sparsity=1.0)
#: A table from a test of single cells that is not known.
UNKNOWN_CELLS = replace(CELLS, doubt=0.1, wider=0.3, shifted=0.5, heavy=0.3)
