"""The command's flags, and the way from its input to its output."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from .. import __version__, files
from .._messages import listing
from ..result import GroupedResult, Result, choose_results
from ._anndata import run_anndata
from ._flags import COLUMNS, FOR_ANNDATA, flag
from ._table import run_table

_ANNDATA = ("h5ad", "zarr")
_MAY_BE_NONE = (*COLUMNS, "sample_key", "counts_layer", "n_cells_key")
_APPLIES_TO = dict.fromkeys(FOR_ANNDATA, _ANNDATA) | {
    "df": ("text", "xlsx"),
    "sheet": ("xlsx",),
    "encoding": ("text",),
}
_PLOTS = (".png", ".pdf", ".svg")
_FILE = click.Path(path_type=Path)


def _column_options(command: Any) -> Any:
    for name, meaning in reversed(COLUMNS.items()):
        words = f"Column of {meaning}, if not recognised; 'none' for no column."
        several = name == "group_col"
        words += " Repeat it for several." if several else ""
        command = click.option(flag(name), metavar="NAME", multiple=several, help=words)(command)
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
@click.option(
    "--sample-key", metavar="NAME", help="For h5ad and zarr: the obs column of subjects; 'none' if the rows are."
)
@click.option(
    "--contrast", nargs=3, metavar="NAME A B", help="For h5ad and zarr: an obs column, and level A against B."
)
@click.option("--numeric-contrast", metavar="NAME", help="In place of --contrast: a numeric obs column, such as age.")
@click.option(
    "--term", metavar="TERM", multiple=True, help="In place of --contrast: a factor or a term, such as strain:time."
)
@click.option("--reference", metavar="LEVEL", help="Compare each other level of the factor in --term with this one.")
@click.option(
    "--conditions",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="In place of --contrast: A against B, such as strain=mut,time=30 strain=wt,time=30.",
)
@click.option(
    "--contrasts",
    metavar="JSON",
    help="""In place of --contrast: several by name, in JSON or its file: {"a": ["dose", "9", "0"], "b": "dose"}.""",
)
@click.option(
    "--design",
    metavar="FORMULA",
    help="A formula of obs columns, such as '~ batch + strain * time'. It is run as Python.",
)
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
@click.option("--no-ambient", is_flag=True, default=None, help="With --groupby: do not allow for ambient RNA.")
@click.option("--library-key", metavar="NAME", help="With --groupby: the obs column of libraries, if not the samples.")
@click.option("--key-added", metavar="NAME", help="Put NAME_ before the new columns' names, and use uns[NAME].")
@click.option(
    "--overwrite-columns", is_flag=True, default=None, help="Replace var columns that have the new ones' names."
)
@click.option("--no-var-columns", is_flag=True, default=None, help="Write the results to uns only, and not to var.")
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
@click.option(
    "--plot-group", metavar="GROUP", help="The group or contrast to draw the overview of; TYPE_CONTRAST for both."
)
@click.option("--overwrite", "--in-place", is_flag=True, help="Allow the output to replace the input.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
@click.version_option(__version__, prog_name="fdrsafe", message="%(prog)s %(version)s")
def command(source: Path, output: Path, plot: Path | None, plot_group: str | None, quiet: bool, **options: Any) -> None:
    """Estimate each gene's chance of being a false discovery.

    INPUT is a result table (CSV, TSV, gzipped or xlsx, up to 500 MB) from DESeq2, edgeR, limma, Seurat, scanpy and
    the like, or an AnnData (h5ad or zarr). A table gains the columns fdr, Fdr_tail, qvalue, lfsr, effect and
    effect_sd, and with --share also qvalue_alone and specificity; an AnnData gains fdrsafe's fields.

    To compare conditions in each cell type, from cells or pseudobulks and without an earlier test, pass --contrast,
    --sample-key and --groupby. For a single comparison, pass --compare in place of --groupby; bulk samples need no
    --sample-key. --term, --conditions, --contrasts and --design imply --compare.
    """
    kind, output_kind = files.kind_of(source, existing=True), files.kind_of(output)
    in_place = _check_paths(source, output, plot, overwrite=options.pop("overwrite"))
    if (kind in _ANNDATA) != (output_kind in _ANNDATA):
        raise ValueError("An AnnData is written to .h5ad or .zarr, and a table to .csv, .tsv, .gz or .xlsx.")
    if plot_group is not None and plot is None:
        raise ValueError("--plot-group needs --plot.")
    groups = list(options["group_col"])
    options["group_col"] = groups if len(groups) > 1 else next(iter(groups), None)
    options |= {name: list(options[name]) or None for name in ("adjust_for", "groups", "term", "conditions")}
    with suppress(TypeError, ValueError):
        options["log_base"] = float(options["log_base"])
    if options["share"] is None:
        del options["share"]
    options |= {name: False for name in _MAY_BE_NONE if options[name] and str(options[name]).lower() == "none"}
    reading = {name: options.pop(name) for name in _APPLIES_TO}
    if misplaced := [name for name, value in reading.items() if value is not None and kind not in _APPLIES_TO[name]]:
        raise ValueError(f"{flag(misplaced[0])} does not apply to {kind} input.")
    options |= {"rng": options.pop("seed"), "n_jobs": options.pop("workers"), "progress": False if quiet else None}

    with ExitStack() as stack:
        draft = stack.enter_context(files.atomic(output))
        picture = None if plot is None else stack.enter_context(files.atomic(plot))
        if kind in _ANNDATA:
            options |= {name: reading[name] for name in FOR_ANNDATA}
            results, notes = run_anndata((source, kind), draft, output_kind, options)
        else:
            results, notes = run_table((source, kind), draft, output_kind, reading, options, in_place=in_place)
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


def _save_plot(results: Result | GroupedResult, group: str | None, path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    from .. import pl

    chosen = choose_results(results, group, None)
    if group is not None and len(chosen) > 1:
        raise ValueError(
            f"{group!r} has several contrasts. --plot-group takes {listing(each.group for each in chosen)}."
        )
    figure: Any = pl.pi0(results).figure if len(chosen) > 1 else pl.overview(chosen[0])
    figure.savefig(path, dpi=150)
