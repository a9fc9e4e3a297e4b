"""The paper's studies, with the adaptive method beside the published one."""

import numpy as np
import pandas as pd

import common
import fdrsafe
from common import gather, show
from fdrsafe import studies

METRICS = ["rmse", "brier", "pr_auc", "roc_auc", "pi0"]
METHODS = ["fdrtool", "locfdr", "qvalue", "paper", "selection-only", "aggregation-only", "aggregation-all"]
METHODS += ["oracle ensemble", "oracle"]
# Table B.1 of Landy and Parmigiani, in the order of METHODS and METRICS.
PRINTED = {
    "symmetric": """.230 .109 .915 .806 .919  .200 .097 .941 .871 .916  .046 .061 .992 .968 .797
                    .071 .063 .992 .966 .843  .094 .067 .991 .963 .861  .144 .078 .992 .968 .873
                    .142 .077 .992 .968 .868  .031 .059 .992 .968 .794  .031 .059 .992 .968 .794""",
    "asymmetric": """.244 .088 .928 .841 .893  .127 .047 .982 .961 .860  .095 .039 .997 .986 .803
                     .086 .037 .997 .989 .813  .096 .038 .997 .988 .799  .141 .051 .997 .988 .851
                     .143 .050 .997 .988 .854  .054 .033 .998 .991 .849  .051 .032 .998 .991 .883""",
    "correlated": """.174 .091 .920 .824 .891  .035 .047 .979 .953 .838  .071 .052 .977 .944 .805
                     .029 .046 .984 .959 .834  .033 .048 .979 .952 .830  .149 .060 .984 .960 .854
                     .152 .059 .985 .961 .851  .015 .046 .983 .957 .830  .012 .046 .981 .955 .826""",
}
# Table C.1: true and false discoveries under each of the four rules.
PRINTED_LISTS = {
    "paper": ["1658 / 286", "1401 / 150", "1475 / 184", "1588 / 255"],
    "locfdr": ["1652 / 292", "1765 / 434", "1747 / 372", "1804 / 574"],
    "fdrtool": ["1943 / 3426", "1370 / 146", "1377 / 153", "1498 / 189"],
    "qvalue": ["1944 / 3426", "2 / 0", "1240 / 110", "1163 / 99"],
}


def read_tumours(data):
    return pd.read_csv(data / "tcga_ovarian_expr.csv.gz", index_col=0).to_numpy().T


def table_run(study, seed, expression):
    data = studies.correlated(expression, rng=seed) if study == "correlated" else studies.scenario(study, rng=seed)
    table = studies.compare(data, rng=seed).reset_index()
    return table.assign(rmse=table["fdr_rmse"].fillna(table["tail_fdr_rmse"]))


def table_b1(arguments):
    for study, printed in PRINTED.items():
        expression = None
        if study == "correlated":
            if arguments.data is None:
                print("\ncorrelated: skipped, as no data folder was given")
                continue
            expression = read_tumours(arguments.data)
        cases = [{"study": study, "seed": seed, "expression": expression} for seed in range(arguments.repetitions)]
        ours = gather(table_run, cases, arguments.jobs).groupby("method", sort=False)[METRICS].median()
        theirs = pd.DataFrame(np.reshape(printed.split(), (-1, len(METRICS))), METHODS, METRICS).map(" (0{})".format)
        show(
            f"Table B.1, {study}: medians, ours (printed)",
            ours.map("{:.3f}".format) + theirs.reindex(ours.index, fill_value=""),
        )


def five_methods(data):
    ours = {
        method: fdrsafe.estimate(data.statistics, data.df, method=method, n_jobs=1) for method in ("adaptive", "paper")
    }
    return {name: studies.Estimate(result.fdr, result.pi0) for name, result in ours.items()} | studies.baselines(data)


def variable_run(expression, seed):
    data = studies.correlated(expression, rng=seed)
    return [{"method": name} | studies.evaluate(*found, data) for name, found in five_methods(data).items()]


def variable_genes(arguments):
    """The paper keeps the most variable probes, whereas some of our genes hardly vary, and so give t of up to 40."""
    expression = read_tumours(arguments.data)
    expression = expression / np.minimum(expression.std(axis=0), 1)
    cases = [{"expression": expression, "seed": seed} for seed in range(arguments.repetitions)]
    medians = gather(variable_run, cases, arguments.jobs).groupby("method", sort=False).median()
    show("Correlated, with no gene's standard deviation under 1", medians[["tail_fdr_rmse", *METRICS[1:]]])


