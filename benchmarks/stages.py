"""What each stage of the search adds: every row leaves out one source of proposals, or replaces the solver.

Each cell is the accuracy at ``min_confidence=0``, but the last two: the share of rows that are wrong with a confidence
of 0.9 or more, and the time. The columns of the suites need HGMATCH_DATA.
"""

import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import hgmatch
import population
import situations as make
from common import Case, Unavailable, accuracy, load_suite, parse_parts, print_row, print_table, suite_names
from hgmatch._inputs.options import Options
from hgmatch._search import schedule
from hgmatch._solvers import relax
from hgmatch._solvers.problem import Problem, Relaxed

SUITES = {"House": "house", "Cars, duck": ("car", "willow"), "Fish": "fish", "Lung, stars": ("lung", "stars")}
GENERATED: dict[str, Callable[[np.random.Generator], Any]] = {
    "25 in 1,000": partial(make.sparse_in_dense, few=25, many=1000),
    "A fifth shared": partial(make.turned, n=1000, shown=(0.2, 0.2)),
    "Thin strip": partial(make.tiles, n=1000, share=0.07),
    "Heavy noise": partial(make.turned, n=1000, noise=0.35, shown=(0.85, 0.85)),
    "Stretch": partial(make.stretched_part, n=600, stretch=3),
    "Coarse z": partial(make.voxels, n=200, z_step=3),
    "Eddies": partial(make.eddies, n=500, per_side=4),
    "Board": partial(make.board, columns=11, rows=4, tilt=15, staggered=True),
}
SOURCES = {step.source.__name__: step.source for step in schedule.SCHEDULE}
FOR_OTHER_INPUTS = {
    "from_hint",
    "from_known_pairs",
    "from_guess",
    "from_shifts",
    "from_brightest",
    "from_indexed_poses",
}
VARIANTS = ["defaults", "gradient", "local_search", *(name for name in SOURCES if name not in FOR_OTHER_INPUTS)]


def one_gradient(problem: Problem, options: Options) -> Relaxed:
    gradient = problem.tensor.entries.gradient(np.ones(len(problem.unary)))
    return Relaxed(gradient, gradient, 1, converged=True)


def full_solver(problem: Problem, options: Options) -> Relaxed:
    """What `hgmatch.solve` does, from one start."""
    return relax(problem, replace(options, search=True, brief=False, n_init=1))


def variant(name: str) -> tuple[str, AbstractContextManager[Any]]:
    """Its title, and the change that it makes."""
    if name == "defaults":
        return "Defaults", nullcontext()
    if name == "gradient":
        return "One gradient for QPPG", patch("hgmatch._proposals.triangle_tensors.relax", one_gradient)
    if name == "local_search":
        return "QPPG with local search", patch("hgmatch._proposals.triangle_tensors.relax", full_solver)
    kept = tuple(step for step in schedule.SCHEDULE if step.source.__name__ != name)
    return f"Without `{name}`", patch.object(schedule, "SCHEDULE", kept)


def columns(count: int) -> dict[str, list[Any]]:
    """``count`` cases of each suite and of each generated problem."""

    def sample(cases: list[Case]) -> list[Case]:
        return [cases[(2 * i + 1) * len(cases) // (2 * count)] for i in range(count)]

    groups = {}
    try:
        for title, prefix in SUITES.items():
            groups[title] = [case for n in suite_names() if n.startswith(prefix) for case in sample(load_suite(n))]
    except Unavailable as why:
        print(f"Skipped the suites. {why}", file=sys.stderr)
    drawn = (population.draw(seed)[1] for seed in range(10_000, 10_000 + 15 * count))
    groups["Population"] = [case for case in drawn if case.truth.max() >= 0]
    return groups | {
        name: [draw(np.random.default_rng(n)) for n in range(count // 2)] for name, draw in GENERATED.items()
    }


def measure(groups: dict[str, list[Any]]) -> list[str]:
    start, means, sure_and_wrong = time.process_time(), [], []
    for cases in groups.values():
        accuracies = []
        for case in cases:
            found = hgmatch.match(case.source, case.target, min_confidence=0, **getattr(case, "params", {}))
            accuracies.append(accuracy(found.indices, case.truth))
            sure_and_wrong.append(np.mean((found.confidence >= 0.9) & (found.indices != case.truth)))
        means.append(np.mean(accuracies))
    return [*(f"{mean:.3f}" for mean in means), f"{np.mean(sure_and_wrong):.4f}", f"{time.process_time() - start:.1f}"]


if __name__ == "__main__":
    arguments = parse_parts(__doc__, VARIANTS, cases={"type": int, "default": 8, "help": "of each suite"})
    groups = columns(arguments.cases)
    print_table(["Variant", *groups, "Sure and wrong", "Seconds"], ())
    for title, change in map(variant, arguments.parts):
        with change:
            print_row([title, *measure(groups)])
