"""Simulated result tables with known truth, and the columns that further tools write."""

import numpy as np
import pandas as pd
from scipy import stats

import making
from fdrsafe.read.tables import Columns, read_table


def experiment(n=5000, share=0.08, seed=0, *, same_error=False):
    """Valid two-sided z-tests. With `same_error`, the fold changes rank the genes as the p-values do."""
    z = making.statistics(n, seed, share)
    error = 0.2 if same_error else np.random.default_rng(seed + 1).lognormal(-1.5, 0.6, n)
    columns = dict(logFC=z * error, pvalue=2 * stats.norm.sf(np.abs(z)), changed=np.arange(n) < share * n)
    return pd.DataFrame(columns, index=[f"g{i}" for i in range(n)])


def exact_tests(n=6000, seed=0):
    """Binomial tests of two counts, most of them so small that few p-values are possible."""
    rng = np.random.default_rng(seed)
    changed, mean = np.arange(n) < n / 10, rng.lognormal(-0.5, 2.2, n)
    first, second = rng.poisson(mean * np.where(changed, 4.0 ** rng.choice([-1, 1], n), 1)), rng.poisson(mean)
    pvalues = np.minimum(2 * stats.binom.cdf(np.minimum(first, second), first + second, 0.5), 1)
    return pd.DataFrame(dict(logFC=np.log2((first + 0.5) / (second + 0.5)), PValue=pvalues, changed=changed))


def rank_sum_tests(n=2000, sizes=(30, 900), seed=0):
    """The table that presto writes for a small group of cells, with many rare genes."""
    rng = np.random.default_rng(seed)
    changed, mean = np.arange(n) < 80, rng.lognormal(-3, 1.3, n)
    mean[changed] = 0.4
    group = np.log1p(rng.poisson(mean * np.where(changed, 4, 1), (sizes[0], n)))
    rest = np.log1p(rng.poisson(mean, (sizes[1], n)))
    test = stats.mannwhitneyu(group, rest, method="asymptotic")
    return pd.DataFrame({
        "feature": [f"g{i}" for i in range(n)], "group": "a", "avgExpr": group.mean(axis=0),
        "logFC": group.mean(axis=0) - rest.mean(axis=0), "statistic": test.statistic,
        "auc": test.statistic / np.prod(sizes), "pval": np.nan_to_num(test.pvalue, nan=1),
        "pct_in": 100 * (group > 0).mean(axis=0), "pct_out": 100 * (rest > 0).mean(axis=0), "changed": changed,
    })  # fmt: skip


def layouts(n=400):
    """The tables of tools beyond `making.table`, each of which holds the z of ``making.statistics(n)``."""
    deseq, limma = making.table("DESeq2", n), making.table("limma", n)
    mean, change, error, z, p, adjusted = deseq.to_numpy().T
    t, level, genes = limma["t"].to_numpy(), limma["AveExpr"].to_numpy(), deseq.index.tolist()
    variant = {"#CHROM": 1, "POS": np.arange(n), "ID": genes, "A1": "C", "TEST": "ADD", "OBS_CT": 900}
    tables = {
        "presto": dict(
            feature=genes, group="a", logFC=change, statistic=z + 99, pval=p, pct_in=error * 100, pct_out=error * 100
        ),
        "muscat": dict(gene=genes, cluster_id="B", logFC=change, logCPM=level, F=t**2, p_val=p, contrast="b-a")
        | {"p_adj.loc": adjusted, "p_adj.glb": adjusted},
        "dreamlet": dict(assay="B", ID=genes) | limma.to_dict("list") | {"z.std": z},
        "MAST": {"primerid": genes, "Pr(>Chisq)": p, "coef": change, "ci.hi": change + 1, "fdr": adjusted},
        "MSstats": dict(Protein=genes, Label="B-A", log2FC=change, SE=change / t, Tvalue=t, DF=9, pvalue=p),
        "sleuth": dict(target_id=genes, pval=p, qval=adjusted, b=change, se_b=error, mean_obs=level),
        "cuffdiff": dict(test_id=genes, gene="-", sample_1="a", sample_2="b", status="OK", test_stat=z * 1.4)
        | {"log2(fold_change)": change, "p_value": p, "q_value": adjusted},
        "Galaxy DESeq2": {"GeneID": genes, "Base mean": mean, "log2(FC)": change, "StdErr": error}
        | {"Wald-Stats": z, "P-value": p, "P-adj": adjusted},
        "pegasus": {"a:log2FC": change, "a:mwu_U": z + 99, "a:mwu_pval": p, "a:mwu_qval": adjusted, "names": genes},
        "PLINK 1": dict(CHR=1, SNP=genes, BP=np.arange(n), F_A=error, CHISQ=z**2, P=p, OR=np.exp(change)),
        "PLINK 2 logistic": variant | dict(OR=np.exp(change), Z_STAT=z, P=p),
        "PLINK 2 linear": variant | dict(BETA=change, SE=error, T_STAT=t, LOG10_P=-np.log10(p)),
        "REGENIE": dict(CHROM=1, GENPOS=np.arange(n), ID=genes, ALLELE0="A", ALLELE1="C", TEST="ADD", BETA=change)
        | dict(SE=error, CHISQ=z**2, LOG10P=-np.log10(p)),
        "GWAS": dict(rsid=genes, beta=change, p=p),
    }
    return {tool: pd.DataFrame(columns) for tool, columns in tables.items()}


def read(table, **named):
    """The table's only comparison."""
    (comparison,) = read_table(table, Columns(**named)).comparisons
    return comparison


def true_and_false(result, changed):
    """The numbers of true and of false discoveries."""
    found, changed = np.asarray(result.qvalue) <= 0.05, np.asarray(changed)
    return np.sum(found & changed), np.sum(found & ~changed)


def perseus(test="Student's T-test", labels=("B_A",)):
    """Perseus's export as pandas reads it, with two rows of annotations and the z of ``making.statistics(400)``."""
    z = making.statistics(400)
    columns = {"Intensity": 20.5, "Q-value": 0.0, "Score": np.linspace(5, 300, len(z))}
    for label in labels:
        columns |= {f"-Log {test} p-value {label}": -np.log10(2 * stats.norm.sf(np.abs(z)))}
        columns |= {f"{test} Difference {label}": z / 4, f"{test} Test statistic {label}": z / 2}
    table = pd.DataFrame(columns | {"Protein IDs": [f"P{i}" for i in range(len(z))]}).astype(object)
    top = [["#!{Type}E", *"N" * (len(columns) - 1), "T"], ["#!{C:Group1}A", *[np.nan] * len(columns)]]
    return pd.concat([pd.DataFrame(top, columns=table.columns, dtype=object), table], ignore_index=True)
