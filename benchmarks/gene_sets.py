"""Gene sets in random splits of real samples: error rate and power beside limma's camera and fry; speed; and Kang."""

import gzip
import subprocess
import time
import timeit
import zlib
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd

import common
import experiments
import fdrsafe
from common import gather, show, verdict

#: Each data set's samples a side.
DATA = {"TB": 6, "CD4 sums": 8, "astrocytes": 8}
CONTRAST = ["side", "a", "b"]
#: A gene is expressed from this mean count on.
EXPRESSED = 5
N_PLANTED, CHANGED, LOG2_CHANGE, LEAST_TRUE = 25, 0.6, 0.4, 0.03
#: The method was developed on the seeds below this.
FIRST_SEED = 100
LAYOUTS = {
    "2 v 2": "aabb",
    "3 v 3": "aaabbb",
    "3 v 12": "a" * 3 + "b" * 12,
    "F test of four levels": "abcd" * 4,
    "slope": np.arange(12.0),
    "donors' repeated draws, between donors": None,
    "donors' repeated draws, within donors": None,
}
PEERS = {"camera": "camera", "camera_estimated": "camera, estimated correlations", "fry": "fry"}


class Draw(NamedTuple):
    adata: ad.AnnData
    sets: dict[str, list[str]]
    planted: list[str]
    #: Each set's mean planted change.
    change: pd.Series


@cache
def _sets(data):
    files = sorted((data / "gene_sets").glob("*.gz"))
    lines = [line for path in files for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    return {cells[0]: sorted(set(cells[2:])) for cells in (line.rstrip().split("\t") for line in lines)}


@cache
def _rows(data, name):
    """Samples × genes, indexed by donor."""
    if name == "TB":
        counts, samples = experiments.read_counts(data, "tb_hiv")
        return counts[samples["condition"] == "hiv_only"]
    if name == "CD4 sums":
        sums = ad.read_h5ad(data / "covid_pbmc_pseudobulk.h5ad")
        sums = sums[sums.obs["cell_type"] == "CD4+ T cells"]
        return sums.to_df().set_axis(sums.obs["donor"].astype(str)).round().astype(int)
    cells = ad.read_h5ad(data / "velmeshev_cortex.h5ad")
    cells = cells[cells.obs["cell_type"] == "AST-FB"]
    return cells.to_df().groupby(cells.obs["sample"], observed=True).sum().round().astype(int)


def _deal(data, name, count, rng):
    """Random samples of different donors."""
    rows = _rows(data, name)
    rows = rows.iloc[rng.permutation(len(rows))]
    rows = rows[~rows.index.duplicated()]
    # A donor with many draws tends to come first, so they are shuffled again.
    return rows.iloc[rng.permutation(len(rows))[:count]] if name == "CD4 sums" else rows.iloc[:count]


def draw(data, name, seed, signal):
    rng, size = np.random.default_rng([seed, zlib.crc32(name.encode())]), DATA[name]
    counts = _deal(data, name, 2 * size, rng)
    counts = counts.loc[:, counts.mean() >= EXPRESSED]
    expressed = set(counts.columns)
    sets = {label: [gene for gene in genes if gene in expressed] for label, genes in _sets(data).items()}
    sets = {label: genes for label, genes in sets.items() if 15 <= len(genes) <= 300}
    planted, change = list(rng.choice(list(sets), N_PLANTED * signal, replace=False)), pd.Series(0.0, counts.columns)
    for label in planted:
        genes = rng.choice(sets[label], round(CHANGED * len(sets[label])), replace=False)
        change[genes] = rng.choice([-LOG2_CHANGE, LOG2_CHANGE])
    first = np.arange(2 * size) < size
    kept = 2.0 ** -np.maximum(np.outer(np.where(first, -1, 1), change), 0)
    adata = ad.AnnData(
        rng.binomial(counts.to_numpy(), kept).astype(np.float32),
        pd.DataFrame({"side": np.where(first, "a", "b")}, counts.index.astype(str).rename(None)),
        pd.DataFrame(index=counts.columns.rename(None)),
    )
    of_gene = change.to_dict()
    means = pd.Series({label: np.mean([of_gene[gene] for gene in genes]) for label, genes in sets.items()})
    return Draw(adata, sets, planted, means)


def peers(drawn, stem):
    """Their adjusted p-values, which are kept in the cache."""
    sets, counts, found = (Path(f"{stem}_{part}") for part in ("sets.gmt", "counts.csv", "peers.csv"))
    if not found.exists():
        found.parent.mkdir(parents=True, exist_ok=True)
        sets.write_text("".join("\t".join([label, "", *genes]) + "\n" for label, genes in drawn.sets.items()))
        drawn.adata.obs.join(drawn.adata.to_df()).to_csv(counts, index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), sets, counts], check=True)
        sets.unlink(), counts.unlink()
    return pd.read_csv(found, index_col=0).rename(columns=PEERS)


