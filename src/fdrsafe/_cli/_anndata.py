"""An AnnData in, and a copy with our fields out."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .. import files, tl
from .._messages import listing
from ..read import is_continuous
from ..result import GroupedResult, Result
from ..storage import DEFAULT_KEY, find_groups, to_result
from ._flags import CONTRASTS, FOR_COMPARE, FOR_RESULTS, flag


def run_anndata(
    origin: tuple[Path, files.Kind], draft: Path, kind: files.Kind, options: dict[str, Any]
) -> tuple[Result | GroupedResult, list[str]]:
    run = _choose_function(options)
    adata = files.read_anndata_file(*origin, whole=kind != origin[1])
    if (name := options["numeric_contrast"]) in adata.obs and not is_continuous(adata.obs[name]):
        raise ValueError(f"{name!r} is not numeric. Pass two of its levels with --contrast, or test it with --term.")
    run(adata)
    stored = options["key_added"] or DEFAULT_KEY
    files.write_anndata_file(adata, stored, origin, draft, kind)
    record, labels = find_groups(adata, stored, None)
    results = [to_result(record, label) for label in labels]
    return results[0] if len(results) == 1 else GroupedResult(results), [f"{adata.n_obs:,} × {adata.n_vars:,}"]


def _choose_function(given: dict[str, Any]) -> Callable[[Any], object]:
    """`tl.fdr` or `tl.compare`, with the options that it takes. The others must not have been given."""
    options = {name: value for name, value in given.items() if name not in ("compare", *CONTRASTS)}
    options |= {"overwrite": bool(options.pop("overwrite_columns")), "var_columns": not options.pop("no_var_columns")}
    options["contrast"] = _contrast(given)
    no_ambient, library_key = options.pop("no_ambient"), options.pop("library_key")
    if given["groupby"] is not None:
        options |= {"ambient": not no_ambient, "library_key": library_key}
    elif no_ambient or library_key is not None:
        raise ValueError(f"{flag('no_ambient' if no_ambient else 'library_key')} needs --groupby.")
    if all(given[name] is None for name in FOR_COMPARE):
        if options.pop("n_cells_key") is not None:
            raise ValueError("--n-cells-key needs --compare or --groupby.")
        if options["contrast"] and not any(options[name] for name in FOR_RESULTS):
            raise ValueError("A contrast needs --compare or --groupby; or --key, for a table that a test has made.")
        return partial(tl.fdr, **{name: value for name, value in options.items() if name not in FOR_COMPARE})
    if options["contrast"] is None:
        raise ValueError(f"Say what to compare, with one of {', '.join(map(flag, CONTRASTS))}.")
    if given["reference"] is not None and given["term"] is None:
        raise ValueError("--reference is a level of the column that --term names, so it needs that.")
    unused = [f"`{name}`" for name in FOR_RESULTS if options.pop(name)]
    if unused := unused + ["method=paper"] * (options.pop("method") == "paper"):
        raise ValueError(
            f"{unused[0]} is for the results of an earlier test, which a comparison from the counts does not use."
        )
    return partial(tl.compare, **options)


def _contrast(given: dict[str, Any]) -> Any:
    """As Python takes it, from whichever flag has it."""
    name, *others = [name for name in CONTRASTS if given[name] is not None] or ["term"]
    if others:
        raise ValueError(f"Pass either {flag(name)} or {flag(others[0])}. Several contrasts go in --contrasts.")
    if name == "contrasts":
        return _named_contrasts(given[name])
    if name in CONTRASTS[:2] or given[name] is None:
        return given[name]
    if len(given[name]) > 1:
        raise ValueError(f"{flag(name)} takes one contrast. Several go in --contrasts.")
    return tuple(map(_condition, given[name][0])) if name == "conditions" else given[name][0]


def _condition(words: str) -> dict[str, str]:
    parts = [part.partition("=") for part in words.split(",")]
    if not all(all(part) for part in parts):
        raise ValueError(
            f"A condition is written as 'strain=mut,time=30', not {words!r}. For a level with a comma, use --contrasts."
        )
    return _without_repeats([(name.strip(), level.strip()) for name, _, level in parts])


def _named_contrasts(words: str) -> Any:
    text = words if words.lstrip().startswith(("{", "[")) else Path(words).read_text(encoding="utf-8-sig")
    example = """{"dose": ["dose", "high", "none"], "course": "strain:time"}"""
    try:
        named = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(f"--contrasts is not JSON, such as {example}. {error}.") from None
    if not isinstance(named, dict):
        raise ValueError(f"--contrasts needs a name for each contrast, as in {example}.")
    return named


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A dict would silently keep the last."""
    if len(named := dict(pairs)) < len(pairs):
        raise ValueError(f"A name is given twice among {listing(name for name, _ in pairs)}.")
    return named
