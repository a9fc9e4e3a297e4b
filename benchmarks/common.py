"""What the benchmark scripts share: their options, parallel seeds, and Markdown tables."""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from fdrsafe import studies

CACHE = Path.home() / ".cache" / "fdrsafe-benchmarks"


def parser(description, parts, *, seeds=None):
    made = argparse.ArgumentParser(description=description)
    made.add_argument("data", type=Path, nargs="?", help="folder of the public data sets; see docs/accuracy.md")
    made.add_argument("--only", nargs="+", choices=parts, default=list(parts), help="the parts to run")
    made.add_argument("--cache", type=Path, default=CACHE, help="keeps large inputs, and the peers' results")
    if seeds:
        made.add_argument("--seeds", type=int, default=seeds, help="random splits of real data")
        made.add_argument("--jobs", type=int, default=2)
    return made


def run_parts(arguments, parts, *, need_data):
    warnings.simplefilter("ignore")
    for name in arguments.only:
        if name in need_data and arguments.data is None:
            print(f"\n{name}: skipped, as no data folder was given")
        else:
            parts[name](arguments)


def gather(function, cases, jobs):
    """One table from the rows that `function` returns for each case."""
    return pd.concat(Parallel(jobs)(delayed(_quietly)(function, case) for case in cases), ignore_index=True)


def _quietly(function, case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.DataFrame(function(**case))


def seconds(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def tally(true, called):
    """The scores of one list of discoveries."""
    return {"true": true, "false": called - true, "fdp": (called - true) / max(called, 1), "any": int(called > 0)}


def pivot(table, rows, value, how="mean"):
    return table.pivot_table(value, rows, "method", how, sort=False).astype(float)


def pairs(first, second, digits=(0, 3)):
    """Two tables in one, the second in brackets."""
    return first.map(f"{{:.{digits[0]}f}}".format) + second.map(f" ({{:.{digits[1]}f}})".format)


def show(title, table, digits=3):
    table = table.reset_index()
    cells = table.map(lambda cell: f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell)).where(
        table.notna(), ""
    )
    rows = [map(str, table.columns), ["---"] * table.shape[1], *cells.to_numpy()]
    print(f"\n## {title}\n", *(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)


def verdict(claim, holds):
    print(f"{'met   ' if holds else 'MISSED'}  {claim}", flush=True)


def read_platinum(data):
    truth = pd.read_csv(data / "platinum_truth.csv")
    return studies.Simulation(truth["welch_t"].to_numpy(), truth["is_de"].to_numpy(), df=4)
