"""The tests along z, and their local means."""

import numpy as np
import pandas as pd
from scipy import ndimage

from .._types import Mask
from ..result import Result
from ._wording import follows_z

#: The kernel's standard deviation, in those of the null: where z all but decides the fdr, and where it does not.
_NARROW, _WIDE = 0.25, 0.5


def left_out(found: Result) -> Mask:
    """The pile at a z of 0 that was kept out of the fit, such as genes with too few counts."""
    piled = found.z == 0
    return piled & (piled.sum() <= found.n_tests - found.curves["n_fitted"].iloc[0])


def tests_along_z(found: Result) -> pd.DataFrame:
    """The fitted tests within the range of the curves."""
    tests = pd.DataFrame({"z": found.z, "fdr": found.fdr, "Fdr": found.Fdr, "sd": found.fdr_sd})
    return tests[tests["z"].between(*found.curves["z"].iloc[[0, -1]]) & ~left_out(found)]


def local_means(found: Result, *, smooth: bool) -> pd.DataFrame:
    """The columns of `tests_along_z` in narrow bins, or under a kernel where like z differ in fdr.

    z is averaged as the rest is, so the many tests on the kernel's inner side do not shift the line.
    """
    grid, tests = found.curves["z"].to_numpy(), tests_along_z(found).assign(count=1.0)
    bins = tests.groupby(np.searchsorted(grid, tests["z"])).sum()
    sums = bins.reindex(range(len(grid)), fill_value=0.0)
    if smooth:
        width = (_NARROW if follows_z(found) else _WIDE) * found.diagnostics["null_scale"] / (grid[1] - grid[0])
        sums[:] = ndimage.gaussian_filter1d(sums.to_numpy(), max(width, 1), axis=0, mode="constant")
    sums = sums.loc[bins.index]
    return sums.drop(columns="count").div(sums["count"], axis=0)
