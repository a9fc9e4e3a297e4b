"""How the models scored."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._stats import staggered
from ..storage import DEFAULT_KEY
from ._axes import axes, counts_beside, finish, note, title
from ._input import Data, estimated, with_panel_parameters
from ._style import COLUMN, GREY, LIGHT_GREY, TINY, VERMILION
from ._wording import before_later_steps, text

_AREA = 150
_MOST_NAMED = 10
_LONGEST_NAME = 34


@with_panel_parameters
def models(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every scored model's loss: the best ten of the selected ones by name and with their weight, the rest by family.

    "null ×1.03" takes the null to be 3% wider than the generator's.
    A long name keeps only the values of its options. :func:`fdrsafe.get.models_df` has it in full.

    Parameters
    ----------
    {shared}
    """
    found, ax = estimated(adata, group, contrast, key), axes(ax, (COLUMN, 2.6))
    named = found.models.head(_MOST_NAMED)
    rows = [(_short(model), found.grid.loc[[index]]) for index, model in named["model"].items()]
    for family, members in found.grid.drop(index=named.index).groupby("family", sort=False):
        dropped = (members["reason"] != "").sum()
        label = f"{len(members)} {'other ' * (family in set(named['family']))}{family}{' models' * (len(members) > 1)}"
        rows.append((f"{label}, {dropped} dropped" if dropped else label, members))

    for row, (_, members) in enumerate(rows):
        scored = _scored(members)
        height = row + (0.6 * (staggered(len(scored)) - 0.5) if len(scored) > 1 else np.zeros(len(scored)))
        chosen, loss = (scored["weight"] > 0).to_numpy(), scored["loss"].to_numpy()
        ax.scatter(loss[~chosen], height[~chosen], s=6, color=GREY, alpha=0.6, linewidths=0)
        area = np.clip(_AREA * scored["weight"][chosen], 6, 0.4 * _AREA)
        ax.scatter(loss[chosen], height[chosen], s=area, color=VERMILION, linewidths=0)
    ax.grid(axis="y", color=LIGHT_GREY, lw=0.4)
    ax.set_axisbelow(True)

    losses = _scored(found.grid)["loss"]
    if losses.empty:
        note(ax, "no model was scored")
        ax.set_xticks([])
    elif losses.min() > 0 and losses.max() > 20 * losses.min():
        ax.set_xscale("log")
        ax.locator_params(axis="x", numticks=4)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        ax.xaxis.set_major_formatter("{x:g}")
        ax.locator_params(axis="x", nbins=3)
    ax.margins(x=0.1)
    ax.set_yticks(range(len(rows)), [label for label, _ in rows], fontsize=TINY)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="loss on synthetic data", ylim=(len(rows) - 0.4, -0.6))
    weights = [members["weight"].sum() for _, members in rows]
    counts_beside(ax, range(len(rows)), [f"{weight:.2f}" if weight else "" for weight in weights], "weight", TINY)
    title(ax, found, before_later_steps("models", found).replace(", ", ",\n"))
    return finish(ax, show)


def _scored(members: pd.DataFrame) -> pd.DataFrame:
    return members[members["reason"] == ""].dropna(subset="loss")


def _short(model: str) -> str:
    """A model's prior family as the generator's table names it, or else the model as it would be called."""
    if effects := re.fullmatch(r"effects\(gap=(.+), sharp=(.+), width=(.+)\)", model):
        gap, sharp, width = effects.groups()
        kind = "unimodal" if float(gap) == 0 else f"{'sharp ' * (sharp == 'True')}humps beyond {gap}"
        return kind if float(width) == 1 else f"{kind}, null ×{width}"
    return text(model if len(model) <= _LONGEST_NAME else re.sub(r"\w+=", "", model), _LONGEST_NAME + 6)
