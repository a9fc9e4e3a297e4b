"""The genes that a check of samples is run on."""

import numpy as np
import pandas as pd

from .._types import Ints, Mask

#: Signal is planted in genes with this mean count.
LEAST_MEAN = 10


def sample_genes(names: pd.Index, expressed: Mask, most: int, seed: int) -> tuple[Ints, str]:
    """At most `most` of the `expressed` genes, in the order of their names; and in words, if that is not all."""
    by_name = np.flatnonzero(expressed)[names[expressed].argsort(kind="stable")]
    genes = by_name[np.sort(np.random.default_rng(seed).permutation(len(by_name))[:most])]
    return genes, f", in a random {len(genes):,} of {len(by_name):,} genes" if len(genes) < len(by_name) else ""
