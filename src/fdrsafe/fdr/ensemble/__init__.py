"""Step 3: average the selected models on the observed statistics, and check the outcome."""

from ._average import Ensemble, average
from ._diagnostics import diagnose
from ._shape import fdr_floor

__all__ = ["Ensemble", "average", "diagnose", "fdr_floor"]
