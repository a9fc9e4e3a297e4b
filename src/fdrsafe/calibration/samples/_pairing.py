"""The design of a comparison of donors, told from which side their cells are on."""

import numpy as np
import pandas as pd

from ..._types import Ints, Mask
from ...sources import Design, build_design, encode, listing

#: Rough variances, on the log scale, of a donor's samples around that donor and around all donors. They only
#: choose between two designs that are both valid.
_WITHIN, _BETWEEN = 0.03, 0.1


def plan(donor: Ints, in_group: Mask, n_cells: Ints, covariates: pd.DataFrame) -> tuple[Design, ...] | str:
    """The designs for samples that are each one donor's cells on one side; or why there is none.

    Donors on both sides are compared with themselves and the others with each other. Where the second side of the
    former is a few stray cells, it is more precise to give each donor to one side.
    """
    sides = np.count_nonzero(in_group), np.count_nonzero(~in_group)
    if min(sides) < 2:
        return (
            "Donors can be the replicates only with at least two a side, but the group has {} and its reference {}. "
            "Nothing then tells the groups' difference from the donors'. Merge the group with another, or leave it "
            "out with `groups`."
        ).format(*sides)
    paired = np.bincount(donor)[donor] == 2
    share = n_cells / np.where(in_group, n_cells[in_group].sum(), n_cells[~in_group].sum())
    main = np.zeros(len(donor), dtype=bool)
    order = np.lexsort((-share, donor))
    main[order[np.unique(donor[order], return_index=True)[1]]] = True

    def designs(adjusted: pd.DataFrame) -> list[list[tuple[Design, float]]]:
        parts = [[(paired, True), (~paired, False)], *([[(main, False)]] if paired.any() else [])]
        built = [
            [_design(rows, donor, in_group, n_cells, adjusted, within=within) for rows, within in each]
            for each in parts
        ]
        return [usable for each in built if (usable := [part for part in each if part is not None])]

    if choices := designs(covariates):
        best = max(choices, key=lambda parts: sum(precision for _, precision in parts))
        return tuple(design for design, _ in best)
    if not designs(covariates[[]]):
        return "Too few donors are left to tell how much they vary. More donors are needed."
    culprits = [name for name in covariates if not designs(covariates[[name]])] or list(covariates)
    return (
        f"{listing(culprits)} is confounded with the groups, or leaves no donors to spare, so the groups' difference "
        "cannot be told from its effect. Leave it out of `adjust_for`, and read the results as the effect of both."
    )


def _design(
    chosen: Mask, donor: Ints, in_group: Mask, n_cells: Ints, covariates: pd.DataFrame, *, within: bool
) -> tuple[Design, float] | None:
    """One design and its rough precision, if it can estimate both the difference and its error."""
    rows = np.flatnonzero(chosen)
    if len(np.unique(in_group[rows])) < 2:
        return None
    columns = [encode(covariates.iloc[rows]), in_group[rows, None]]
    if within:
        columns.insert(0, donor[rows, None] == np.unique(donor[rows]))
    matrix = np.hstack(columns).astype(float)
    design = build_design(rows, matrix, np.eye(matrix.shape[1])[-1])
    if design is None or design.df < 1:
        return None
    weights = 1 / ((_WITHIN if within else _BETWEEN) + 1 / n_cells[rows])
    information = (design.matrix.T * weights) @ design.matrix
    return design, float(1 / (design.contrast @ np.linalg.solve(information, design.contrast)))
