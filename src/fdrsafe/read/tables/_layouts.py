"""The tables that tools write. A new tool is one entry in `LAYOUTS`.

Names are given in lower case, without punctuation, and separated by spaces. Of those for a role, the first that a
table has wins.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from .._comparison import Origin


@dataclass(frozen=True)
class Layout:
    """How to recognise one tool's table, and how it differs from `COMMON`."""

    tool: str
    #: Columns that together identify the tool; ``a|b`` is either.
    marks: str = ""
    origin: Origin = "test"
    #: Names for a role, tried before the common ones. None where a column of a common name would mislead.
    roles: Mapping[str, str | None] = field(default_factory=dict)
    #: Columns that tell comparisons apart whenever they vary.
    groups: str = ""
    #: Whether a column of groups counts even where it has one label, or no gene repeats.
    always_grouped: bool = False
    #: A column, and its values in the rows that are tests.
    tested: tuple[str, str] | None = None
    #: Whether the tool adds a comparison's label to the names of its columns.
    labelled: Literal["never", "often", "always"] = "never"
    #: The value of `in_group` for a gene that is detected in every cell.
    all_cells: float = 1
    #: Whether the tool's continuity correction can take a p-value beyond 1.
    overshoots: bool = False
    #: Whether the statistic is the fold change over its error, unless the test had a threshold.
    wald: bool = False
    #: Names under which the statistic is the score of a single-cell t-test or rank-sum test, as scanpy computes them.
    scores: str = ""
    #: Whether the scores may be those of any test, so that their values must tell: Mann and Whitney's U is never
    #: negative, and Welch's t has degrees of freedom for each gene.
    any_test: bool = False
    #: The name of Mann and Whitney's U, where it stands beside a signed statistic.
    rank_sum: str = ""
    #: Names under which the statistic is, as a rule, the baseline minus the group.
    backwards: str = ""
    #: Names under which the fold change is a natural logarithm.
    natural_logs: str = ""
    #: Common names that mean something else in this tool's tables.
    misleading: str = ""
    #: Why the table is refused unless the user names its column of p-values or statistics.
    objection: str = ""


_STATISTICS = "stat statistic scores t tvalue tstat z zscore zvalue score"
_LOG_PVALUES = "log10p mlog10p neglog10p minuslog10p log10pvalue neglog10pvalue"
COMMON = {
    "statistic": _STATISTICS,
    "pvalue": f"pvalue pval pvals pvalues p rawp {_LOG_PVALUES}",
    "sign": "log2foldchange logfoldchanges logfc avglog2fc avglogfc log2fc logfoldchange lfc meanchange avgdiff",
    "covariate": "basemean aveexpr logcpm",
    "names": "names variable unnamed0 geneid ensemblgeneid ensgene gene genes name feature source id row "
    "genename symbol",
    "adjusted": "padj adjpval adjpvalue pvaladj pvalsadj pvalueadj padjust fdr fwer qvalue qval",
    "standard_error": "lfcse",
    "in_group": "pct1 pctnzgroup",
    "in_reference": "pct2 pctnzreference",
}
#: Names that tools give to genes, but also to the numbers of rows or the terms of a model.
VAGUE_NAMES = "variable unnamed0 name source id row"
#: Names for a column of groups. The likely ones need only repeated genes to count; a tool can vouch for them too.
LIKELY_GROUPS = "group cluster contrast comparison"
POSSIBLE_GROUPS = f"{LIKELY_GROUPS} clusterid celltype assay label coef"
#: Names of standard errors that serve only to shrink the effects.
ERRORS = "se stderr stderror standarderror seb sebeta betase coefse slopese logorse logfcse"
#: Names of a model's coefficient, which count only beside one of those.
COEFFICIENTS = "coef coeff coefficient estimate beta b effect effectsize slope"
#: Names of statistics that are an effect over its error.
WALD_STATISTICS = "t tvalue tstat z zscore zvalue zstat"
#: Effects for which 1, not 0, means no change.
RATIOS = "or oddsratio hr hazardratio fc foldchange ratio"
#: Only DESeq2 writes these, and tools that run it and rename its other columns keep them.
DESEQ2_MARKS = "basemean lfcse"
#: Only tools whose fold changes are to base 2 write these: DESeq2, edgeR and limma.
LOG2_MARKS = f"{DESEQ2_MARKS} logcpm aveexpr adjpval fpvalue"
#: Only edgeR's test against a threshold writes this.
GLM_TREAT_MARKS = "unshrunklogfc"
GLM_TREAT = (
    "Only glmTreat writes 'unshrunk.logFC', and its test against a fold-change threshold has no null around zero. "
    "Rerun the plain test, and pass the threshold as `min_effect`."
)
#: The columns that Galaxy's DESeq2 writes without a header.
GALAXY_HEADER = ("GeneID", "Base mean", "log2(FC)", "StdErr", "Wald-Stats", "P-value", "P-adj")

