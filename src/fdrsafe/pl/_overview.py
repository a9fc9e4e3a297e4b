"""The main panels for one group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..storage import DEFAULT_KEY
from ._common import Data, estimated, finish, heading, with_plot_parameters
from ._densities import generator, histogram
from ._fdr_curve import fdr_curve
from ._models import models
from ._volcano import has_fold_change, volcano


@with_plot_parameters
def overview(
    adata: Data,
    group: str | None = None,
    *,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    fig: Figure | None = None,
) -> Figure:
    """The histogram, the fdr curve, the generator's fit, the models and, given fold changes, the volcano.

    Parameters
    ----------
    {shared}
    fig
        An empty figure to draw in; by default a new one.
    """
    found = estimated(adata, group, key)
    lower = [volcano, generator, models] if has_fold_change(found) else [generator, models]
    fig = fig or plt.figure(figsize=(13 if volcano in lower else 10.5, 7.6), layout="constrained")
    rows: list[list[Callable[..., Axes]]] = [[histogram, fdr_curve], [*lower]]
    for part, panels in zip(np.ravel(np.array(fig.subfigures(2))), rows, strict=True):
        widths = [1.5 if panel is volcano else 0.9 if panel is generator else 1 for panel in panels]
        for panel, ax in zip(panels, part.subplots(1, len(panels), width_ratios=widths), strict=True):
            panel(replace(found, group="all"), ax=ax)
    counts = f"{found.n_tests:,} tests, {found.n_discoveries:,} discoveries at qvalue ≤ 0.05 ({found.method} method)"
    fig.suptitle(f"{name}: {counts}" if (name := heading(found, 60)) else counts)
    return finish(fig, show)
