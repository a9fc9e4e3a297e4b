"""Linear models of samples."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from ._checks import listing
from ._comparison import Design
from ._lazy import columns_of

_RANK_TOLERANCE = 1e-9


def build_design(rows: Ints, matrix: Floats, contrast: Floats) -> Design | None:
    """The model with its redundant columns merged; None if it cannot estimate the contrast."""
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    left, values, right = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = values > _RANK_TOLERANCE * values[0]
    scaled = contrast / norms
    inside = right[kept] @ scaled
    if not np.linalg.norm(scaled - inside @ right[kept]) < 1e-6 * np.linalg.norm(scaled):
        return None
    return Design(rows, left[:, kept], inside / values[kept])


def encode(covariates: pd.DataFrame) -> Floats:
    """An intercept, each numeric column less its mean, and an indicator for each level of the others."""
    columns = [np.ones((len(covariates), 1))]
    for _, column in covariates.items():
        if is_continuous(column):
            columns.append((column.to_numpy(dtype=float) - column.mean())[:, None])
        else:
            codes, levels = pd.factorize(column.astype(str), sort=True)
            columns.append(np.eye(len(levels))[codes])
    return np.hstack(columns)


def is_continuous(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_bool_dtype(column.dtype)


def obs_columns(obs: pd.DataFrame, names: Iterable[str] | str | None, option: str) -> pd.DataFrame:
    """The columns that an option names, with infinite values as missing."""
    wanted = [] if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if missing := [name for name in wanted if name not in obs.columns]:
        raise KeyError(f"`{option}` names {listing(missing)}, which adata.obs lacks. It has {listing(obs.columns)}.")
    table = columns_of(obs, wanted)
    return table.mask(table.isin([np.inf, -np.inf]))
