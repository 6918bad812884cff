"""The figure of ``hgmatch join --plot``."""

from typing import Any

import numpy as np

from .._joint.estimator import JointMatcher
from .._support.types import Floats, Ints

N_COLOURS = 10  # Budget: those of Matplotlib's cycle


def figure_of(joint: JointMatcher, sets: list[Floats]) -> Any:
    """The sets of the largest group in one frame, or a sequence's tracks, with their lineage if they may divide."""
    from matplotlib.figure import Figure  # not pyplot, which may look for a screen

    n_panels, d = 2 if joint.divisions else 1, sets[0].shape[1]
    figure = Figure(figsize=(8 * n_panels, 8), layout="constrained")
    axes = figure.add_subplot(1, n_panels, 1, projection="3d" if d == 3 else None)
    if joint.sequence:
        _draw_tracks(axes, np.concatenate(sets), np.concatenate(joint.labels_), joint.parents_)
    else:
        _draw_group(axes, joint, sets)
    axes.set_aspect("equal")
    if joint.divisions:
        _draw_lineage(figure.add_subplot(1, 2, 2), joint.labels_, joint.parents_)
    return figure


def _draw_group(axes: Any, joint: JointMatcher, sets: list[Floats]) -> None:
    members = np.flatnonzero(joint.groups_ == 0)
    size = np.clip(300 / np.sqrt(sum(len(sets[number]) for number in members) + 1), 1.5, 6)
    for colour, number in enumerate(members):
        if joint.warps_ and (warp := joint.warps_[number]) is not None:
            axes.plot(*warp(sets[number]).T, ".", color=f"C{colour % N_COLOURS}", markersize=size, alpha=0.7)
    axes.set_title(f"{len(members):,} of {len(sets):,} sets in one frame, a colour for each")


def _draw_tracks(axes: Any, xy: Floats, labels: Ints, parents: Ints) -> None:
    """The points are in the order of time. A lineage has one colour, and each daughter starts at her mother."""
    axes.plot(*xy[labels < 0].T, ".", color="0.7", markersize=2)
    last, daughters = _ends(labels, len(parents))[1], np.flatnonzero(parents >= 0)
    division_points = xy[last[parents[daughters]]]
    xy, labels = np.r_[division_points, xy[labels >= 0]], np.r_[daughters, labels[labels >= 0]]
    colours = _founders(parents)[labels] % N_COLOURS
    for colour in range(N_COLOURS):  # one line for each, broken between tracks, since thousands of lines are slow
        rows = np.flatnonzero(colours == colour)
        rows = rows[np.argsort(labels[rows], kind="stable")]
        line = np.insert(xy[rows], np.flatnonzero(np.diff(labels[rows])) + 1, np.nan, axis=0)
        axes.plot(*line.T, color=f"C{colour}", linewidth=0.8)
    if len(daughters):
        axes.plot(*division_points.T, "k.", markersize=3)
    axes.set_title(f"{len(parents):,} tracks")


def _draw_lineage(axes: Any, labels: list[Ints], parents: Ints) -> None:
    """Time runs down. Each track that belongs to a lineage is a line, and a bar joins a mother to her daughters."""
    times = np.repeat(np.arange(len(labels)), [len(own) for own in labels])
    first, last = (times[rows] for rows in _ends(np.concatenate(labels), len(parents)))
    places, is_daughter = tree_places(parents), parents >= 0
    first = np.where(is_daughter, last[parents], first)
    colours = _founders(parents) % N_COLOURS
    for colour in range(N_COLOURS):
        own = np.isfinite(places) & (colours == colour)
        axes.vlines(places[own], first[own], last[own], color=f"C{colour}", linewidth=0.8)
        own &= is_daughter
        axes.hlines(first[own], places[own], places[parents[own]], color=f"C{colour}", linewidth=0.8)
    axes.set(title=f"{is_daughter.sum() // 2:,} divisions", ylabel="frame, from 0", xticks=[])
    axes.set_ylim(len(labels) - 0.5, -0.5)


def tree_places(parents: Ints) -> Floats:
    """Each track's place across a lineage tree: leaves at 0.5, 1.5, ..., and a mother amid hers. NaN outside one.

    A mother's label is below her daughters'.
    """
    n_leaves = np.zeros(len(parents))
    for label in np.flatnonzero(parents >= 0)[::-1]:
        n_leaves[label] = max(n_leaves[label], 1)
        n_leaves[parents[label]] += n_leaves[label]
    places, free = np.full(len(parents), np.nan), {-1: 0.0}  # the next free place below each mother
    for label in np.flatnonzero(n_leaves).tolist():
        free[label] = free[parents[label]]
        free[parents[label]] += n_leaves[label]
        places[label] = free[label] + n_leaves[label] / 2
    return places


def _ends(labels: Ints, n_labels: int) -> tuple[Ints, Ints]:
    """The first and the last row of each label."""
    order = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[order], np.arange(n_labels + 1))
    return order[bounds[:-1]], order[bounds[1:] - 1]


def _founders(parents: Ints) -> Ints:
    """The first ancestor of each label."""
    founders = np.arange(len(parents))
    for label in np.flatnonzero(parents >= 0):
        founders[label] = founders[parents[label]]
    return founders
