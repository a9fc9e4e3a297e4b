"""The statistics beside the generator that was fitted to them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._types import Floats
from ..result import Result
from ..storage import DEFAULT_KEY
from ._axes import axes, finish, legend_below, title
from ._input import Data, estimated, with_panel_parameters
from ._style import BLUE, COLUMN, GREY, LIGHT_GREY, ORANGE, SMALL
from ._trend import left_out, local_means
from ._wording import follows_z, is_shared, with_null, z_label

#: Beyond this many times the core's width, an axis turns logarithmic.
_LINEAR_REACH = 6
#: The numbers of the curves' points that a bin can span, and leave none over.
_STEPS = (2, 3, 4, 5, 6, 9)


@with_panel_parameters
def histogram(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The statistics, with the generator's null and mixture, and the part that the fdr marks as non-null.

    Genes that were too faint to be fitted are not drawn, though π0 counts them as null. With sharing or `min_effect`,
    the null is the part of the mixture that the fdr leaves to it.

    Parameters
    ----------
    {shared}
    """
    found, ax = estimated(adata, group, contrast, key), axes(ax)
    curves, size = found.curves, int(found.curves["n_fitted"].iloc[0])
    step = _points_a_bin(curves, size)
    edges, below = curves["z"].to_numpy()[::step], curves["n_below"].to_numpy()[::step]
    counts, per_density = np.diff(below), size * (edges[1] - edges[0])
    n_left_out = np.count_nonzero(left_out(found))
    ax.stairs(counts, edges, fill=True, color=LIGHT_GREY, label="fitted tests" if n_left_out else "all tests")
    ax.stairs(counts * (1 - _mean_fdr(found, edges)), edges, fill=True, color=ORANGE, label="non-null part")
    ax.plot(curves["z"], per_density * curves["density"], color="black", lw=1.2, label="mixture")
    # The generator's null knows neither the other groups nor the threshold.
    null = curves["null_density"]
    if not follows_z(found):
        trend = local_means(found, smooth=True)
        null = curves["density"] * np.interp(curves["z"], trend["z"], trend["fdr"])
    ax.plot(curves["z"], per_density * null, color=BLUE, lw=1.5, ls="--", label="null")
    x_label = z_label(found) + ("" if found.diagnostics["signed"] else ", mirrored, as the tests have no sign")
    ax.set(xlabel=x_label, ylabel="tests", xlim=edges[[0, -1]], ylim=(0, None))
    for x, side, beyond, words in (
        (0.01, "left", below[0], "← {:,} more"),
        (0.99, "right", size - below[-1], "{:,} more →"),
    ):
        if beyond:
            ax.text(x, 0.12, words.format(beyond), transform=ax.transAxes, ha=side, fontsize=SMALL, color=GREY)
    pi0 = f"{'joint ' * is_shared(found)}π0 = {found.pi0:.2f}"
    title(ax, found, with_null(f"{pi0}, with {n_left_out:,} not fitted" if n_left_out else pi0, found))
    legend_below(ax, 4)
    return finish(ax, show)


@with_panel_parameters
def generator(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Quantiles of the observed statistics against those of one synthetic set: on the diagonal for a good fit.

    Parameters
    ----------
    {shared}
    """
    found, ax = estimated(adata, group, contrast, key), axes(ax, (COLUMN, 3.2))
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


def _points_a_bin(curves: pd.DataFrame, size: int) -> int:
    """Bins about as wide as Freedman and Diaconis's, as narrower ones show only the noise of counting."""
    quartiles = np.interp([size / 4, 3 * size / 4], curves["n_below"], np.arange(len(curves)))
    wanted = 2 * np.ptp(quartiles) / np.cbrt(size)
    return next((step for step in _STEPS if step >= wanted), _STEPS[-1])


def _mean_fdr(found: Result, edges: Floats) -> Floats:
    tested = np.isfinite(found.z) & ~left_out(found)
    z, fdr = found.z[tested], found.fdr[tested]
    if not found.diagnostics["signed"]:
        z, fdr = np.concatenate([z, -z]), np.tile(fdr, 2)
    counts, sums = np.histogram(z, edges)[0], np.histogram(z, edges, weights=fdr)[0]
    filled = np.flatnonzero(counts)
    if not filled.size:
        return np.ones(len(counts))
    return np.interp(np.arange(len(counts)), filled, sums[filled] / counts[filled])
