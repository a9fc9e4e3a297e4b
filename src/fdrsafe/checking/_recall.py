"""The options that `tl.fdr` was run with, or would be."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._options import SETTING_NAMES, read_options
from .._settings import Settings
from ..sources import is_a, listing
from ..storage import NO_COVARIATE, find_run

_WORKERS = ("n_jobs", "client", "progress")
_OPTIONS = (*(name for name in SETTING_NAMES if name != "rng"), "covariate", "adjust_for", "counts_layer")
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


def recall(
    data: Any,
    key: str | None,
    key_added: str | None,
    sample_key: Any,
    defaults: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Recalled:
    """The `options` that were passed, then those that a run on this comparison stored, then the `defaults`."""
    if not is_a(data, "DeseqStats") and not is_a(data, "AnnData"):
        raise TypeError(f"tl.check takes an AnnData or a DeseqStats, not {type(data).__name__}.")
    if unknown := [name for name in options if name not in (*_OPTIONS, *_WORKERS)]:
        raise TypeError(f"tl.check takes no {listing(unknown)}. Of tl.fdr's options it takes {listing(_OPTIONS)}.")
    run_key, source_key, record = find_run(data, key, key_added)
    stored = {} if record is None else _stored_options(record, options)
    chosen = {**defaults, **stored, **options}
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
    )


def _stored_options(record: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    # A file gives back arrays and numpy's scalars.
    params = {name: np.asarray(value).tolist() for name, value in record["params"].items()}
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
