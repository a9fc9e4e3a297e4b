"""The fdr against the statistic."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..storage import DEFAULT_KEY
from ._common import (
    BLUE,
    GREEN,
    LIGHT_GREY,
    ORANGE,
    PURPLE,
    SKY,
    Data,
    axes,
    dots,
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
    adata: Data,
    group: str | None = None,
    *,
    key: str = DEFAULT_KEY,
    tail: bool = False,
    peers: bool = False,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The fdr against the statistic, with a band of one standard deviation between the selected models.

    With a covariate, like statistics differ in fdr: each test is then a dot, and the line is their local mean.

    Parameters
    ----------
    {shared}
    tail
        Add the tail-end Fdr. It goes by the source's statistic, so it is ragged where calibration reorders tests.
    peers
        Add the fdr of locfdr, fdrtool and qvalue with their default settings, on the same statistics.
    ax
        Where to draw; by default a new figure.
    """
    found, ax = estimated(adata, group, key), axes(ax)
    grid = found.curves["z"].to_numpy()
    tests = pd.DataFrame({"z": found.z, "fdr": found.fdr, "Fdr": found.Fdr, "sd": found.fdr_sd})
    tests = tests[tests["z"].between(grid[0], grid[-1])]
    stratified, signed = found.diagnostics["n_strata"] > 1, found.diagnostics["signed"]
    edges = grid[::3] if stratified else grid
    line = tests.groupby(np.searchsorted(edges, tests["z"])).mean()

    if stratified:
        dots(ax, tests["z"], tests["fdr"], s=2, color=LIGHT_GREY, label="each test")
    ax.plot(line["z"], line["fdr"], color=BLUE, lw=1.4, label="fdr", zorder=4)
    band = (line["fdr"] - line["sd"]).clip(0, 1), (line["fdr"] + line["sd"]).clip(0, 1)
    ax.fill_between(line["z"], *band, color=SKY, alpha=0.6, lw=0, label="± models' sd")
    if tail:
        ax.plot(line["z"], line["Fdr"], color="black", lw=0.8, label="Fdr (tail)", zorder=3)
    for name, (colour, style) in _DEFAULTS.items() if peers else ():
        failed = found.curves[name].isna().all()
        ax.plot(
            grid,
            found.curves[name],
            color=colour,
            ls=style,
            lw=1.2,
            label=f"{name} (failed)" if failed else name,
        )
    start = grid[0] if signed else 0
    ax.set(
        xlabel=z_label(found, absolute=not signed),
        ylabel="fdr, Fdr" if tail else "fdr",
        xlim=(start, grid[-1]),
        ylim=(-0.02, 1.02),
    )
    title(ax, found, "false discovery rates" if tail else "local false discovery rate")
    legend_below(ax, 3 if peers else 4, markerscale=2.5)
    return finish(ax, show)
