"""How the models scored."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .._stats import staggered
from ..storage import DEFAULT_KEY
from ._common import GREY, SMALL, VERMILION, Data, axes, estimated, finish, legend_below, title, with_plot_parameters

_AREA = 600


@with_plot_parameters
def models(
    adata: Data, group: str | None = None, *, key: str = DEFAULT_KEY, show: bool | None = None, ax: Axes | None = None
) -> Axes:
    """Every scored model's loss, by family. The selected ones are marked, with an area that shows their weight.

    Parameters
    ----------
    {shared}
    ax
        Where to draw; by default a new figure.
    """
    found, ax = estimated(adata, group, key), axes(ax)
    grid = found.grid
    null = grid["model"].str.extract(r"^mixture\(null=(\w+)")[0]
    gap, sharp = (part for _, part in grid["model"].str.extract(r"^effects\(gap=([\d.]+), sharp=(\w+)").items())
    families = grid["family"].astype(object)
    families[null.notna()] = "mixture, " + null.dropna() + " null"
    families[gap.notna()] = "effects, " + np.select([gap == "0", sharp == "True"], ["unimodal", "sharp"], "humps")[
        gap.notna()
    ].astype(object)
    labels = []
    for row, (family, members) in enumerate(grid.groupby(families, sort=False)):
        scored = members[members["reason"] == ""].dropna(subset="loss")
        height = row + 0.6 * (staggered(len(scored)) - 0.5)
        chosen, loss = (scored["weight"] > 0).to_numpy(), scored["loss"].to_numpy()
        first = row == 0
        ax.scatter(
            loss[~chosen], height[~chosen], s=10, color=GREY, alpha=0.6, linewidths=0, label="scored" if first else None
        )
        area = np.maximum(_AREA * scored["weight"][chosen], 12)
        ax.scatter(
            loss[chosen], height[chosen], s=area, color=VERMILION, alpha=0.75, edgecolors="white", linewidths=0.5
        )
        dropped = (members["reason"] != "").sum()
        labels.append(f"{family}\nweight {members['weight'].sum():.2f}" + (f", {dropped} dropped" if dropped else ""))
    for weight in (0.05, 0.2):
        ax.scatter(
            [], [], s=_AREA * weight, color=VERMILION, alpha=0.75, linewidths=0, label=f"selected, weight {weight}"
        )

    losses = grid.loc[grid["reason"] == "", "loss"].dropna()
    if losses.empty:
        ax.text(0.5, 0.5, "no model was scored", transform=ax.transAxes, ha="center", color=GREY)
    elif losses.min() > 0 and losses.max() > 20 * losses.min():
        ax.set_xscale("log")
    else:
        ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    ax.margins(x=0.1)
    ax.set_yticks(range(len(labels)), labels, fontsize=SMALL)
    ax.set(xlabel="loss on synthetic data", ylim=(len(labels) - 0.4, -0.6))
    title(ax, found, "models")
    legend_below(ax, 3)
    return finish(ax, show)
