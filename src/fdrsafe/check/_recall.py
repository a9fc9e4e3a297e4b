"""The options that `tl.fdr` or `tl.compare` was run with, or that `tl.fdr` would be."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._lazy import is_a
from .._messages import listing
from .._options import SETTING_NAMES, read_options
from .._settings import Settings
from .._types import FdrWarning
from ..read import refuse_mudata
from ..storage import NO_COVARIATE, compared_groups, find_run

_WORKERS = ("n_jobs", "client", "progress")
_OPTIONS = (*(name for name in SETTING_NAMES if name != "rng"), "covariate", "adjust_for", "counts_layer")
_OF_COMPARE = ("share", "min_effect", "null", "covariate", "adjust_for", "counts_layer")
#: Of these, only the names are stored.
_NOT_STORED = ("grid", "loss", "pvalue_function")


class Recalled(NamedTuple):
    """How to run fdrsafe in a check."""

    #: The key of the run in `uns`, whether or not it has been made; and the key of the test's results.
    key: str
    source_key: str | None
    settings: Settings
    workers: dict[str, Any]
    covariate: Any
    adjust_for: Any
    counts_layer: Any
    #: The columns of `obs` that labels are drawn by, and that fdrsafe takes its replicates from.
    dealt_by: Any
    replicates: Any
    #: Whether there was a run to take options from.
    stored: bool
    #: For a run of `tl.compare`, its `contrast`, `groupby`, `groups` and `n_cells_key`.
    compared: dict[str, Any] | None

    @property
    def caller(self) -> str:
        return "tl.fdr" if self.compared is None else "tl.compare"


def recall(
    data: Any,
    key: str | None,
    key_added: str | None,
    sample_key: Any,
    defaults: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Recalled:
    """The `options` that were passed, then those that a run on this comparison stored, then the `defaults`."""
    refuse_mudata(data, "check")
    if not is_a(data, "DeseqStats") and not is_a(data, "AnnData"):
        raise TypeError(f"tl.check takes an AnnData or a DeseqStats, not {type(data).__name__}.")
    if unknown := [name for name in options if name not in (*_OPTIONS, *_WORKERS)]:
        raise TypeError(f"tl.check takes no {listing(unknown)}. Of tl.fdr's options it takes {listing(_OPTIONS)}.")
    run_key, source_key, record = find_run(data, key, key_added)
    stored = {} if record is None else _stored_options(record, options)
    chosen = {**defaults, **stored, **options}
    compared = None
    if record is not None and record["params"]["call"] == "compare":
        compared = _what_was_compared(data, run_key, record, options)
    elif options.get("share"):
        raise ValueError("Sharing is checked for the results of tl.compare only. Leave `share` out.")
    elif chosen["share"]:
        chosen["share"] = False
        message = "Each group gets its own random labels, so this checks the groups alone, and not their joint lists."
        warnings.warn(message, FdrWarning, stacklevel=4)
    settings, _, workers = read_options(chosen)

    # A run that had cells for its replicates is checked as it was, however the labels are drawn.
    replicates = sample_key if record is None else stored.get("sample_key")
    dealt_by = replicates if sample_key is None else sample_key
    if not settings.adaptive or settings.n_permutations == 0:
        replicates, chosen["adjust_for"] = None, options.get("adjust_for")
    return Recalled(
        run_key,
        source_key,
        settings,
        workers,
        chosen["covariate"],
        chosen["adjust_for"],
        chosen["counts_layer"],
        dealt_by,
        replicates,
        record is not None,
        compared,
    )


def _what_was_compared(adata: Any, key: str, record: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in options if name not in (*_OF_COMPARE, *_WORKERS)]:
        raise TypeError(
            f"tl.compare takes no {listing(unknown)}. Of its options the check takes {listing(_OF_COMPARE)}."
        )
    params = _plain_params(record)
    named = {name: params.get(name) for name in ("contrast", "groupby", "n_cells_key")}
    return named | {"groups": compared_groups(adata, key) if "groupby" in params else None}


def _plain_params(record: Mapping[str, Any]) -> dict[str, Any]:
    """A file gives back arrays and numpy's scalars."""
    return {name: np.asarray(value).tolist() for name, value in record["params"].items()}


def _stored_options(record: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    params = _plain_params(record)
    names = (
        ("sample_key", "adjust_for", "counts_layer")
        if options.get("method", params["method"]) != params["method"]
        else None
    )
    stored = {name: params[name] for name in names or (*_OPTIONS, "sample_key") if name in params}
    if missing := [name for name in _NOT_STORED if name in stored and name not in options]:
        raise ValueError(f"tl.fdr was run with your own {listing(missing)}, which is not stored. Pass it here too.")
    if "covariate" in stored:
        values = record["results"].groupby("names", observed=True)["covariate"].first()
        unused = stored["covariate"] == NO_COVARIATE or values.isna().all()
        stored["covariate"] = False if unused else values.set_axis(values.index.astype(object))
    return stored | {"rng": int(params["seed"])}
