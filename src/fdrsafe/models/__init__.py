"""The model families, alone or as entries of a grid."""

from ._alone import ModelError, ModelFit, fdrtool, locfdr, mixture, qvalue
from ._grids import adaptive_grid, grid, paper_grid
from ._model import Model

__all__ = [
    "Model",
    "ModelError",
    "ModelFit",
    "adaptive_grid",
    "fdrtool",
    "grid",
    "locfdr",
    "mixture",
    "paper_grid",
    "qvalue",
]
