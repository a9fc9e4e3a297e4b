"""The main panels for one group."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._messages import listing
from ..storage import DEFAULT_KEY
from ._axes import figure, finish
from ._compare_padj import compare_padj, source_padj
from ._densities import generator, histogram
from ._fdr_curve import fdr_curve
from ._input import Data, estimated, with_figure_parameters
from ._models import models
from ._style import COLUMN, MEDIUM, TWO_COLUMNS
from ._volcano import volcano
from ._wording import has_fold_change, heading, versus

_PANELS: dict[str, Callable[..., Axes]] = {
    panel.__name__: panel for panel in (histogram, fdr_curve, volcano, compare_padj, generator, models)
}
_ROW_HEIGHT = 2.5
#: In a stack, the names of the models need this many times the height of another panel.
_MODELS_HEIGHT = 1.3


@with_figure_parameters
def overview(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    panels: Sequence[str] | None = None,
    show: bool | None = None,
    fig: Figure | None = None,
) -> Figure:
    """The histogram, the fdr curve, the volcano, the comparison with `padj`, the generator's fit and the models.

    Parameters
    ----------
    {shared}
    panels
        Which plots to draw, by the names of their functions. By default all six, less the volcano without fold changes,
        and the comparison without p-values.
    fig
        An empty figure to draw in; by default a new one, two journal columns wide. In one column, panels are stacked.
    """
    found = estimated(adata, group, contrast, key)
    lacking = {"volcano": not has_fold_change(found), "compare_padj": source_padj(found) is None}
    possible = [name for name in _PANELS if not lacking.get(name)]
    panels = possible if panels is None else [panels] if isinstance(panels, str) else list(panels)
    if not panels or not set(panels) <= set(possible):
        raise ValueError(f"`panels` must be among {listing(possible)} for these results, not {listing(panels)}.")

    width = fig.bbox.width / fig.dpi if fig else TWO_COLUMNS if len(panels) > 1 else COLUMN
    columns = int(np.clip(width / COLUMN + 0.25, 1, min(len(panels), 3)))
    rows = -(-len(panels) // columns)
    fig = fig or figure((width, 0.3 + _ROW_HEIGHT * rows))
    if fig.figure.get_layout_engine() is None:
        fig.figure.set_layout_engine("constrained")
    name = heading(found, 60, versus(adata, found, key))
    counts = f"{found.n_discoveries:,} discoveries in {found.n_tests:,} tests ({found.method} method)"
    between = "\n" if columns == 1 or ":" in name else ": "
    fig.suptitle(f"{name}{between}{counts}" if name else counts, fontsize=MEDIUM + (columns > 1), wrap=True)

    heights = [_MODELS_HEIGHT if panel == "models" else 1 for panel in panels] if columns == 1 else None
    parts = np.ravel(np.array(fig.subfigures(rows, columns, wspace=0.03, height_ratios=heights)))
    for letter, panel, part in zip(ascii_lowercase, panels, parts, strict=False):
        part.text(0.005, 0.99, letter, va="top", fontsize=MEDIUM + 2, fontweight="bold")
        _PANELS[panel](replace(found, group="all", contrast="", cell_type=""), ax=part.subplots())
    return finish(fig, show)
