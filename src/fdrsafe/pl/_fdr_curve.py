"""The fdr against the statistic."""

from matplotlib.axes import Axes

from ..storage import DEFAULT_KEY
from ._axes import axes, dots, finish, legend_below, title
from ._input import Data, estimated, with_panel_parameters
from ._style import BLUE, GREEN, LIGHT_GREY, ORANGE, PURPLE, SKY, SMALL
from ._trend import local_means, tests_along_z
from ._wording import before_later_steps, follows_z, is_shared, with_null, z_label

_PEER_STYLES = {"locfdr": (ORANGE, "--"), "fdrtool": (GREEN, ":"), "qvalue": (PURPLE, "-.")}


@with_panel_parameters
def fdr_curve(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    tail: bool = False,
    peers: bool = False,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The fdr against the statistic, with a band of one standard deviation between the selected models.

    With a covariate, sharing or `min_effect`, like statistics differ in fdr: each test is then a dot, and the line is
    their local mean. A joint fdr has no band, as it does not come from those models.

    Parameters
    ----------
    {shared}
    tail
        Add the tail-end Fdr. It goes by the source's statistic, so it is ragged where z orders the tests otherwise.
    peers
        Add the fdr of locfdr, fdrtool and qvalue with their default settings, on the same statistics.
    """
    found, ax = estimated(adata, group, contrast, key), axes(ax)
    grid = found.curves["z"].to_numpy()
    shared, signed = is_shared(found), found.diagnostics["signed"]
    scattered = found.diagnostics["n_strata"] > 1 or not follows_z(found)
    line, tests = local_means(found, smooth=scattered), tests_along_z(found)

    if scattered:
        dots(ax, tests["z"], tests["fdr"], s=2, color=LIGHT_GREY, label="each test")
    ax.plot(line["z"], line["fdr"], color=BLUE, lw=1.4, label="fdr" if follows_z(found) else "mean fdr", zorder=4)
    if not shared:
        band = (line["fdr"] - line["sd"]).clip(0, 1), (line["fdr"] + line["sd"]).clip(0, 1)
        ax.fill_between(line["z"], *band, color=SKY, alpha=0.6, lw=0, label="± models' sd")
    if tail:
        ax.plot(line["z"], line["Fdr"], color="black", lw=0.8, label="Fdr (tail)", zorder=3)
    for name, (colour, style) in _PEER_STYLES.items() if peers else ():
        label = f"{name} (failed)" if found.curves[name].isna().all() else name
        ax.plot(grid, found.curves[name], color=colour, ls=style, lw=1.2, label=label)
    start = grid[0] if signed else 0
    ax.set(
        xlabel=z_label(found, absolute=not signed) + " of this group alone" * shared,
        ylabel="fdr, Fdr" if tail else "fdr",
        xlim=(start, grid[-1]),
        ylim=(-0.02, 1.02),
    )
    what = "false discovery rates" if tail else "local false discovery rate"
    title(ax, found, with_null(f"joint {what}" if shared else what, found))
    caveat = before_later_steps("peers", found) if peers and not follows_z(found) else None
    legend_below(ax, 3 if peers else 4, markerscale=2.5, title=caveat, title_fontsize=SMALL)
    return finish(ax, show)
