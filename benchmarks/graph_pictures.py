"""The pictures of doc/graph-matching.md: gap against time as the starts grow, and two aligned networks.

The part `gaps` needs HGMATCH_DATA, pygmtools and pylibmgm.
"""

from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_limits

import hgmatch
from common import accuracy, parse_parts, print_row, run_parts, save_picture
from graph_problems import Problem, faq, fusion_moves, load, ours, random_walks
from timing import timed

Prepare = Callable[[Problem], Callable[[], np.ndarray]]
LEAST_GAP = 1e-3  # that the logarithmic axis shows; the cars' optima are published to about this precision
LARGEST_QAP = 40  # RRWM's matrix has n^4 entries


def measure(problems: list[Problem], prepare: Prepare) -> tuple[float, float]:
    """The mean milliseconds and gap."""
    runs = [timed(prepare(problem)) for problem in problems]
    gap = np.mean([problem.gap(indices) for problem, (_, indices) in zip(problems, runs, strict=True)])
    return 1e3 * np.mean([seconds for seconds, _ in runs]), max(gap, LEAST_GAP)


def with_starts(solver: Callable[..., np.ndarray], *counts: int | str) -> dict[str, Prepare]:
    return {str(n): lambda problem, n=n: partial(solver, problem, n_init=n) for n in counts}


def gaps() -> None:
    shared = {"hgmatch": with_starts(ours, 1, 2, 4, 8, 16), "pygmtools RRWM": {"": random_walks}}
    panels = {
        f"QAPLIB, up to {LARGEST_QAP} items": (
            [problem for problem in load("qaplib") if problem.shape[0] <= LARGEST_QAP],
            shared | {"SciPy FAQ": with_starts(faq, 1, 4, 16, 64)},
        ),
        "Cars": (load("car"), shared | {"pylibmgm": {"": fusion_moves}}),
    }
    colours = {"hgmatch": "C0", "pygmtools RRWM": "C1", "SciPy FAQ": "C2", "pylibmgm": "C3"}
    figure, all_axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for axes, (title, (problems, solvers)) in zip(all_axes, panels.items(), strict=True):
        for name, runs in solvers.items():
            measure(problems[:1], next(iter(runs.values())))  # for the imports
            points = {label: measure(problems, prepare) for label, prepare in runs.items()}
            axes.loglog(*zip(*points.values(), strict=True), "o-", color=colours[name], label=name)
            for label, point in points.items():
                axes.annotate(label, point, xytext=(4, 4), textcoords="offset points", color=colours[name])
                print_row([title, name, label, f"{point[0]:.1f} ms", f"{point[1]:.3f}%"])
        axes.set(title=title, xlabel="Mean time (ms)", ylabel="Mean gap (%)")
        axes.margins(0.12)
        axes.legend(frameon=False)
    save_picture(figure, "graph-gaps.png")


def networks(n: int = 60) -> None:
    """A planar network, and a renumbered copy without a tenth of its edges. Positions are not used."""
    rng = np.random.default_rng(0)
    places, truth = rng.random((n, 2)), rng.permutation(n)
    sides = Delaunay(places).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    edges = np.unique(np.sort(sides), axis=0)
    kept = truth[edges[rng.random(len(edges)) < 0.9]]
    source, target = np.zeros((2, n, n))
    source[tuple(edges.T)] = target[tuple(kept.T)] = 1
    indices = hgmatch.match_graphs(source + source.T, target + target.T).indices
    partner_of = np.argsort(indices)
    angles = 2 * np.pi * np.arange(n) / n
    circle = 0.5 + 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    colours = plt.get_cmap("turbo")(places[:, 0])
    panels = {
        "Source": (places, edges, colours),
        "Target, in its own order": (circle, kept, colours[partner_of]),
        f"Target at its partners' places ({accuracy(indices, truth):.0%} right)": (
            places[partner_of],
            kept,
            colours[partner_of],
        ),
    }
    figure, all_axes = plt.subplots(1, 3, figsize=(10.5, 3.9), layout="constrained")
    for axes, (title, (nodes, links, node_colours)) in zip(all_axes, panels.items(), strict=True):
        axes.add_collection(LineCollection(nodes[links], color="0.6", linewidth=0.7, zorder=1))
        axes.scatter(*nodes.T, c=node_colours, s=30, zorder=2)
        axes.set_title(title, fontsize=11)
        axes.set_aspect("equal")
        axes.axis("off")
    save_picture(figure, "graph-alignment.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaps, networks)}
    with threadpool_limits(1):
        run_parts(parse_parts(__doc__, parts).parts, lambda name: parts[name]())
