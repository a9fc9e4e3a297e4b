"""The fdr against the statistic."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..storage import DEFAULT_KEY
from ._common import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    Data,
    axes,
    estimated,
    finish,
    legend_below,
    title,
    with_plot_parameters,
    z_label,
)

_DEFAULTS = {"locfdr": (ORANGE, "--"), "fdrtool": (GREEN, ":"), "qvalue": (PURPLE, "-.")}


@with_plot_parameters
def fdr_curve(
    adata: Data, group: str | None = None, *, key: str = DEFAULT_KEY, show: bool | None = None, ax: Axes | None = None
) -> Axes:
    """The fdr and Fdr against the statistic, with the members' spread and the three default models.

    With a covariate, like statistics differ in fdr: each test is then a dot, and the lines are local means.

    Parameters
    ----------
    {shared}
    ax
        Where to draw; by default a new figure.
    """
    found, ax = estimated(adata, group, key), axes(ax)
    grid = found.curves["z"].to_numpy()
    tests = pd.DataFrame({"z": found.z, "fdr": found.fdr, "Fdr": found.Fdr, "sd": found.fdr_sd})
    tests = tests[tests["z"].between(grid[0], grid[-1])]
    edges = grid if found.covariate is None else grid[::3]
    line = tests.groupby(np.searchsorted(edges, tests["z"])).mean()

    if found.covariate is not None:
        ax.scatter(tests["z"], tests["fdr"], s=2, color=SKY, alpha=0.35, linewidths=0, rasterized=True)
    ax.plot(line["z"], line["fdr"], color=BLUE, lw=2, label="fdr", zorder=4)
    band = (line["fdr"] - line["sd"]).clip(0, 1), (line["fdr"] + line["sd"]).clip(0, 1)
    ax.fill_between(line["z"], *band, color=BLUE, alpha=0.22, lw=0, label="members ± sd")
    ax.plot(line["z"], line["Fdr"], color="black", lw=1.3, label="Fdr (tail)", zorder=3)
    for name, (colour, style) in _DEFAULTS.items():
        failed = found.curves[name].isna().all()
        ax.plot(
            grid,
            found.curves[name],
            color=colour,
            ls=style,
            lw=1.2,
            label=f"{name} ({'failed' if failed else 'default'})",
        )
    start = grid[0] if found.diagnostics["signed"] else 0
    ax.set(xlabel=z_label(found), ylabel="false discovery rate", xlim=(start, grid[-1]), ylim=(-0.02, 1.02))
    title(ax, found, "fdr and Fdr")
    legend_below(ax, 3)
    return finish(ax, show)
