"""The model families, alone or as entries of a grid."""

from ._alone import ModelError, ModelFit, effects, fdrtool, locfdr, mixture, qvalue
from ._grids import adaptive_grid, grid, paper_grid
from ._model import GridFits as GridFits
from ._model import GridLike as GridLike
from ._model import Loss as Loss
from ._model import Model
from ._model import as_grid as as_grid
from ._statistics import NORMAL_IQR as NORMAL_IQR
from ._statistics import Null as Null
from ._statistics import Statistics as Statistics
from ._statistics import sorted_quantile as sorted_quantile

__all__ = [
    "Model",
    "ModelError",
    "ModelFit",
    "adaptive_grid",
    "effects",
    "fdrtool",
    "grid",
    "locfdr",
    "mixture",
    "paper_grid",
    "qvalue",
]

#: Its name in releases 0.1 and 0.2.
Sample = Statistics
