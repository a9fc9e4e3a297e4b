"""The statistics beside the generator that was fitted to them."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .._types import Floats
from ..result import Result
from ..storage import DEFAULT_KEY
from ._common import (
    BLUE,
    COLUMN,
    GREY,
    LIGHT_GREY,
    ORANGE,
    SMALL,
    Data,
    axes,
    estimated,
    finish,
    legend_below,
    title,
    with_plot_parameters,
    z_label,
)

#: Beyond this many times the core's width, an axis turns logarithmic.
_LINEAR_REACH = 6


@with_plot_parameters
def histogram(
    adata: Data, group: str | None = None, *, key: str = DEFAULT_KEY, show: bool | None = None, ax: Axes | None = None
) -> Axes:
    """The statistics, with the generator's null and mixture, and the part that the fdr marks as non-null.

    Parameters
    ----------
    {shared}
    ax
        Where to draw; by default a new figure.
    """
    found, ax = estimated(adata, group, key), axes(ax)
    curves, size = found.curves, int(found.curves["n_fitted"].iloc[0])
    step = 2 if size >= 5000 else 4 if size >= 400 else 9
    edges, below = curves["z"].to_numpy()[::step], curves["n_below"].to_numpy()[::step]
    counts, per_density = np.diff(below), size * (edges[1] - edges[0])
    ax.stairs(counts, edges, fill=True, color=LIGHT_GREY, label="all tests")
    ax.stairs(counts * (1 - _mean_fdr(found, edges)), edges, fill=True, color=ORANGE, label="non-null part")
    ax.plot(curves["z"], per_density * curves["density"], color="black", lw=1.2, label="mixture")
    ax.plot(curves["z"], per_density * curves["null_density"], color=BLUE, lw=1.5, ls="--", label="null")
    x_label = z_label(found) + ("" if found.diagnostics["signed"] else ", mirrored, as the tests have no sign")
    ax.set(xlabel=x_label, ylabel="tests", xlim=edges[[0, -1]], ylim=(0, None))
    for x, side, beyond, words in (
        (0.01, "left", below[0], "← {:,} more"),
        (0.99, "right", size - below[-1], "{:,} more →"),
    ):
        if beyond:
            ax.text(x, 0.12, words.format(beyond), transform=ax.transAxes, ha=side, fontsize=SMALL, color=GREY)
    title(ax, found, f"π0 = {found.pi0:.2f}")
    legend_below(ax, 4)
    return finish(ax, show)


@with_plot_parameters
def generator(
    adata: Data, group: str | None = None, *, key: str = DEFAULT_KEY, show: bool | None = None, ax: Axes | None = None
) -> Axes:
    """Quantiles of the observed statistics against those of one synthetic set: on the diagonal for a good fit.

    Parameters
    ----------
    {shared}
    ax
        Where to draw; by default a new figure.
    """
    found, ax = estimated(adata, group, key), axes(ax, (COLUMN, 3.2))
    synthetic, observed = found.curves["synthetic_quantile"], found.curves["observed_quantile"]
    ends = [min(synthetic.min(), observed.min()), max(synthetic.max(), observed.max())]
    core = found.curves["z"].abs().max()
    if np.abs(ends).max() > _LINEAR_REACH * core:
        threshold = 10 ** np.round(np.log10(core))
        for set_scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
            set_scale("symlog", linthresh=threshold, linscale=2)
            axis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        ax.locator_params(numticks=7)
    ax.plot(ends, ends, color=GREY, lw=1, ls="--")
    ax.scatter(synthetic, observed, s=7, color=BLUE, linewidths=0)
    ax.set(xlabel="synthetic, from the generator", ylabel="observed")
    title(ax, found, f"quantiles of the {z_label(found)}")
    return finish(ax, show)


def _mean_fdr(found: Result, edges: Floats) -> Floats:
    tested = np.isfinite(found.z)
    z, fdr = found.z[tested], found.fdr[tested]
    if not found.diagnostics["signed"]:
        z, fdr = np.concatenate([z, -z]), np.tile(fdr, 2)
    counts, sums = np.histogram(z, edges)[0], np.histogram(z, edges, weights=fdr)[0]
    filled = np.flatnonzero(counts)
    return (
        np.interp(np.arange(len(counts)), filled, sums[filled] / counts[filled])
        if filled.size
        else np.ones(len(counts))
    )