_PERSEUS_TESTS = ("studentsttest", "welchsttest")
#: Names of −log10 p that leave out the base.
UNSTATED_LOG10 = " ".join(f"log{test}pvalue" for test in _PERSEUS_TESTS)
_VARIANTS = "snp rsid variantid markername"
#: The first that fits is taken, so a tool comes before those whose tables it extends.
LAYOUTS = (
    Layout(
        "pertpy",
        "variable pvalue adjpvalue",
        always_grouped=True,
        wald=True,
        scores="statistic",
        any_test=True,
        backwards="statistic",
    ),
    Layout(
        "cuffdiff",
        "testid sample1 sample2 status pvalue",
        roles={"names": "testid"},
        groups="sample1 sample2",
        tested=("status", "ok"),
    ),
    Layout(
        "muscat",
        "clusterid pval contrast|coef|padjloc",
        roles={"names": "gene", "adjusted": "padjloc"},
        groups="clusterid contrast coef",
        wald=True,
    ),
    Layout(
        "Galaxy DESeq2",
        "basemean log2fc waldstats",
        "wald",
        roles={"statistic": "waldstats", "standard_error": "stderr"},
        wald=True,
    ),
    Layout("DESeq2", "basemean log2foldchange", "wald", wald=True),
    Layout("dreamlet", "assay id aveexpr pvalue", roles={"names": "id"}, groups="assay coef", wald=True),
    # write.fit. In other tables of limma's, a column called coef labels the comparisons.
    Layout(
        "limma",
        "coef t pvalue aveexpr|a|fpvalue|pvalueadj|results|res",
        roles={"sign": f"{COMMON['sign']} coef", "covariate": "aveexpr a"},
        labelled="often",
        wald=True,
    ),
    Layout("limma", "aveexpr pvalue", wald=True),
    Layout("edgeR", "logcpm pvalue"),
    Layout("Seurat", "pval pct1 pct2", "cells", {"names": "gene"}, always_grouped=True),
    Layout(
        "presto",
        "pval pctin pctout",
        "cells",
        {"statistic": None, "names": "feature", "in_group": "pctin", "in_reference": "pctout"},
        groups="group",
        all_cells=100,
    ),
    Layout(
        "pegasus",
        "mwupval log2fc",
        "cells",
        {"pvalue": "mwupval", "adjusted": "mwuqval", "statistic": None}
        | {"in_group": "percentage", "in_reference": "percentageother"},
        labelled="always",
        overshoots=True,
        all_cells=100,
    ),
    Layout(
        "pegasus",
        "tpval ttstat",
        "cells",
        {"pvalue": "tpval", "adjusted": "tqval", "statistic": "ttstat"},
        labelled="always",
        scores="ttstat",
    ),
    Layout(
        "illico",
        "pvalue statistic foldchange pert|zscore",
        "cells",
        {"statistic": "zscore", "sign": "foldchange", "names": "feature"},
        groups="pert",
        rank_sum="statistic",
    ),
    # In the long table of summary(), the hurdle test's rows have no effect.
    Layout(
        "MAST",
        "primerid prchisq component",
        "cells",
        {"pvalue": "prchisq", "names": "primerid", "statistic": None},
        groups="contrast",
        tested=("component", "h"),
    ),
    Layout(
        "MAST",
        "primerid prchisq",
        "cells",
        {"pvalue": "prchisq", "names": "primerid", "sign": "coef", "statistic": None},
        groups="contrast",
    ),
    Layout("decoupler", "meanchange reference", always_grouped=True, scores=_STATISTICS),
    Layout("scanpy", "scores", always_grouped=True, scores=_STATISTICS),
    Layout("MSstats", "protein label log2fc pvalue", roles={"names": "protein"}, groups="label"),
    # Perseus's statistic has a constant added to its error, and MaxQuant's Score and Q-value are of identification.
    *(
        Layout(
            "Perseus",
            f"log{test}pvalue|{test}pvalue",
            roles={"pvalue": f"log{test}pvalue {test}pvalue", "sign": f"{test}difference", "statistic": None}
            | {"adjusted": f"{test}qvalue", "names": "majorityproteinids proteinids genenames"},
            labelled="often",
            misleading="qvalue",
        )
        for test in _PERSEUS_TESTS
    ),
    Layout(
        "sleuth",
        "targetid pval qval",
        roles={"names": "targetid", "sign": "b", "covariate": "meanobs"},
        natural_logs="b",
    ),
    Layout("Expression Atlas", "geneid genename pvalue log2foldchange", labelled="always"),
    Layout(
        "MAGeCK",
        "negpvalue pospvalue",
        objection="MAGeCK's p-values are one-sided: 'neg|p-value' tests depletion and 'pos|p-value' enrichment, so "
        "each gives the fdr of its own direction only. Run each on its own.",
    ),
    Layout("REGENIE", "genpos allele1 log10p", roles={"sign": "beta", "names": "id"}, groups="test"),
    # PLINK reports each covariate's effect too, in rows of their own.
    Layout(
        "PLINK",
        "chr|chrom snp|id obsct|nmiss|fa p|log10p|neglog10p",
        roles={"statistic": "zstat", "sign": "beta or", "names": "snp id"},
        groups="test",
        tested=("test", "add dom rec hom het"),
    ),
    Layout("GWAS", _VARIANTS.replace(" ", "|"), roles={"sign": "beta or oddsratio", "names": _VARIANTS}),
    Layout("GWAS", f"beta {_LOG_PVALUES.replace(' ', '|')}", roles={"sign": "beta"}),
)
UNKNOWN = Layout("", origin="unknown")
