"""What the finder of counts tells the user. Each `{}` is a matrix's name."""

from .._messages import listing
from ..read import Study
from ._names import candidates

GAPS = "{} is empty for {:,} cells, as ad.concat leaves a layer that one input lacks."
LEFT_OUT = GAPS + " They were left out. Fill it in, or name another matrix with `counts_layer`."
NAMED_WITH_GAPS = GAPS + " Fill it in, or leave `counts_layer` out."
NOT_WHOLE = (
    "The values in {} are not whole, and were taken for estimated counts. If they have been normalised, name the raw "
    "counts with `counts_layer`; to confirm these, name them."
)
BINARY = (
    "{} says only whether a cell has a feature. That saturates, so features can be listed where the sides differ in "
    "depth alone. Name the counts or fragments with `counts_layer`; to confirm these values, name them."
)
ALTERED = (
    "By its name, {} holds corrected or imputed values, which do not vary as counts do, so genes can be listed "
    "falsely. Name the raw counts with `counts_layer`; to confirm these, name them."
)
SPLICED = (
    "No other counts were found, so those in {} were used, which lack the unspliced molecules. Name the counts with "
    "`counts_layer`; to confirm these, name them."
)
SMOOTH = (
    "The values in {} seem to have been imputed, or smoothed over neighbours. Cells are then no longer independent, "
    "and most of the listed genes can be false. Keep the counts before smoothing, as adata.layers['counts'], or name "
    "them with `counts_layer`."
)
UNRELATED = (
    "The counts in {} hardly follow the values in {}. Check that `counts_layer` names the right matrix, and that its "
    "cells are in the same order."
)
PASSED_OVER = (
    "The counts in {} hardly follow the tested values in {}, so they were not used. Check that their cells are in the "
    "same order. To use them all the same, name them with `counts_layer`."
)
RIVALS = "Both {0} and {1} may hold the counts, and they differ. {0} was used. Name the right one with `counts_layer`."
REPLACED = (
    "The values in {1} are not the counts in {0}, normalised: they may have been corrected or imputed. The counts in "
    "{0} were used. If a batch was corrected for, name it in `adjust_for`. To confirm either matrix, name it with "
    "`counts_layer`."
)
CORRECTED = (
    "The tested values in {0} have been corrected, as for a batch, and the counts in {1} have not. The corrected "
    "values were used, which allows for no difference in depth and gives no `effect`. To use the counts, name what was "
    "corrected for in `adjust_for`; to accept this, pass counts_layer=False."
)


def no_counts(study: Study) -> str:
    """Why a study is refused, and the way out."""
    if study.counts_layer is False:
        return "counts_layer=False compares the means of X, which is empty here. Leave it out."
    way_out = (
        "Pseudobulks must be sums of counts, as sc.get.aggregate(adata, by, 'sum', layer='counts') makes them."
        if study.rows_are_samples
        else "Keep them before normalising, as adata.layers['counts']."
    )
    return (
        f"No counts were found in {listing(each.name for each in candidates(study) or study.matrices)}: the values are "
        f"neither counts nor normalised counts that can be recovered. {way_out} Name the raw counts with "
        "`counts_layer`, or pass counts_layer=False to go without them, which allows for no difference in depth."
    )
