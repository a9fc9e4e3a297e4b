"""Names beside points: near them, off each other, and with no lines that cross."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import textalloc
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._types import Floats
from ._style import GREY, TINY

#: In points: the room around a name, its least and greatest distance, and the grid that crowded points are thinned to.
_MARGIN, _NEAREST, _FURTHEST, _GRID = 1.5, 3.5, 36, 2
#: Names keep this far from the sides, as their widths vary a little with the resolution.
_INSET = 3
_RING = 3
_CANDIDATES = 300
#: Dots a point in the figure where places are tried out.
_DOTS = 4

#: The middle of a name, and the end of its line.
Place = tuple[Floats, Floats]


def label_points(ax: Axes, points: Floats, names: Sequence[str], avoid: Floats, *, insist: bool = False) -> None:
    """Ring and name `points`, in their order and as far as there is room beside `avoid`.

    With `insist`, those may be covered. The names are annotations, which keep their distance in a new layout.
    """
    # Only now do the axes get their size. A subfigure's `figure` is the whole one.
    whole = ax.figure.figure
    whole.draw_without_rendering()
    size = np.array(ax.bbox.size) * 72 / whole.dpi
    anchors, obstacles = (size * ax.transLimits.transform(each) for each in (points, avoid))
    places = _allocate(size, anchors, names, np.unique(np.round(obstacles / _GRID), axis=0) * _GRID)
    if not insist:
        places = _unambiguous(anchors, places)
    elif any(place is None for place in places):
        places = _allocate(size, anchors, names, anchors)
    named = points[[place is not None for place in places]]
    ax.plot(*named.T, "o", ms=_RING, mfc="none", mec="black", mew=0.4, zorder=3)
    for name, point, anchor, place in zip(names, points, anchors, places, strict=True):
        if place is None:
            continue
        middle, end = (tuple(each - anchor) for each in place)
        line = {"arrowstyle": "-", "color": GREY, "lw": 0.4, "shrinkA": 0, "shrinkB": 1}
        for words, offset, arrow in (("", end, line), (name, middle, None)):
            label = ax.annotate(
                words, point, offset, textcoords="offset points", arrowprops=arrow, ha="center", va="center", size=TINY
            )
            label.set_in_layout(False)


def _unambiguous(anchors: Floats, places: list[Place | None]) -> list[Place | None]:
    """Where one point's line runs through another's ring, only the first of the two keeps its name."""
    lines: dict[int, Floats] = {}
    for index, place in enumerate(places):
        if place is None:
            continue
        line = np.linspace(anchors[index], place[1])
        if not any(_passes(line, other[0]) or _passes(other, line[0]) for other in lines.values()):
            lines[index] = line
    return [place if index in lines else None for index, place in enumerate(places)]


def _passes(line: Floats, point: Floats) -> bool:
    distances = np.linalg.norm(line - point, axis=1)
    return bool(distances.min() < _RING / 2 < distances[0])


def _allocate(size: Floats, anchors: Floats, names: Sequence[str], obstacles: Floats) -> list[Place | None]:
    """Places in points, from a bare figure: textalloc cannot work in subfigures, and screens differ in their dots."""
    scratch = Figure(tuple(size / 72), dpi=72 * _DOTS)
    FigureCanvasAgg(scratch)
    ax = scratch.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    ax.set_axis_off()
    drawn: Any = textalloc.allocate(
        ax,
        anchors[:, 0],
        anchors[:, 1],
        list(names),
        x_scatter=obstacles[:, 0],
        y_scatter=obstacles[:, 1],
        textsize=TINY,
        margin=_MARGIN / size[0],
        min_distance=_NEAREST / size[0],
        max_distance=_FURTHEST / size[0],
        nbr_candidates=_CANDIDATES,
        xlims=(_INSET, size[0] - _INSET),
        ylims=(_MARGIN, size[1]),
        draw_all=False,
        avoid_label_lines_overlap=True,
        avoid_crossing_label_lines=True,
        va="center",
    )
    *_, texts, lines = drawn
    return [
        None if text is None else (text.get_window_extent().get_points().mean(axis=0) / _DOTS, line.get_xydata()[0])
        for text, line in zip(texts, lines, strict=True)
    ]
