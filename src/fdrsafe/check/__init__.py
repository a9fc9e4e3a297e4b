"""Repeating the user's comparison where the truth is known: read the study, permute it, thin it, run the pipeline.

`_run` has those steps in order. `_cells`, `_samples` and `_deseq` each make one kind of input an `Experiment`.
"""

from ._run import run_check
from ._verdict import mean_count, sides_in_words

__all__ = ["mean_count", "run_check", "sides_in_words"]
