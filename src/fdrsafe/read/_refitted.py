"""The counts that a DeseqDataSet was tested on."""

from typing import Any

import numpy as np


def tested_counts(dds: Any) -> Any:
    """With seven replicates or more, PyDESeq2 replaces outliers and fits those genes again, but leaves X as it was."""
    replaced = getattr(dds, "counts_to_refit", None)
    if (
        replaced is None
        or "refitted" not in dds.var
        or (genes := dds.var["refitted"].to_numpy(bool)).sum() != replaced.n_vars
    ):
        return dds.X
    counts = np.array(dds.X)
    counts[:, genes] = replaced.X
    return counts
