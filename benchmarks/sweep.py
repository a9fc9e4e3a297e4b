"""Random studies: the error rate and the true genes at each level of each factor, and the worst studies."""

import numpy as np
import pandas as pd

import common
import random_studies
from common import gather, show, verdict
from random_studies import FACTORS


def study_run(data, seed, null):
    """One row for the study. A discovery is a gene in a group and contrast."""
    study = random_studies.draw_study(data, seed, null=null)
    labels = study.levels | {"seed": seed, "null": null}
    try:
        results = random_studies.analyse(study)
    except ValueError as error:
        yield labels | {"refused": str(error)}
        return
    yield labels | {"refused": ""} | judge(study, results)


def judge(study, results):
    true, listed, true_alone, kept = 0, 0, 0, [1.0]
    for key, result in results.items():
        changed, ours = study.changed[key][result.names].to_numpy(), result.qvalue <= 0.05
        alone = ours if result.qvalue_alone is None else result.qvalue_alone <= 0.05
        true, listed, true_alone = (
            true + np.sum(ours & changed),
            listed + ours.sum(),
            true_alone + np.sum(alone & changed),
        )
        if alone.sum() >= 10 and (alone & changed).any():
            kept.append(ours[alone & changed].mean())
    return common.tally(true, listed) | {"true alone": true_alone, "kept": min(kept)}


def by_level(table):
    rows = {}
    for name, levels in FACTORS.items():
        for level in levels:
            own = table[table[name] == level]
            null, planted = own[own["null"]], own[~own["null"]]
            rows[name, level] = {
                "studies": len(planted),
                "no signal: with any": null["any"].mean(),
                "no signal: mean false": null["false"].mean(),
                "FDP": planted["fdp"].mean(),
                "true": planted["true"].mean(),
                "true alone": planted["true alone"].mean(),
            }
    return pd.DataFrame(rows).T.rename_axis(["factor", "level"])


def report(table):
    refused, table = table[table["refused"] != ""], table[table["refused"] == ""]
    show("Each level of each factor", (levels := by_level(table)).astype({"studies": int}).astype(object), 3)
    shown = table.set_index("seed")[[*FACTORS, "true", "false", "fdp", "kept"]]
    null, planted = shown[table["null"].to_numpy()], shown[~table["null"].to_numpy()]
    show("The worst studies without signal", null.nlargest(5, "false"), 2)
    show("The worst with signal", planted.iloc[np.argsort(0.05 * planted["true"] - planted["false"]).to_numpy()[:5]], 2)
    show("The least that a joint list keeps of a group's own true genes", planted.nsmallest(5, "kept"), 2)
    show("Refusals", refused["refused"].str[:110].value_counts().to_frame())
    for column, most in (("no signal: with any", 0.1), ("no signal: mean false", 3), ("FDP", 0.07)):
        verdict(f"{column} is at most {most} at every level: {levels[column].max():.3f}", levels[column].max() <= most)
    verdict(
        f"joint lists keep 70% of a group's own true genes: {planted['kept'].min():.2f}", planted["kept"].min() >= 0.7
    )


def sweep(arguments):
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    cases = [{"data": arguments.data, "seed": seed, "null": null} for seed in seeds for null in (True, False)]
    report(gather(study_run, cases, arguments.jobs))


if __name__ == "__main__":
    parser = common.parser(__doc__, {"sweep": sweep}, seeds=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed, for studies that are new")
    common.run_parts(parser.parse_args(), {"sweep": sweep}, need_data={"sweep"})
