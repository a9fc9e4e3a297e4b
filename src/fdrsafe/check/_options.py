"""A check's options: its own, and those that `tl.fdr` or `tl.compare` was run with, or that `tl.fdr` would be."""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._lazy import is_a
from .._messages import listing
from .._options import SETTING_NAMES, read_options
from .._settings import Settings, as_count, as_seed
from .._types import FdrWarning
from ..read import refuse_mudata
from ..storage import DEFAULT_KEY, NO_COVARIATE, compared_types, confirmed_formula, find_run

_WORKERS = ("n_jobs", "client", "progress")
_OF_FDR = (*(name for name in SETTING_NAMES if name != "rng"), "covariate", "adjust_for", "counts_layer")
_OF_COMPARE = ("share", "min_effect", "null", "covariate", "adjust_for", "counts_layer", "ambient", "library_key")
#: Of these, only the names are stored.
_NOT_STORED = ("grid", "loss", "pvalue_function")


class Options(NamedTuple):
    """How to run a check, and fdrsafe in it."""

    #: The key of the run in `uns`, and whether it has been made; and the key of the test's results.
    key: str
    has_run: bool
    source_key: str | None
    settings: Settings
    workers: dict[str, Any]
    #: The columns of `obs` that labels are permuted by, and that fdrsafe takes its subjects from.
    permuted_by: Any
    sample_key: Any
    #: For a run of `tl.compare`, its further arguments.
    compared: dict[str, Any]
    covariate: Any
    adjust_for: Any
    counts_layer: Any
    groups: Any
    normalize: Callable[[Any], object] | None
    n_repetitions: int
    max_cells: int
    max_genes: int
    seed: int


def recall(data: Any, key: str | None, *, defaults: Mapping[str, Any], passed: dict[str, Any], **own: Any) -> Options:
    """The check's `own` arguments; and for fdrsafe those `passed`, then those that a run stored, then `defaults`."""
    refuse_mudata(data, "check")
    if not is_a(data, "DeseqStats") and not is_a(data, "AnnData"):
        raise TypeError(f"tl.check takes an AnnData or a DeseqStats, not {type(data).__name__}.")
    if own["normalize"] is not None and not callable(own["normalize"]):
        raise TypeError(f"`normalize` must be a function, not {own['normalize']!r}.")
    run_key, source_key, record = find_run(data, key, own["key_added"])
    # A file gives back arrays and numpy's scalars.
    params = {} if record is None else {name: np.asarray(each).tolist() for name, each in record["params"].items()}
    call = params.get("call", "fdr")
    allowed = _OF_COMPARE if call == "compare" else _OF_FDR
    if unknown := [name for name in passed if name not in (*allowed, *_WORKERS)]:
        raise TypeError(f"tl.check takes no {listing(unknown)}. Of tl.{call}'s options it takes {listing(allowed)}.")
    stored = {} if record is None else _stored_options(record, params, passed)
    chosen, compared = {**defaults, **stored, **passed}, {}
    naming = "" if run_key == DEFAULT_KEY else f", key_added={run_key!r}"
    design = confirmed_formula(params, own["design"], f"fdrsafe.tl.check(adata{naming}")
    if call == "compare":
        compared = {name: params.get(name) for name in ("groupby", "n_cells_key")} | {"design": design}
        # A run from before the correction has no `ambient`, and is checked without.
        compared["ambient"] = ambient = passed.get("ambient", params.get("ambient", False))
        compared["library_key"] = passed.get("library_key", params.get("library_key") if ambient else None)
        compared["contrast"] = json.loads(params["contrasts"]) if "contrasts" in params else params["contrast"]
        compared["groups"] = compared_types(data, run_key) if "groupby" in params else None
    elif passed.get("share"):
        raise ValueError("Sharing is checked for the results of tl.compare only. Leave `share` out.")
    elif chosen["share"]:
        chosen["share"] = False
        message = "Each group gets its own random labels, so this checks the groups alone, and not their joint lists."
        warnings.warn(message, FdrWarning, stacklevel=4)
    settings, _, workers = read_options(chosen)

    # A run that had cells for its replicates is checked as it was, however the labels are permuted.
    sample_key = own["sample_key"] if record is None else stored.get("sample_key")
    permuted_by = sample_key if own["sample_key"] is None else own["sample_key"]
    if not settings.adaptive or settings.n_permutations == 0:
        sample_key, chosen["adjust_for"] = None, passed.get("adjust_for")
    rest = {name: chosen[name] for name in ("covariate", "adjust_for", "counts_layer")}
    rest |= {"groups": own["groups"], "normalize": own["normalize"], "seed": as_seed(own["rng"])}
    for name, least in (("n_repetitions", 1), ("max_cells", 20), ("max_genes", 200)):
        rest[name] = as_count(name, own[name], least)
    return Options(run_key, bool(params), source_key, settings, workers, permuted_by, sample_key, compared, **rest)


def _stored_options(record: Mapping[str, Any], params: dict[str, Any], passed: dict[str, Any]) -> dict[str, Any]:
    # Another method has other defaults.
    names = _OF_FDR if passed.get("method", params["method"]) == params["method"] else ("adjust_for", "counts_layer")
    stored = {name: params[name] for name in (*names, "sample_key") if name in params}
    if missing := [name for name in _NOT_STORED if name in stored and name not in passed]:
        raise ValueError(f"tl.fdr was run with your own {listing(missing)}, which is not stored. Pass it here too.")
    if "covariate" in stored:
        values = record["results"].groupby("names", observed=True)["covariate"].first()
        unused = stored["covariate"] == NO_COVARIATE or values.isna().all()
        stored["covariate"] = False if unused else values.set_axis(values.index.astype(object))
    return stored | {"rng": int(params["seed"])}
