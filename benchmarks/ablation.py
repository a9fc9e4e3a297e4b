"""Each rule of the default method switched off in turn, on a few draws of every benchmark that it can reach."""

import importlib
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import product
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc

import bulk
import common
import depth
import donors
import experiments
import fdrsafe
import formulas
import splits
from accuracy import MARKERS
from common import gather, show
from fdrsafe import studies
from fdrsafe._mixture import BatchAllowance, PriorFamily
from fdrsafe.de import _prior as priors
from fdrsafe.models import grid

CELLS, SAMPLES, PLAIN = ("cells", "markers"), ("counts", "donors", "markers by donor"), ("simulated", "platinum")
ALL = (*CELLS, *SAMPLES, "interactions", "table", *PLAIN)
_NO_SIGN = replace(priors.OWN_TEST, allowance=BatchAllowance())


def _plain(**changes):
    names = ("PLAIN", "STUDENT")
    return {f"de.statistics._alone.{name}": replace(getattr(priors, name), **changes) for name in names}


def _table(**changes):
    allowance = priors.TABLE.allowance._replace(**changes)
    return {"de.statistics._alone.TABLE": replace(priors.TABLE, allowance=allowance)}


#: Each rule, the benchmarks that it can reach, and what stands in for it.
RULES = {
    "cap on shares": (
        CELLS,
        {"de.cells._moments._steepness": lambda scale: np.full(len(scale.level), 1e-2, np.float32)},
    ),
    "typical gene": (
        CELLS,
        {"de.cells._compare.typical_change": lambda found: (np.zeros(len(found.chance)), 0)},
    ),
    "error of the level": (CELLS, {"de.cells._compare._LEVEL_ERROR": 0}),
    "hidden factors": (SAMPLES, {"de.samples._factors._MOST_FACTORS": 0}),
    "signal along the factors": (SAMPLES, {"de.samples._factors._ALONG": 1e-9}),
    "optimism of the factors": (SAMPLES, {"de.samples._statistic._CHECKED_DF": 0}),
    "width from the rotations": (SAMPLES, {"de.samples._contrast._SPREAD_LEFT": 0}),
    "erratic genes": (SAMPLES, {"de.samples._moderation._ERRATIC": 1e-9}),
    "weights of samples": (SAMPLES, {"de.samples._variances._TOLERATED": np.inf}),
    "each side's own variance": (SAMPLES, {"de.samples._moderation._LEAST_DF": np.inf}),
    "unequal depths": (
        SAMPLES,
        {"de.samples._statistic._for_unequal_depths": lambda *given: np.ones(len(given[3]))},
    ),
    "overdispersed genes": (SAMPLES[1:], {"de.samples._evidence.overdispersion": lambda *_: 1.0}),
    "noise of few cells": (SAMPLES[1:], {f"de.samples.{name}.CELL_NOISE": 0 for name in ("_evidence", "_normalising")}),
    "the table's pull": (("counts",), {"de.samples._table._MOST_PULL": 0}),
    "error of the samples' level": (SAMPLES, {"de.samples._normalising._LEVEL_ERROR": 0}),
    "factors in terms": (("interactions",), {"de.samples._factors._ALONG_OF_TERMS": 0.5}),
    "means under the null": (("interactions",), {"de.samples._contrast.under_null": lambda fit, _: fit}),
    "no gain from the sign": (
        (*CELLS, *SAMPLES, "table"),
        {f"de.{name}.OWN_TEST": _NO_SIGN for name in ("cells._compare", "samples._contrast")}
        | _table(ignores_sign=False),
    ),
    "no gain from a batch's width": (("table",), _table(batch_width=0.0)),
    "margin on π0": (("table",), {"_mixture._MOST_NULL": 1}),
    "ceiling from the table's test": (("table",), {"fdr.ensemble._average.fdr_ceiling": np.ones_like}),
    "Wald's tails": (("table",), {"de.statistics._guards._WALD_SLOPE": 1}),
    "peaked null": (PLAIN, _plain(peaked=0.0)),
    "shifted null": (PLAIN, _plain(shifted=0.0)),
    "prior on π0": (PLAIN, _plain(sparsity=-np.inf)),
    "strata": ((*CELLS, *SAMPLES, "table"), {"fdr._strata._MIN_SIZE": 10**9}),
    "tests added to the null": (ALL, {"_mixture._NULL_TESTS": 0}),
    "tempered likelihood": (PLAIN, {"fdr.generator._adaptive._USUAL_DEVIANCE": np.inf}),
    "global floor": (ALL, {"fdr.ensemble._average.global_null_floor": lambda *_: 0.0}),
    "other widths in the grid": (
        (*SAMPLES, *PLAIN),
        {"fdr.selection.adaptive_grid": lambda: [m for m in fdrsafe.models.adaptive_grid() if m.params["width"] == 1]},
    ),
    "all but unimodal effects": (
        ALL,
        {
            "fdr.generator._adaptive._FAMILIES": {PriorFamily(0): 0.0},
            "fdr.selection.adaptive_grid": partial(grid, "effects", gap=[0.0]),
        },
    ),
    "the ensemble": (ALL, {"fdr.ensemble._average._as_curves": lambda *stages: _generators_fdr(*stages[:3])}),
}


def _generators_fdr(calibrated, strata, generators):
    found = np.zeros((3, len(calibrated.z)))
    for genes, weights, generator in zip(strata.genes, strata.weights, generators, strict=True):
        found[0, genes] += weights * np.divide(*generator.densities(calibrated.z[genes]))
    return found


def _planted(name, scenario, changed):
    tally = common.tally(changed.sum(), len(changed))
    return {f"{name}, none: false": tally["false"]} if scenario == "null" else _listed(f"{name}, {scenario}", tally)


