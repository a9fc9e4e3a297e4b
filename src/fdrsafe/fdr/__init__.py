"""fdrSAFE: in each stratum fit a `generator`, make a `selection` of models on its data, and form their `ensemble`."""

from ._strata import Strata, stratify

__all__ = ["Strata", "stratify"]