def take(data, genes):
    return studies.Simulation(data.statistics[genes], data.non_null[genes], df=data.df)


def bootstrap_run(data, found, seed):
    genes = np.random.default_rng(seed).integers(len(data.statistics), size=len(data.statistics))
    return [
        {"method": name} | studies.evaluate(fdr[genes], pi0, take(data, genes)) for name, (fdr, pi0) in found.items()
    ]


def platinum(arguments):
    data = common.read_platinum(arguments.data)
    found, lists = five_methods(data), {}
    for name, (fdr, pi0) in found.items():
        table = studies.classification(fdr, data.non_null, pi0)
        printed = [f" ({counts})" for counts in PRINTED_LISTS[name]] if name in PRINTED_LISTS else ""
        lists[name] = table["true"].astype(str) + " / " + table["false"].astype(str) + printed
    show("Table C.1, Platinum Spike: true / false discoveries, ours (printed)", pd.DataFrame(lists))

    cases = [{"data": data, "found": found, "seed": seed} for seed in range(arguments.bootstrap)]
    resampled = (
        gather(bootstrap_run, cases, arguments.jobs).drop(columns=["fdr_rmse", "pi0"]).groupby("method", sort=False)
    )
    low, middle, high = (resampled.quantile(q).map("{:.3f}".format) for q in (0.025, 0.5, 0.975))
    shares = {name: each.pi0 for name, each in found.items()}
    show(
        "Platinum Spike: median (95% interval) over resampled genes",
        (middle + " (" + low + "–" + high + ")").assign(pi0=shares),
    )


def subset_run(data, share, seed):
    rng, n_null = np.random.default_rng(seed), round(1000 * share)
    pools = ((np.flatnonzero(~data.non_null), n_null), (np.flatnonzero(data.non_null), 1000 - n_null))
    subset = take(data, np.concatenate([rng.choice(pool, size, replace=False) for pool, size in pools]))
    for name, (fdr, pi0) in five_methods(subset).items():
        listed = studies.classification(fdr, subset.non_null, pi0).loc["FDR <= 0.05"].to_dict()
        yield {"true pi0": f"{share:.2f}", "method": name} | studies.evaluate(fdr, pi0, subset) | listed


def subsets(arguments):
    data = common.read_platinum(arguments.data)
    cases = [{"data": data, "share": share, "seed": seed} for share in np.arange(0.6, 0.96, 0.05) for seed in range(10)]
    table = gather(subset_run, cases, arguments.jobs)
    for metric in ("pi0", "brier", "tail_fdr_rmse", "roc_auc", "fdp", "sensitivity"):
        show(
            f"Platinum subsets of 1,000 genes: mean {metric}",
            table.pivot_table(metric, "true pi0", "method", sort=False),
        )


def sweep_run(study, seed):
    data = studies.scenario(study, rng=seed)
    settings = [(n, 10) for n in (1, 5, 10, 20)] + [(n, size) for n in (10, 0) for size in (1, 5, 50)] + [(0, 10)]
    for method in ("paper", "adaptive"):
        for n, size in settings:
            result = fdrsafe.estimate(
                data.statistics, method=method, n_synthetic=n, ensemble_size=size, rng=seed, n_jobs=1
            )
            rmse = studies.fdr_rmse(result.fdr, data.fdr)
            yield {"n_synthetic": n, "ensemble_size": size, "column": f"{study}, {method}", "rmse": rmse}


def sweep(arguments):
    cases = [{"study": study, "seed": seed} for study in ("symmetric", "asymmetric") for seed in range(arguments.sweep)]
    table = gather(sweep_run, cases, arguments.jobs).pivot_table(
        "rmse", ["n_synthetic", "ensemble_size"], "column", "median"
    )
    show("Median fdr RMSE by the number of synthetic sets and of members", table)


PARTS = {part.__name__: part for part in (table_b1, variable_genes, platinum, subsets, sweep)}

if __name__ == "__main__":
    parser = common.parser(__doc__, PARTS)
    parser.add_argument("--repetitions", type=int, default=200, help="for Table B.1")
    parser.add_argument("--sweep", type=int, default=20, help="repetitions for the sweep")
    parser.add_argument("--bootstrap", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    common.run_parts(parser.parse_args(), PARTS, need_data={"variable_genes", "platinum", "subsets"})
