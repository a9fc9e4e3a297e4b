"""Reading a study's labels without testing its genes, which is quick."""

import anndata as ad
import numpy as np
import pandas as pd

from fdrsafe.read import read_conditions
from making_studies import CONTRAST

_UNSET = dict.fromkeys(["groupby", "groups", "adjust_for", "n_cells_key", "counts_layer", "covariate"])


def donors(n_donors=12, n_cells=100):
    """Cells of two types, and every other donor is ill."""
    donor, cell = np.indices((n_donors, n_cells)).reshape(2, -1)
    return pd.DataFrame({
        "donor": [f"d{each}" for each in donor],
        "condition": np.where(donor % 2, "ill", "well").astype(object),
        "type": np.where(cell % 2, "B", "T").astype(object),
        "number": donor,
        "cell": cell,
    })  # fmt: skip


def read(obs, contrast=CONTRAST, **options):
    """The study and its comparisons as tl.compare reads them, and all that it would say of the labels."""
    adata = ad.AnnData(np.ones((len(obs), 1), dtype=np.float32), obs.rename(index=str))
    source = read_conditions(adata, contrast, **_UNSET | {"sample_key": "donor" if "donor" in obs else None} | options)
    return source.study, source.comparisons, " ".join(source.comparisons[0].cautions)
