"""A DeseqStats' results as they were before ``lfc_shrink``."""

from typing import Any

import numpy as np
import pandas as pd

from ._arrays import align


def before_shrinkage(stats: Any) -> pd.DataFrame:
    """`results_df` with the contrast's own fold changes and errors, from the coefficients that the data set keeps.

    ``lfc_shrink`` writes one coefficient over them, which need not be the contrast and can be its opposite.
    """
    table = stats.results_df
    change = stats.dds.varm["LFC"] @ np.ravel(stats.contrast_vector) / np.log(2)
    error = (change / stats.statistics.replace(0, np.nan)).abs()
    restored = {"log2FoldChange": change, "lfcSE": error}
    return table.assign(**{name: align(own, table.index, "stats.dds.var").array for name, own in restored.items()})
