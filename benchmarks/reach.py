"""How the share of partners found falls as one difficulty grows, beside what the true map would give.

The sets are uniform clouds at any rotation, and hgmatch has its defaults. With all the sweeps, it also draws
doc/images/reach.png. Noise is in spacings, the median distance between nearest targets.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from common import accuracy, parse_parts, print_row, print_table, save_picture
from peers import gated_assignment
from situations import Situation, sparse_in_dense, stretched_part, tiles, turned

MOST = 0.9, 0.9  # of the objects are seen in each view


class Sweep(NamedTuple):
    title: str
    axis: str
    values: tuple[float, ...]
    make: Callable[[Generator, float], Situation]


SWEEPS = {
    "size": Sweep(
        "Size (noise 0.2)", "points", (10, 30, 100, 300, 1000, 3000, 10_000), lambda g, n: turned(g, n, 2, 0.2, MOST)
    ),
    "density": Sweep(
        "Density (25 points, noise 0.005)",
        "times as many targets",
        (1, 3, 10, 30, 100, 300),
        lambda g, ratio: sparse_in_dense(g, 25, 25 * ratio),
    ),
    "noise": Sweep(
        "Noise (1,000 points)",
        "spacings",
        (0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1),
        lambda g, noise: turned(g, 1000, 2, noise, MOST),
    ),
    "shared": Sweep(
        "Shared points (300 a set)",
        "share of each set",
        (1, 0.5, 0.3, 0.2, 0.17, 0.14, 0.12, 0.1, 0.05),
        lambda g, share: turned(g, round(300 / share), shown=(share, share)),
    ),
    "strip": Sweep(
        "Shared strip (2,000 a set)",
        "share of each set",
        (1, 0.3, 0.1, 0.05, 0.03, 0.02, 0.01),
        lambda g, share: tiles(g, 2000, share),
    ),
    "stretch": Sweep(
        "Stretch (half of 1,000 points)",
        "ratio of the axes",
        (1, 2, 3, 5, 7, 10, 20),
        lambda g, stretch: stretched_part(g, 1000, stretch),
    ),
}


def shares(case: Situation) -> tuple[float, float, float]:
    """Of the partners: found, and found by an assignment under the true map. Of the rows: matched wrongly."""
    has, found = case.truth >= 0, case.match().indices
    noise = (case.ideal[has] - case.target[case.truth[has]]).std()
    ideal = gated_assignment(case.ideal, case.target, 4 * noise)
    return accuracy(found, case.truth), accuracy(ideal, case.truth), np.mean((found >= 0) & (found != case.truth))


def measure(sweep: Sweep, n_seeds: int) -> np.ndarray:
    rows = []
    for value in sweep.values:
        rows.append(np.mean([shares(sweep.make(np.random.default_rng(n), value)) for n in range(n_seeds)], axis=0))
        print_row([sweep.title, f"{value:,}", *(f"{share:.3f}" for share in rows[-1])])
    return np.transpose(rows)


def plot(curves: dict[str, np.ndarray]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for ax, (name, sweep) in zip(figure.subplots(2, 3, sharey=True).flat, SWEEPS.items(), strict=True):
        found, ideal, wrong = curves[name]
        ax.semilogx(sweep.values, ideal, "--", color="grey", label="partners found, given the true map")
        ax.semilogx(sweep.values, found, "o-", ms=4, label="partners found by hgmatch")
        ax.semilogx(sweep.values, wrong, ".-", color="tab:red", label="rows that it matches wrongly")
        ax.set_xticks(sweep.values, [f"{value:,}" for value in sweep.values], size=8, rotation=90)
        ax.set(title=sweep.title, xlabel=sweep.axis, ylim=(-0.03, 1.03))
        ax.xaxis.set_inverted(sweep.values[0] > sweep.values[-1])
        ax.minorticks_off()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    save_picture(figure, "reach.png")


if __name__ == "__main__":
    arguments = parse_parts(__doc__, SWEEPS, seeds={"type": int, "default": 10, "help": "pairs for each value"})
    print_table(("Sweep", "Value", "Found", "Given the true map", "Wrong"), ())
    curves = {name: measure(SWEEPS[name], arguments.seeds) for name in arguments.parts}
    if len(curves) == len(SWEEPS):
        plot(curves)
