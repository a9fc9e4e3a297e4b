"""The ``fdrsafe`` command: the same pipeline, from a file to a file."""

import errno
import os
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, get_args

import click

from . import __version__, files, get, tl
from ._estimate import estimate
from ._messages import listing
from ._settings import Method
from ._types import FdrWarning
from .result import EFFECTS, SHARED, GroupedResult, Result
from .storage import DEFAULT_KEY

_COLUMNS = {
    "statistic_col": "the signed statistic",
    "pvalue_col": "the raw p-value",
    "sign_col": "the fold change",
    "group_col": "the comparison",
    "names_col": "the gene",
    "covariate": "the covariate",
}
_ADDED = ("fdr", "Fdr_tail", "qvalue")
_ANNDATA = ("h5ad", "zarr")
_FOR_COMPARE = ("compare", "groupby", "n_cells_key")
_FOR_DESIGN = ("sample_key", "contrast", "numeric_contrast", "adjust_for")
_FOR_ANNDATA = ("key", "groups", *_FOR_DESIGN, "counts_layer", *_FOR_COMPARE)
#: These describe an earlier test, which `--compare` does without.
_FOR_RESULTS = ("key", "trust", "log_base", *(name for name in _COLUMNS if name != "covariate"))
_MAY_BE_NONE = (*_COLUMNS, "sample_key", "counts_layer", "n_cells_key")
_APPLIES_TO = dict.fromkeys(_FOR_ANNDATA, _ANNDATA) | {
    "df": ("text", "xlsx"),
    "sheet": ("xlsx",),
    "encoding": ("text",),
}
_OPTIONS = "|".join([*_COLUMNS, *_FOR_ANNDATA, "key_added|null|method|df|min_effect|share|trust|log_base"])
#: In a message: a call, an option with its value, or an option alone.
_PYTHON = re.compile(
    rf"\w\([^()]*\)|`?\b(?P<name>{_OPTIONS})=(?P<value>'[^']*'|\"[^\"]*\"|\w+(\.\d+)?)`?|`(?P<alone>{_OPTIONS})`"
)
_PLOTS = (".png", ".pdf", ".svg")
_FILE = click.Path(path_type=Path)


def _column_options(command: Any) -> Any:
    for name, meaning in reversed(_COLUMNS.items()):
        words = f"Column of {meaning}, if not recognised; 'none' for no column."
        several = name == "group_col"
        words += " Repeat it for several." if several else ""
        command = click.option(f"--{name.replace('_', '-')}", metavar="NAME", multiple=several, help=words)(command)
    return command