def score(drawn, qvalues):
    listed = qvalues.index[qvalues <= 0.05]
    false = int((drawn.change[listed].abs() < LEAST_TRUE).sum())
    return {"found": listed.isin(drawn.planted).sum(), **common.tally(len(listed) - false, len(listed))}


def _split(data, cache, name, seed, signal):
    drawn = draw(data, name, seed, signal)
    qvalues = peers(drawn, cache / "gene_sets" / f"{name}_{seed}_{signal}")
    fdrsafe.tl.compare(drawn.adata, CONTRAST, n_jobs=1)
    fdrsafe.tl.gene_sets(drawn.adata, drawn.sets)
    qvalues.insert(0, "fdrsafe", fdrsafe.get.sets_df(drawn.adata).set_index("set")["qvalue"])
    return [{"data": name, "signal": signal, "method": each, **score(drawn, qvalues[each])} for each in qvalues]


def splits(arguments):
    cases = [
        {"data": arguments.data, "cache": arguments.cache, "name": name, "seed": seed, "signal": signal}
        for name, seed, signal in product(DATA, _seeds(arguments), (False, True))
    ]
    table = gather(_split, cases, arguments.jobs)
    null, signal = table[~table["signal"]], table[table["signal"]]
    listing, false = (common.pivot(null, "data", each) for each in ("any", "false"))
    found, fdp = (common.pivot(signal, "data", each) for each in ("found", "fdp"))
    show("No signal: false sets (splits that list any)", common.pairs(false, listing, (1, 2)))
    show(f"Planted sets found, of {N_PLANTED} (FDP)", common.pairs(found, fdp, (1, 3)))
    verdict("90% of the splits without signal list no set, in each data set", listing["fdrsafe"].max() <= 0.1 + 1e-9)
    verdict("the mean FDP is at most 0.07, in each data set", fdp["fdrsafe"].max() <= 0.07)
    of_fry, of_camera = (found["fdrsafe"].sum() / found[each].sum() for each in ("fry", "camera"))
    verdict(f"1.5 times fry's planted sets: {of_fry:.2f}, and {of_camera:.2f} times camera's", of_fry >= 1.5)


def _seeds(arguments):
    return range(FIRST_SEED, FIRST_SEED + arguments.seeds)