def _listed(name, tally):
    return {f"{name}: true": tally["true"], f"{name}: FDP": tally["fdp"]}


def _bulk(how, arguments, name, kind, seed):
    experiment = experiments.load(arguments.cache / "experiments", name, kind, seed)
    adata = bulk.beside_counts(experiment)

    def measure():
        tally = bulk.judged(experiment, kind, bulk.estimate(adata, how).qvalue)
        return {"none: false": tally["false"]} if kind == "null" else _listed(kind, tally)

    return measure


def _cells(arguments, case, scenario, seed):
    adata = depth.normalised(splits.split(arguments.data, "kang_bcells_full", case, scenario, seed))
    sc.tl.rank_genes_groups(adata, "side", groups=["a"], method="t-test")
    return lambda: _planted("20,000" if case.n_cells else "2,573", scenario, _found(adata, sample_key=False))


def _donors(arguments, name, share, seed):
    adata = donors.ranked(donors.split(arguments.data, name, share, seed), "side", "t-test", groups=["a"])
    return lambda: _planted("splits", "sparse" if share else "null", _found(adata, sample_key="donor"))


def _found(adata, **options):
    fdrsafe.tl.fdr(adata, n_jobs=1, **options)
    return adata.var["changed"][fdrsafe.get.genes(adata, rule="global")]


def _markers(arguments, seed):
    def measure():
        ours = pd.DataFrame(depth.markers_run(arguments.data, "t-test", seed)).query("method == 'fdrsafe'")
        return {"true": ours["true"].sum(), "worst FDP": ours["fdp"].max()}

    return measure


def _markers_by_donor(arguments):
    adata = ad.read_h5ad(arguments.data / "kang_ifnb_2800_raw.h5ad")
    adata = donors.ranked(adata, "cell_type", "t-test", groups=list(MARKERS))

    def measure():
        fdrsafe.tl.fdr(adata, sample_key="donor", n_jobs=1)
        fdr = np.concatenate([adata.var.loc[genes.split(), f"fdr_{group}"] for group, genes in MARKERS.items()])
        return {"textbook: true": np.sum(fdr < 0.05)}

    return measure


def _interaction(arguments, name, signal, seed):
    adata = formulas.study(arguments.data, name, "2 × 3 interaction", signal, seed)

    def measure():
        fdrsafe.tl.compare(adata, "a:b", n_jobs=1)
        found = adata.var["changed"][fdrsafe.get.genes(adata, rule="global")]
        return _planted("2 × 3", "sparse" if signal else "null", found)

    return measure


def _simulated(_, name, seed):
    data = studies.scenario(name, rng=seed)

    def measure():
        result = fdrsafe.estimate(data.statistics, n_jobs=1)
        if name == "null":
            return {"none: false": result.n_discoveries}
        return {"RMSE": studies.fdr_rmse(result.fdr, data.fdr)}

    return measure


def _platinum(arguments):
    data = common.read_platinum(arguments.data)

    def measure():
        result = fdrsafe.estimate(data.statistics, data.df, n_jobs=1)
        found = data.non_null[result.qvalue <= 0.05]
        brier = studies.brier_score(result.fdr, data.non_null)
        return _listed("spike-in", common.tally(found.sum(), len(found))) | {"Brier score": brier}

    return measure


def draws(n_seeds):
    """Each benchmark's inputs: a function, and the arguments with which it gives something to measure."""
    seeds = range(n_seeds)
    main = [(name, kind, seed) for name, each in experiments.MAIN.items() for kind in each.kinds for seed in seeds]
    cases = [(case, kind, seed) for case in splits.CASES[3:7:3] for kind in ("null", "sparse") for seed in seeds]
    return {
        "cells": (_cells, [*cases, (splits.CASES[-1], "sparse", 0)]),
        "markers": (_markers, [(0,)]),
        "counts": (partial(_bulk, "with counts"), main),
        "table": (partial(_bulk, "table alone"), main),
        "donors": (_donors, [(name, share, seed) for name in donors.DESIGNS for share in (0, 0.1) for seed in seeds]),
        "markers by donor": (_markers_by_donor, [()]),
        "interactions": (_interaction, list(product(formulas.DATA[:2], (False, True), range(10 * n_seeds)))),
        "simulated": (_simulated, [(name, seed) for name in studies.SCENARIOS for seed in range(4 * n_seeds)]),
        "platinum": (_platinum, [()]),
    }


def draw_run(arguments, benchmark, prepare, draw):
    measure = prepare(arguments, *draw)
    for rule, (reached, patches) in {"default": (ALL, {}), **RULES}.items():
        if benchmark in reached:
            with ExitStack() as stack:
                for name, value in patches.items():
                    module, attribute = f"fdrsafe.{name}".rsplit(".", 1)
                    stack.enter_context(mock.patch.object(importlib.import_module(module), attribute, value))
                for figure, value in measure().items():
                    yield {"benchmark": benchmark, "without": rule, "figure": figure, "value": value}


def ablate(benchmark, arguments):
    prepare, inputs = draws(arguments.seeds)[benchmark]
    if benchmark in ("counts", "table"):
        experiments.prepare(arguments.data, arguments.cache / "experiments", inputs, arguments.jobs)
    cases = [{"arguments": arguments, "benchmark": benchmark, "prepare": prepare, "draw": draw} for draw in inputs]
    table = gather(draw_run, cases, arguments.jobs)
    show(f"{benchmark}: means without each rule", table.pivot_table("value", "without", "figure", sort=False))


PARTS = {name: partial(ablate, name) for name in ALL}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=2).parse_args(), PARTS, need_data=PARTS.keys() - {"simulated"})
