"""The linear model of a study's samples, and the hypothesis that a contrast makes about it."""

from ._design import Design, Hypothesis, build_design, count_sides, describe, with_blocks, with_directions

__all__ = ["Design", "Hypothesis", "build_design", "count_sides", "describe", "with_blocks", "with_directions"]
