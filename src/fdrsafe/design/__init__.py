"""The linear model of a study's samples, and the hypothesis that a contrast makes about it."""

from ._design import Design, Hypothesis, build_design, count_sides, describe, with_blocks, with_directions
from ._model import build_model

__all__ = [
    "Design",
    "Hypothesis",
    "build_design",
    "build_model",
    "count_sides",
    "describe",
    "with_blocks",
    "with_directions",
]
