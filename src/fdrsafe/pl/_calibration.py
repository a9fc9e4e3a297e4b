"""Estimates against known truth."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..result import Result
from ..storage import DEFAULT_KEY
from ..studies import global_calibration, local_calibration
from ._axes import axes, finish, legend_below, title
from ._input import Data, estimated, var_of, with_panel_parameters
from ._style import BLUE, COLUMN, GREY, VERMILION
from ._wording import with_null


@with_panel_parameters
def calibration(
    adata: Data,
    group: str | None = None,
    *,
    contrast: str | None = None,
    truth: ArrayLike | str,
    kind: Literal["both", "local", "global"] = "both",
    key: str = DEFAULT_KEY,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The paper's calibration plots. Above the diagonal, there are more false discoveries than estimated.

    Parameters
    ----------
    {shared}
    truth
        True for each gene that really differs, by more than any `min_effect`: a column of `var`, a Series by gene, or
        an array in the order of `var` or of the statistics.
    kind
        ``"local"`` bins the fdr, with exact 95% intervals. ``"global"`` follows the FDR of the list as it grows.
    """
    if kind not in ("both", "local", "global"):
        raise ValueError(f"`kind` must be 'both', 'local' or 'global', not {kind!r}.")
    found = estimated(adata, group, contrast, key)
    labels = _labels(adata, found, truth)
    local, overall = local_calibration(found.fdr, labels), global_calibration(found.fdr, labels)
    ax = axes(ax, (COLUMN, 3.5))
    ax.plot([0, 1], [0, 1], color=GREY, lw=1, ls="--")
    if kind != "local":
        ax.plot(overall["estimated"], overall["observed"], color=VERMILION, lw=1.8, label="global FDR of each list")
    if kind != "global":
        errors = [local["observed"] - local["low"], local["high"] - local["observed"]]
        ax.errorbar(
            local["estimated"], local["observed"], errors, fmt="o", ms=4, lw=1, color=BLUE, label="local fdr, binned"
        )
    ax.set(xlabel="estimated share of nulls", ylabel="true share of nulls", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    title(ax, found, with_null("calibration", found))
    legend_below(ax, 2)
    return finish(ax, show)


def _labels(adata: Data, found: Result, truth: ArrayLike | str) -> ArrayLike:
    var = var_of(adata)
    if isinstance(truth, str):
        if var is None or truth not in var:
            raise KeyError(f"`truth` names no column of adata.var: {truth!r}.")
        truth = var[truth]
    elif var is not None and not isinstance(truth, pd.Series) and np.size(truth) == len(var):
        truth = pd.Series(np.asarray(truth), var.index)
    if isinstance(truth, pd.Series) and found.names is not None and not truth.index.equals(found.names):
        return truth.astype(float).reindex(found.names)
    return truth
