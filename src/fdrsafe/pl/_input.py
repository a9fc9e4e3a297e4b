"""The arguments that the plots share: how they are documented, and how they are read."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from .. import get
from .._docs import with_parameters
from .._stats import as_vector
from .._types import Floats
from ..result import GroupedResult, Result
from ..storage import find_groups

if TYPE_CHECKING:
    from anndata import AnnData

Data: TypeAlias = "AnnData | Result | GroupedResult"

_ADATA = """\
adata
    An AnnData that :func:`fdrsafe.tl.fdr` or :func:`fdrsafe.tl.compare` has run on, or a result of
    :func:`fdrsafe.estimate`.
"""
_GROUP = "group\n    The group to show; it can be left out where there is only one.\n"
_CONTRAST = "contrast\n    The name of the contrast to show, where the group has several.\n"
_KEY_AND_SHOW = """\
key
    The `key_added` of that run.
show
    True calls ``pyplot.show()``, as in scanpy. By default, as with False, the figure stays open to be changed or
    saved, and a notebook displays it. What is returned does not depend on this.
"""
_AX = "ax\n    Where to draw; by default a new figure.\n"
with_panel_parameters = with_parameters(_ADATA + _GROUP + _CONTRAST + _KEY_AND_SHOW + _AX)
with_figure_parameters = with_parameters(_ADATA + _GROUP + _CONTRAST + _KEY_AND_SHOW)
with_groups_parameters = with_parameters(_ADATA + _KEY_AND_SHOW)


def estimated(adata: Data, group: str | None, contrast: str | None, key: str) -> Result:
    """The result to draw."""
    found = get.result(adata, group, contrast=contrast, key=key)
    if not found.n_tests:
        raise ValueError(f"There is nothing to draw for {found.group!r}. {' '.join(found.warnings)}")
    return found


def stored_params(adata: Data, key: str, found: Result) -> Mapping[str, Any]:
    if isinstance(adata, Result | GroupedResult):
        return {}
    return find_groups(adata, key, found.cell_type or found.group, found.contrast or None)[0]["params"]


def var_of(adata: Data) -> pd.DataFrame | None:
    """The `var` of an AnnData or a DeseqStats."""
    return None if isinstance(adata, Result | GroupedResult) else getattr(adata, "dds", adata).var


def symbols(adata: Data, names: pd.Index | None, column: str) -> pd.Index:
    """Each gene's entry in a column of `var`, or else its name."""
    var = var_of(adata)
    if var is None or names is None or column not in var:
        raise KeyError(f"`gene_symbols` names no column of adata.var: {column!r}.")
    entries = var[column].dropna()
    known = dict(zip(entries.index, entries.astype(str), strict=True))
    return pd.Index([known.get(name) or name for name in names])


def per_test(found: Result, given: ArrayLike, option: str, what: str) -> Floats:
    """The values of an `option` that takes one number for each test."""
    values = as_vector(given, what)
    if len(values) != len(found.fdr):
        raise ValueError(f"`{option}` has {len(values)} values, but there are {len(found.fdr)} tests.")
    return values