@click.command(context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110})
@click.argument("source", metavar="INPUT", type=click.Path(exists=True, path_type=Path))
@click.option("-o", "--output", required=True, type=_FILE, help="File to write; its ending sets the format.")
@click.option("--key", help="For h5ad and zarr: where the test's results are.  [default: rank_genes_groups]")
@click.option("--compare", is_flag=True, default=None, help="For h5ad and zarr: test the contrast from the counts.")
@click.option("--groupby", metavar="NAME", help="The obs column of cell types to compare in. It implies --compare.")
@click.option(
    "--groups", metavar="GROUP", multiple=True, help="For h5ad and zarr: only this group. Repeat it for several."
)
@click.option("--sample-key", metavar="NAME", help="For h5ad and zarr: the obs column of donors; 'none' for cells.")
@click.option(
    "--contrast", nargs=3, metavar="NAME A B", help="For h5ad and zarr: an obs column, and level A against B."
)
@click.option("--numeric-contrast", metavar="NAME", help="In place of --contrast: a numeric obs column, such as age.")
@click.option("--adjust-for", metavar="NAME", multiple=True, help="An obs column to adjust for. Repeat it for several.")
@click.option(
    "--counts-layer", metavar="NAME", help="For h5ad and zarr: the layer of counts, X or raw; 'none' for none."
)
@click.option(
    "--n-cells-key",
    metavar="NAME",
    help="The obs column of the pseudobulks' numbers of cells, if not recognised; 'none' if rows are cells.",
)
@click.option(
    "--min-effect", type=float, default=0.0, metavar="LOG2FC", help="Count a change of at most this size as null."
)
@click.option(
    "--share/--no-share",
    default=None,
    help="Let the groups borrow strength from each other.  [default: only with --groupby]",
)
@click.option("--key-added", metavar="NAME", help="Put NAME_ before the new columns' names, and use uns[NAME].")
@click.option("--method", type=click.Choice(["adaptive", "paper"]), default="adaptive", help="Ours, or as published.")
@click.option("--null", type=click.Choice(["auto", "theoretical", "empirical"]), default="auto", help="Null to assume.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed for the synthetic data.")
@click.option("-j", "--workers", "--n-jobs", type=int, help="Workers; -1 for all cores.  [default: up to 8]")
@_column_options
@click.option("--log-base", metavar="BASE", help="Base of a table's log fold changes: e, 2 or 10, if not recognised.")
@click.option("--trust", is_flag=True, help="Warn, and do not refuse, where a table looks adjusted or filtered.")
@click.option("--df", type=float, help="Degrees of freedom, for t statistics without p-values.")
@click.option("--sheet", help="Sheet of an xlsx workbook, where several hold results.")
@click.option("--encoding", help="Encoding of a text file, where it is guessed wrongly.")
@click.option("--plot", type=_FILE, help="Save the overview as PNG, PDF or SVG; for several groups, their pi0.")
@click.option("--plot-group", metavar="GROUP", help="Of several groups, the one to draw the overview of.")
@click.option("--overwrite", "--in-place", is_flag=True, help="Allow the output to replace the input.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
@click.version_option(__version__, prog_name="fdrsafe", message="%(prog)s %(version)s")
def command(source: Path, output: Path, plot: Path | None, plot_group: str | None, quiet: bool, **options: Any) -> None:
    """Estimate each gene's chance of being a false discovery.

    INPUT is a result table (CSV, TSV, gzipped or xlsx, up to 500 MB) from DESeq2, edgeR, limma, Seurat, scanpy and
    the like, or an AnnData (h5ad or zarr). A table gains the columns fdr, Fdr_tail, qvalue, lfsr, effect and
    effect_sd, and with --share also qvalue_alone and specificity; an AnnData gains fdrsafe's fields.

    To compare conditions in each cell type, from cells or pseudobulks and without an earlier test, pass --contrast,
    --sample-key and --groupby. For a single comparison, pass --compare in place of --groupby.
    """
    kind, output_kind = files.kind_of(source, existing=True), files.kind_of(output)
    in_place = _check_paths(source, output, plot, overwrite=options.pop("overwrite"))
    if (kind in _ANNDATA) != (output_kind in _ANNDATA):
        raise ValueError("An AnnData is written to .h5ad or .zarr, and a table to .csv, .tsv, .gz or .xlsx.")
    if plot_group is not None and plot is None:
        raise ValueError("--plot-group needs --plot.")
    groups = list(options["group_col"])
    options["group_col"] = groups if len(groups) > 1 else next(iter(groups), None)
    options |= {name: list(options[name]) or None for name in ("adjust_for", "groups")}
    with suppress(TypeError, ValueError):
        options["log_base"] = float(options["log_base"])
    if options["share"] is None:
        del options["share"]
    options |= {name: False for name in _MAY_BE_NONE if options[name] and str(options[name]).lower() == "none"}
    reading = {name: options.pop(name) for name in _APPLIES_TO}
    if misplaced := [name for name, value in reading.items() if value is not None and kind not in _APPLIES_TO[name]]:
        raise ValueError(f"--{misplaced[0].replace('_', '-')} does not apply to {kind} input.")
    options |= {"rng": options.pop("seed"), "n_jobs": options.pop("workers"), "progress": False if quiet else None}

    with ExitStack() as stack:
        draft = stack.enter_context(files.atomic(output))
        picture = None if plot is None else stack.enter_context(files.atomic(plot))
        if kind in _ANNDATA:
            options |= {name: reading[name] for name in _FOR_ANNDATA}
            results, notes = _run_anndata((source, kind), draft, output_kind, options)
        else:
            results, notes = _run_table((source, kind), draft, output_kind, reading, options, in_place=in_place)
        if picture is not None:
            _save_plot(results, plot_group, picture)
    if not quiet:
        summary = [line for line in repr(results).splitlines() if not line.startswith("  warning")]
        click.echo("\n".join([f"Read {source} ({', '.join(notes)})", *summary, f"Wrote {output}"]))


def _check_paths(source: Path, output: Path, plot: Path | None, *, overwrite: bool) -> bool:
    """Refuse paths that would destroy something, and return whether the output replaces the input."""
    in_place = output.exists() and output.samefile(source)
    if in_place and not overwrite:
        raise ValueError("The output is the input. Choose another output, or pass --overwrite.")
    if source.resolve() in output.resolve().parents or output.resolve() in source.resolve().parents:
        raise ValueError("The input and the output must not lie inside one another.")
    if plot is not None and (plot.suffix.lower() not in _PLOTS or (plot.exists() and plot.samefile(source))):
        raise ValueError(f"--plot needs a file of its own, ending in one of {', '.join(_PLOTS)}.")
    return in_place


def _run_table(
    origin: tuple[Path, files.Kind],
    draft: Path,
    kind: files.Kind,
    reading: dict[str, Any],
    options: dict[str, Any],
    *,
    in_place: bool,
) -> tuple[Result | GroupedResult, list[str]]:
    wanted = [name for name in (options["statistic_col"], options["pvalue_col"]) if name]
    if origin[1] == "xlsx":
        sheet = files.read_xlsx(origin[0], wanted, sheet=reading["sheet"], alone=in_place)
    else:
        sheet = files.read_text(origin[0], wanted, encoding=reading["encoding"])
    key = options.pop("key_added")
    results = estimate(sheet.frame(), reading["df"], **options)
    frame = results.to_frame().set_axis(sheet.cells.index) if isinstance(results, Result) else results.to_frame()
    wide = isinstance(results, GroupedResult) and results.side_by_side
    sets = (
        {f"_{group}": part.droplevel(0) for group, part in frame.groupby(level=0, sort=False)} if wide else {"": frame}
    )
    own = [name.strip() for name in sheet.header]
    header = list(dict.fromkeys(name.removesuffix(end) for end in sets for name in own if name.endswith(end)))
    prefix = _free_prefix(header, key)
    others = [name for name in (*EFFECTS, *SHARED) if name in frame]
    prefixes = dict.fromkeys(_ADDED, prefix) | dict.fromkeys(others, _free_other_prefix(header, prefix, others))
    for end, part in sets.items():
        for name, start in prefixes.items():
            sheet.append(start + name + end, part[name].reindex(sheet.cells.index).to_numpy())
    (files.write_xlsx if kind == "xlsx" else files.write_text)(sheet, draft)
    return results, [f"{len(sheet.cells):,} rows", *sheet.notes]


def _free_prefix(header: Sequence[str], key: str | None) -> str:
    """What to put before our columns' names. Another tool's `fdr` or `qvalue` is ordinary; an earlier run's is not."""
    prefix = f"{key}_" if key else ""
    taken = [prefix + name for name in _ADDED if prefix + name in header]
    if not taken:
        return prefix
    if key or "Fdr_tail" in taken:
        raise ValueError(f"The table already has {listing(taken)}. Pass --key-added to write under other names.")
    prefix = _free_prefix(header, DEFAULT_KEY)
    _warn_of_prefix(taken, [prefix + name for name in _ADDED])
    return prefix


def _free_other_prefix(header: Sequence[str], prefix: str, names: list[str]) -> str:
    """The same for our other columns, which move aside alone. Spreadsheets take `Effect` and `effect` for one."""

    def taken(start: str) -> list[str]:
        return [own for own in header if own.casefold() in [(start + name).casefold() for name in names]]

    free = prefix
    while taken(free):
        free += f"{DEFAULT_KEY}_"
    if free != prefix:
        _warn_of_prefix(taken(prefix), [free + name for name in names])
    return free


def _warn_of_prefix(taken: list[str], names: list[str]) -> None:
    message = f"The table has its own {listing(taken)}, so the new columns are {listing(names)}."
    message += " To name them yourself, pass --key-added."
    warnings.warn(message, FdrWarning, stacklevel=3)


def _run_anndata(
    origin: tuple[Path, files.Kind], draft: Path, kind: files.Kind, options: dict[str, Any]
) -> tuple[Result | GroupedResult, list[str]]:
    run = _choose_function(options)
    adata = files.read_anndata_file(*origin, whole=kind != origin[1])
    run(adata)
    stored = options["key_added"] or DEFAULT_KEY
    files.write_anndata_file(adata, stored, origin, draft, kind)
    results = [get.result(adata, group, key=stored) for group in get.summary_df(adata, key=stored).index]
    return results[0] if len(results) == 1 else GroupedResult(results), [f"{adata.n_obs:,} × {adata.n_vars:,}"]


def _choose_function(options: dict[str, Any]) -> Callable[[Any], object]:
    """`tl.fdr` or `tl.compare`, with the options that it takes. The others must not have been given."""
    options = dict(options)
    if numeric := options.pop("numeric_contrast"):
        if options["contrast"]:
            raise ValueError("Pass either --contrast or --numeric-contrast.")
        options["contrast"] = numeric
    if not options.pop("compare") and options["groupby"] is None:
        if options["n_cells_key"] is not None:
            raise ValueError("--n-cells-key needs --compare or --groupby.")
        if options["contrast"] and not any(options[name] for name in _FOR_RESULTS):
            raise ValueError("A contrast needs --compare or --groupby; or --key, for a table that a test has made.")
        return partial(tl.fdr, **{name: value for name, value in options.items() if name not in _FOR_COMPARE})
    if not options["contrast"] or not options["sample_key"]:
        raise ValueError("--compare and --groupby need --sample-key, and --contrast or --numeric-contrast.")
    given = [f"`{name}`" for name in _FOR_RESULTS if options.pop(name)]
    if given := given + ["method=paper"] * (options.pop("method") == "paper"):
        raise ValueError(f"{given[0]} is for the results of an earlier test, which --compare and --groupby do not use.")
    return partial(tl.compare, **options)


def _save_plot(results: Result | GroupedResult, group: str | None, path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    from . import pl

    several = group is None and isinstance(results, GroupedResult) and len(results) > 1
    figure: Any = pl.pi0(results).figure if several else pl.overview(results, group)
    figure.savefig(path, dpi=150)


def _one_line(message: object) -> str:
    """The message with the Python options that it names spelled as the command's. Calls in Python stay as they are."""
    line = " ".join(str(message).split())
    return _PYTHON.sub(_as_option, re.sub(r"fdrsafe\.tl\.compare\b(?!\()", "fdrsafe with --compare", line))


def _as_option(match: re.Match[str]) -> str:
    name, value = match["name"] or match["alone"], (match["value"] or "").strip("\"'")
    # scanpy has a `method` too.
    if name is None or (name == "method" and value not in ("", *get_args(Method))):
        return match[0]
    option = name.replace("_", "-")
    if name in ("trust", "share") and value == "False":
        return f"--no-{option}"
    if match["value"] in (None, "True"):
        return f"--{option}"
    return f"--{option} {'none' if match['value'] == 'False' else shlex.quote(value)}"


class _Terminated(BaseException):
    """A request to end, with the signal's number."""


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Have a scheduler's SIGTERM, or a closed terminal, unwind like Ctrl-C, so that no draft is left behind."""

    def terminate(number: int, _: object) -> None:
        for each in caught:
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    caught = [each for each in numbers if in_main and signal.getsignal(each) == signal.SIG_DFL]
    try:
        for each in caught:
            signal.signal(each, terminate)
        yield
    finally:
        for each in caught:
            signal.signal(each, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, with every warning and error as one line, and return its exit code."""
    with warnings.catch_warnings(record=True) as caught, _ending_cleanly():
        warnings.simplefilter("always", FdrWarning)
        try:
            command.main(arguments, prog_name="fdrsafe", standalone_mode=False)
        except click.ClickException as error:
            return _fail(f"{error.format_message()} See fdrsafe --help.", error.exit_code)
        except click.Abort:
            return _fail("Interrupted; nothing was written.", 130)
        except _Terminated as error:
            return _fail("Terminated; nothing was written.", 128 + error.args[0])
        except KeyError as error:
            return _fail(error.args[0], 1)
        except (ValueError, TypeError, OSError, MemoryError) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                return _fail(f"There is no room for the output ({os.strerror(error.errno)}); nothing was written.", 1)
            return _fail(str(error) or "Out of memory.", 1)
    for warning in caught:
        if issubclass(warning.category, FdrWarning):
            click.echo(f"fdrsafe: warning: {_one_line(warning.message)}", err=True)
    return 0


def _fail(message: object, code: int) -> int:
    click.echo(f"fdrsafe: error: {_one_line(message)}", file=sys.stderr)
    return code
