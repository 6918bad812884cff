"""How things look: dots, lines, colours and keys."""

from typing import Any

import numpy as np

from .._support.types import Floats, Ints

# From Okabe and Ito's palette, which stays distinct under colour blindness.
SOURCE, TARGET, UNMATCHED = "#D55E00", "#0072B2", "#A0A0A0"
RIGHT, WRONG, MISSED = "#56B4E9", "#D55E00", "#E69F00"
PARTS = SOURCE, "#009E73", "#CC79A7", MISSED, RIGHT  # in turn
NO_PART = "#000000"


def dot_area(n_points: int) -> float:
    """In square points: the dots of a large set together cover about the same area whatever their number."""
    return float(np.clip(12_000 / max(n_points, 1), 0.5, 18))


def draw_dots(ax: Any, points: Floats, area: float, **style: Any) -> None:
    if ax.name == "3d":
        style["depthshade"] = False  # fading would read as another colour
    too_many_for_vectors = len(points) > 5_000
    ax.scatter(*points.T, s=area, rasterized=too_many_for_vectors, **{"linewidths": 0} | style)


def draw_marks(ax: Any, points: Floats, area: float, colours: Any, hollow: bool) -> None:
    """Dots, or rings that leave what they mark in a picture visible."""
    if hollow:
        draw_dots(ax, points, 4 * area, facecolors="none", edgecolors=colours, linewidths=area**0.5 / 4.5, zorder=3)
    else:
        draw_dots(ax, points, area, color=colours, zorder=3)


def draw_lines(ax: Any, ends: Floats, **style: Any) -> None:
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    if len(ends):
        kind = Line3DCollection if ax.name == "3d" else LineCollection
        ax.add_collection(kind(list(ends), **style), autolim=False)


def draw_box(ax: Any, points: Floats) -> None:
    """The edges of the box around a 3-D set, which give it depth."""
    corners = np.where(list(np.ndindex(2, 2, 2)), points.max(axis=0), points.min(axis=0))
    edges = [(corner, corner + step) for corner in range(8) for step in (1, 2, 4) if not corner & step]
    draw_lines(ax, corners[edges], colors=UNMATCHED, linewidths=0.5)


def match_colours(ax: Any, pairs: Ints, confidence: Floats | None, truth: Ints | None, cmap: Any) -> Floats:
    """The RGBA colour of each match. Colours of confidence get their bar."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize, to_rgba_array

    if truth is not None:
        return to_rgba_array([WRONG, RIGHT])[(truth[pairs[:, 0]] == pairs[:, 1]).astype(int)]
    if confidence is None:
        return to_rgba_array(RIGHT).repeat(len(pairs), axis=0)
    scale = ScalarMappable(Normalize(0, 1), cmap)
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.02, 0.15, 0.015, 0.7)), label="confidence")
    return scale.to_rgba(confidence)


def part_colours(parts: Ints) -> Floats:
    from matplotlib.colors import to_rgba_array

    return to_rgba_array([*PARTS, NO_PART])[np.where(parts < 0, -1, parts % len(PARTS))]


def part_keys(parts: Ints) -> list[Any]:
    """For the legend: the largest parts, as many as there are colours, and the matches outside every part."""
    from matplotlib.lines import Line2D

    kinds = [(part, colour, f"part {part}") for part, colour in enumerate(PARTS)] + [(-1, NO_PART, "in no part")]
    return [
        Line2D([], [], color=colour, marker="o", markersize=4, linestyle="", label=f"{name} ({count:,})")
        for part, colour, name in kinds
        if (count := np.count_nonzero(parts == part))
    ]


def mark_faults(ax: Any, source: Floats, pairs: Ints, truth: Ints, area: float) -> None:
    """Make the source points of wrong and missed matches stand out, and add a key that counts each kind."""
    from matplotlib.lines import Line2D

    missed = np.setdiff1d(np.flatnonzero(truth >= 0), pairs[:, 0])
    wrong = pairs[truth[pairs[:, 0]] != pairs[:, 1], 0]
    draw_dots(ax, source[missed], area + 6, facecolors="none", edgecolors=MISSED, linewidths=0.7, zorder=4)
    draw_dots(ax, source[wrong], area + 6, color=WRONG, zorder=5)
    keys = [
        Line2D([], [], color=RIGHT, marker="o", label=f"{len(pairs) - len(wrong):,} correct"),
        Line2D([], [], color=WRONG, marker="o", label=f"{len(wrong):,} wrong"),
        Line2D([], [], color=MISSED, marker="o", fillstyle="none", linestyle="", label=f"{len(missed):,} missed"),
    ]
    draw_legend(ax, keys, offset=0)


def draw_legend(ax: Any, keys: list[Any], offset: float) -> None:
    legend = ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -offset), ncols=3, frameon=False)
    for key in legend.legend_handles:
        if hasattr(key, "set_sizes"):  # the dots of a large set are too small for a key
            key.set_sizes(np.maximum(key.get_sizes(), 16))
