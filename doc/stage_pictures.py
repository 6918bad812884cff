"""Draw the pictures of pipeline.md: each stage of the search on one example."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import hgmatch
from hgmatch._candidates.odds import set_scene
from hgmatch._inputs.pair import pair_up, read_sides
from hgmatch._inputs.settings import Settings
from hgmatch._proposals import triangle_tensors as tensors
from hgmatch._proposals.triangles import propose
from hgmatch._search.piece import search_all_pairs
from hgmatch.plotting import plot_matches

IMAGES = Path(__file__).resolve().parent / "images"
SOURCE, TARGET, RIGHT, WRONG = "tab:blue", "tab:orange", "tab:green", "0.8"


def side_by_side(source, target):
    """Axes with both sets, and the target where it is drawn."""
    ax = plt.subplots(figsize=(6.4, 2.9), layout="constrained")[1]
    target = target + np.array([source[:, 0].max() - target[:, 0].min() + 0.5, 0])
    for xy, colour, label in (source, SOURCE, "source"), (target, TARGET, "target"):
        ax.scatter(*xy.T, s=10, color=colour, label=label, zorder=3)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax, target


def save(ax, number):
    if ax.get_legend_handles_labels()[0]:
        ax.figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    ax.figure.savefig(IMAGES / f"stage-{number}.png", dpi=90)
    plt.close(ax.figure)


def main():
    source, target, truth = hgmatch.datasets.make_shape(40, deformation=0.06, noise=0.05, clutter=0.4, random_state=3)
    scene = set_scene(pair_up(*read_sides(source, target, Settings()), Settings()))
    own, other = scene.source.xy @ scene.source.axes.T, scene.target.xy @ scene.target.axes.T
    partner = scene.target.point_of_row[truth[scene.source.rows]]
    save(side_by_side(own, other)[0], 1)

    patch = tensors.patches(scene)[0]
    comparison = tensors.compare(scene, patch, tensors.NARROW, tensors.index_for(scene, tensors.NARROW, patch))
    ax, shown = side_by_side(own, other)
    sides = np.linalg.norm(own[comparison.triangles] - own[np.roll(comparison.triangles, 1, axis=1)], axis=2)
    roundest = comparison.triangles[[np.argmax(sides.min(axis=1) ** 2 / sides.max(axis=1))]]
    ax.fill(*own[roundest[0]].T, color=SOURCE, alpha=0.4, label="a triangle")
    for number, alike in enumerate(comparison.targets.query(comparison.xy, roundest, 8)[1]):
        ax.fill(*shown[alike].T, color=TARGET, alpha=0.25, label=None if number else "its most similar")
    save(ax, 2)

    (seeds,), _, solved = propose(scene, comparison)
    tensor, votes = solved.tensor, np.zeros(solved.tensor.shape)
    votes[tensor.sources, tensor.candidates] = tensor.entries.gradient(np.ones(len(tensor.candidates)))
    rows = np.argsort(np.arctan2(*own.T))
    ax = plt.subplots(figsize=(5, 3.2), layout="constrained")[1]
    ax.imshow(votes[rows][:, np.r_[partner[rows], np.setdiff1d(np.arange(len(other)), partner)]], cmap="Greys")
    ax.set(
        xlabel="target points: the partners in order, then the outliers", ylabel="source points", xticks=[], yticks=[]
    )
    save(ax, 3)

    ax, shown = side_by_side(own, other)
    seed, is_right = seeds.sources[0, seeds.targets[0] >= 0], solved.indices == partner
    for label, colour, width, rows in [
        ("wrong", WRONG, 0.7, np.flatnonzero(~is_right & (solved.indices >= 0))),
        ("right", RIGHT, 0.7, np.flatnonzero(is_right)),
        ("first seed", "black", 1.3, seed),
    ]:
        lines = np.stack([own[rows], shown[solved.indices[rows]]], axis=1)
        ax.add_collection(LineCollection(lines, color=colour, linewidth=width, label=label))
    save(ax, 4)

    ax = plt.subplots(figsize=(4.5, 3.2), layout="constrained")[1]
    moved = search_all_pairs(scene).state.best.predicted @ scene.target.axes.T
    ax.scatter(*other.T, s=10, color=TARGET, label="target")
    ax.scatter(*moved.T, s=50, facecolor="none", edgecolor=SOURCE, label="source, moved")
    ax.set_aspect("equal")
    ax.set_axis_off()
    save(ax, 5)

    ax = plt.subplots(figsize=(6.4, 2.9), layout="constrained")[1]
    plot_matches(source, target, hgmatch.match(source, target), ax=ax)
    save(ax, 6)


if __name__ == "__main__":
    main()
