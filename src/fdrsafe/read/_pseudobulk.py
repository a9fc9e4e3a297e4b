"""The samples that cells are summed to, and their design."""

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Floats, Ints
from ._comparison import Design, Donors, Samples
from ._design import build_design, combinations, encode, with_units


def plan_samples(
    donors: Donors, cells: Ints, value: Floats, *, two_sided: bool, apart: bool = False
) -> tuple[Ints, Samples | str]:
    """Each of the `cells`' sample, and the samples' design or why there is none.

    A sample is a donor's cells that agree in the covariates and in the contrast's `value`, which for two sides is ±1.
    With `apart`, each row is a sample already.
    """
    if not len(cells):
        return cells, "None of its cells is in the compared conditions."
    values, condition = np.unique(value, return_inverse=True)
    sample = combinations(donors.codes[cells], condition, donors.batches[cells], cells * apart)
    first, n_cells = np.unique(sample, return_index=True, return_counts=True)[1:]
    donor, condition, covariates = donors.codes[cells[first]], condition[first], donors.covariates.iloc[cells[first]]
    side = values[condition].astype(np.intp) if two_sided else None
    if side is not None and min(sides := [len(np.unique(donor[side == each])) for each in (1, -1)]) < 2:
        return sample, (
            "Donors can be the replicates only with at least two a side, but the group has {} and its reference {}. "
            "Nothing then tells the sides' difference from the donors'. Merge the group with another, or leave it "
            "out with `groups`."
        ).format(*sides)

    def design(adjusted: pd.DataFrame) -> Design | None:
        tested = values[condition] / 2 if two_sided else values[condition] - values.mean()
        matrix = np.column_stack([encode(adjusted), tested])
        built = build_design(np.arange(len(first)), matrix, np.eye(matrix.shape[1])[-1])
        built = built and with_units(built, donor, condition)
        return built if built and built.df > 0 else None

    if min(len(np.unique(donor)), len(values)) < 2 or design(covariates[[]]) is None:
        return sample, "Too few donors are left to tell how much they vary, or all have one value. More are needed."
    if (found := design(covariates)) is None:
        culprits = [name for name in covariates if design(covariates[[name]]) is None] or list(covariates)
        return sample, (
            f"{listing(culprits)} is confounded with the groups, or leaves no donors to spare, so the groups' "
            "difference cannot be told from its effect. Leave it out of `adjust_for`, and read the results as the "
            "effect of both."
        )
    names = _names(donors.labels[donor], side, covariates)
    return sample, Samples(found, n_cells=n_cells, side=side, donors=donor, names=names)


def _names(donor: pd.Index, side: Ints | None, covariates: pd.DataFrame) -> list[str]:
    """Each sample's donor, and whatever tells it from that donor's others."""
    parts = covariates.astype(str).set_axis(donor)
    if side is not None:
        parts.insert(0, None, np.where(side > 0, "group", "reference"))
    differs = parts.groupby(level=0).transform("nunique").to_numpy() > 1 if parts.size else np.zeros(parts.shape, bool)
    return ["/".join([str(name), *row[used]]) for name, row, used in zip(donor, parts.to_numpy(), differs, strict=True)]