def _layout(data, name, seed):
    """Real samples with all their genes, under labels that mean nothing; and the arguments of `tl.compare`."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if LAYOUTS[name] is None:
        adata = ad.read_h5ad(data / "covid_pbmc_pseudobulk.h5ad")
        adata = adata[adata.obs["cell_type"] == "CD4+ T cells"].copy()
        donor = adata.obs["donor"].cat.codes.to_numpy()
        within = pd.Series(rng.random(len(donor))).groupby(donor).rank().to_numpy() + rng.integers(2, size=99)[donor]
        adata.obs["side"] = np.where((within if "within" in name else rng.permutation(17)[donor]) % 2, "a", "b")
        return adata, {"contrast": CONTRAST, "sample_key": "donor"}
    labels = LAYOUTS[name]
    counts = _deal(data, list(DATA)[seed % len(DATA)], len(labels), rng)
    adata = ad.AnnData(counts.rename_axis(index=None).rename(index=str).astype(np.float32))
    adata.obs["side"] = list(labels)
    return adata, {"contrast": CONTRAST if set(labels) == {"a", "b"} else "side"}


def _design(data, name, seed):
    adata, arguments = _layout(data, name, seed)
    fdrsafe.tl.compare(adata, **arguments, n_jobs=1)
    for method, sets in {"all sets": _sets(data), "hallmarks": data / "gene_sets" / "hallmark.gmt.gz"}.items():
        fdrsafe.tl.gene_sets(adata, sets, n_jobs=1)
        table = fdrsafe.get.sets_df(adata)
        yield {
            "design": name,
            "method": method,
            "any": table["qvalue"].min() <= 0.05,
            "p": (table["pvalue"] < 0.01).mean(),
        }


def designs(arguments):
    cases = [{"data": arguments.data, "name": name, "seed": seed} for name, seed in product(LAYOUTS, _seeds(arguments))]
    table = gather(_design, cases, arguments.jobs)
    listing, small = (common.pivot(table, "design", each) for each in ("any", "p"))
    show(
        "Other designs without signal: splits that list any set (p-values under 0.01)",
        common.pairs(listing, small, (2, 3)),
    )


def _kang(data):
    cells = ad.read_h5ad(data / "kang_ifnb_2800_raw.h5ad")
    types = list(cells.obs["cell_type"].value_counts().index[:10])
    options = {"sample_key": "donor", "groupby": "cell_type", "groups": types, "n_jobs": 1}
    return cells, lambda: fdrsafe.tl.compare(cells, ["condition", "STIM", "CTRL"], **options)


def _random_sets(genes):
    rng = np.random.default_rng(FIRST_SEED)
    return {f"set {each}": list(rng.choice(genes, rng.integers(15, 301), replace=False)) for each in range(5000)}


def kang(arguments):
    cells, compare = _kang(arguments.data)
    compare()
    listed = {}
    for name, sets in {"random sets": _random_sets(cells.var_names.to_numpy()), "sets": _sets(arguments.data)}.items():
        fdrsafe.tl.gene_sets(cells, sets)
        by_type = fdrsafe.get.sets_df(cells).groupby("group", observed=True)
        listed[f"{name} listed"] = by_type["qvalue"].agg(lambda q: int((q <= 0.05).sum())).astype(int)
    table = pd.DataFrame(listed | {"first": by_type["set"].first()})
    show("Kang's ten largest types", table)
    verdict("an interferon or antiviral set leads in each", table["first"].str.contains("(?i)interferon|vir[au]").all())


def speed(arguments):
    cells, compare = _kang(arguments.data)
    real = dict(sorted(_sets(arguments.data).items(), key=lambda each: -len(each[1]))[:5000])
    random = _random_sets(cells.var_names.to_numpy())
    calls = {
        "tl.compare": compare,
        "the 5,000 largest real sets": lambda: fdrsafe.tl.gene_sets(cells, real, n_jobs=1),
        "5,000 sets of 15 to 300 genes": lambda: fdrsafe.tl.gene_sets(cells, random, n_jobs=1),
    }
    times = pd.Series(
        {name: min(timeit.repeat(call, timer=time.process_time, repeat=3, number=1)) for name, call in calls.items()}
    )
    show("CPU time in Kang's ten largest types", pd.DataFrame({"seconds": times, "ratio": times / times.iloc[0]}), 2)
    verdict("5,000 sets take no longer than the comparison", times.max() == times.iloc[0])


PARTS = {"splits": splits, "designs": designs, "kang": kang, "speed": speed}

if __name__ == "__main__":
    common.run_parts(common.parser(__doc__, PARTS, seeds=20).parse_args(), PARTS, need_data=PARTS)
