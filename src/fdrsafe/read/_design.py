"""Linear models of samples."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._lazy import columns_of
from .._messages import listing
from .._types import Floats, Ints, Mask
from ._comparison import Design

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
    return Design(rows, left[:, kept], inside / values[kept], df=len(rows) - int(kept.sum()))


def with_units(design: Design, unit: Ints, condition: Ints) -> Design:
    """The model in which samples of one `unit` are alike, and more so those of one `condition` in it."""
    unit, cell = combinations(unit), combinations(unit, condition)
    n_samples, n_cells, n_units = len(unit), int(cell.max()) + 1, int(unit.max()) + 1
    blocks = (cell,) * int(n_cells < n_samples) + (unit,) * int(n_units < n_cells)
    # Covariates that vary between repeats are estimated from them, at no cost to the other residuals.
    n_rows = n_cells + _rank(_centred(design.matrix, cell))
    design = replace(design, blocks=blocks, has_repeats=n_cells < n_samples, df=n_rows - len(design.contrast))

    within = _centred(design.matrix, unit)
    df = n_rows - n_units - _rank(within)
    is_crossed = np.all(np.bincount(unit[np.unique(cell, return_index=True)[1]]) > 1)
    is_estimable = _rank(np.vstack([within, design.contrast / np.linalg.norm(design.contrast)])) == _rank(within)
    return replace(design, is_within=True, df=df) if is_crossed and is_estimable and df > 0 else design


def accounts_for(design: Design, codes: Ints) -> bool:
    """Whether the model has a term for each of these levels."""
    levels = np.eye(codes.max() + 1)[codes]
    return np.allclose(design.matrix @ (design.matrix.T @ levels), levels, atol=1e-6)


def combinations(*codes: Ints) -> Ints:
    """One number for each combination of these that occurs, in their order."""
    combined = np.zeros(len(codes[0]), dtype=np.intp)
    for each in codes:
        combined = np.unique(combined * (each.max(initial=0) + 1) + each, return_inverse=True)[1]
    return combined


def level_codes(column: pd.Series) -> Ints:
    """The same number for the same label, in the order of the labels as text."""
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    return np.unique([str(level) for level in levels], return_inverse=True)[1][codes]


def _centred(matrix: Floats, members: Ints) -> Floats:
    return matrix - pd.DataFrame(matrix).groupby(members).transform("mean").to_numpy()


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-7))


def encode(covariates: pd.DataFrame) -> Floats:
    """An intercept, each numeric column less its mean, and an indicator for each level of the others."""
    columns = [np.ones((len(covariates), 1))]
    for _, column in covariates.items():
        if is_continuous(column):
            columns.append((column.to_numpy(dtype=float) - column.mean())[:, None])
        else:
            codes = level_codes(column)
            columns.append(np.eye(codes.max() + 1)[codes])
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


def is_missing(labels: pd.Series) -> Mask:
    codes, levels = pd.factorize(labels)
    return np.array([*(not str(level).strip() for level in levels), True])[codes]


def read_contrast(obs: pd.DataFrame, contrast: Sequence[Any] | str) -> tuple[list[str], pd.Series]:
    """A column's name, with two of its levels unless it is numeric; and that column."""
    parts = list(contrast) if pd.api.types.is_list_like(contrast) else [contrast]
    if len(parts) not in (1, 3) or not isinstance(name := parts[0], str):
        raise ValueError(
            '`contrast` is a column of obs and two of its levels, such as ["condition", "treated", "control"], or the '
            f"name of a numeric column; not {parts!r}."
        )
    column, compared = obs_columns(obs, name, "contrast")[name], [str(part) for part in parts[1:]]
    if not compared and not is_continuous(column):
        raise ValueError(f"{name!r} is not numeric, so `contrast` needs two of its levels after it.")
    levels = sorted(column.dropna().drop_duplicates().astype(str))
    if compared and (not set(compared) <= set(levels) or compared[0] == compared[1]):
        raise ValueError(f"`contrast` needs two levels of {name!r}, which has {listing(levels)}.")
    return [name, *compared], column
