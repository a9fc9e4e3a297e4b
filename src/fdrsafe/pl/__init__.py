"""Plots of stored results, or of a result of :func:`fdrsafe.estimate`. None of them repeats the estimate."""

from ._calibration import calibration
from ._check import check
from ._compare_padj import compare_padj
from ._densities import generator, histogram
from ._dotplot import dotplot
from ._fdr_curve import fdr_curve
from ._gene import gene
from ._gene_sets import gene_sets
from ._models import models
from ._overview import overview
from ._pi0 import pi0
from ._sharing import sharing
from ._volcano import volcano

__all__ = [
    "calibration",
    "check",
    "compare_padj",
    "dotplot",
    "fdr_curve",
    "gene",
    "gene_sets",
    "generator",
    "histogram",
    "models",
    "overview",
    "pi0",
    "sharing",
    "volcano",
]
