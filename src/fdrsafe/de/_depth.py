"""How the two sides' depths compare, and whether that matters where there are no counts to allow for it."""

import numpy as np

from .._stats import quantile
from ..counts import Counts, compared_cells
from ..read import Split

#: The artefact's z grows like the log ratio of the depths times the root of the cells. Random sides stay under this.
_MATTERS = 3


def depth_ratio(counts: Counts, split: Split) -> float:
    """The group's median depth over its reference's; NaN where it is not known."""
    if (depth := counts.best_depth) is None:
        return np.nan
    other = np.delete(depth, split.group) if split.reference is None else depth[split.reference]
    medians = quantile(depth[split.group]), quantile(other)
    return float(medians[0] / medians[1]) if min(medians) > 0 else np.nan


def depth_caution(counts: Counts, split: Split, ratio: float) -> tuple[str, ...]:
    """A warning if the `depth_ratio` matters and there are no counts to allow for it."""
    if counts.scale.has_counts:
        return ()
    size, whole = len(split.group), len(compared_cells(split, len(counts.scale.depth)))
    if not abs(np.log(ratio)) * np.sqrt(size * (whole - size) / whole) > _MATTERS:
        return ()
    return (
        "The two sides differ in depth, and no counts were found to allow for that, so genes can be listed for depth "
        "alone. Keep the counts before normalising, as adata.layers['counts'], or name them with `counts_layer`.",
    )
