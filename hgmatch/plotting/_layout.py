"""Where things go: the axes, and the two sets within them."""

from typing import Any

import numpy as np

from .._inputs.sky import Plane
from .._support.extras import require
from .._support.types import Floats, Ints
from ._ink import UNMATCHED, draw_box

GAP = 0.08  # between the two sides, in their height


def axes_for(ax: Any, n_dimensions: int, size: tuple[float, float]) -> Any:
    require("Plotting", "plot")
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=size, layout="constrained").add_subplot(
            projection="3d" if n_dimensions == 3 else None
        )
    if not hasattr(ax, "scatter"):
        raise TypeError(f"ax must be Matplotlib axes or None, not {type(ax).__name__}.")
    if (ax.name == "3d") != (n_dimensions == 3):
        raise ValueError(f"ax must be made {'with' if n_dimensions == 3 else 'without'} projection='3d' for this plot.")
    return ax


def as_seen(points: Floats, plane: Plane | None) -> Floats:
    """Points on the sky as they look from the ground: north up, and east to the left."""
    return plane.project(points) * [-1, 1] if plane else points


def label_sky(ax: Any, plane: Plane) -> None:
    ax.set_xlabel(f"degrees west of RA {round(plane.ra, 4) % 360:.4f}")
    ax.set_ylabel(f"degrees north of Dec {plane.dec:.4f}")


def side_by_side(ax: Any, source: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Both sets at the same size, to the left and right of x = 0."""
    if ax.name == "3d":
        ax.view_init(elev=20, azim=-75)  # nearly across the gap, so that neither hides the other
    else:
        ax.axvline(0, color=UNMATCHED, linewidth=0.6, linestyle=":")

    def placed(points: Floats, side: int) -> Floats:
        if not len(points):
            return points
        points = points - (points.min(axis=0) / 2 + points.max(axis=0) / 2)
        points = points / (np.abs(points).max() or 1) / 2
        points[:, 0] += side * (points[:, 0].max() + GAP * (points.shape[1] - 1))
        if ax.name == "3d":
            draw_box(ax, points)
        return points

    return placed(source, -1), placed(target, 1)


def over_images(
    ax: Any, source: Floats, target: Floats, first: np.ndarray, second: np.ndarray
) -> tuple[Floats, Floats]:
    """Show both pictures at the same height, and give the points' places on them. The source keeps its pixels."""
    height, width = first.shape[:2]
    scale = height / second.shape[0]
    start = width - 0.5 + GAP / 2 * height
    end = start + scale * second.shape[1]
    ax.imshow(first, cmap="gray")
    ax.imshow(second, cmap="gray", extent=(start, end, height - 0.5, -0.5))
    ax.set(xlim=(-0.5, end), ylim=(height - 0.5, -0.5))
    return source, (target + 0.5) * scale + [start, -0.5]


def equalise_scales(ax: Any, points: Floats) -> None:
    if ax.name != "3d":
        ax.set_aspect("equal")
    elif len(points) and (extent := np.ptp(points, axis=0)).any():
        extent = np.maximum(extent, extent.max() / 10)  # a flat set still needs a box
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        ax.set(**{f"{axis}lim": (m - e / 2, m + e / 2) for axis, m, e in zip("xyz", middle, extent, strict=True)})
        ax.set_box_aspect(extent)


def spread(points: Floats, count: int) -> Ints:
    """At most `count` rows, each as far as can be from those before it."""
    if len(points) <= count:
        return np.arange(len(points))
    rows, distance = [], np.full(len(points), np.inf)
    for _ in range(count):
        rows.append(row := np.argmax(distance))
        distance = np.minimum(distance, np.square(points - points[row]).sum(axis=1))
        distance[row] = -1
    return np.array(rows, dtype=np.intp)
