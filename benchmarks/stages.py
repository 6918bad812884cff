"""What each stage of the search adds: every row leaves out or replaces one.

Each cell is the accuracy at ``min_confidence=0``. A rival solver gets, on each tensor, the processor time that QPPG
takes there, and at least one step. The columns of the suites need HGMATCH_DATA.
"""

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from hgmatch._proposals.seeds import GROUP_STARTS

import hgmatch
import situations as make
from common import Case, Unavailable, accuracy, load_suite, parse_parts, print_row, print_table, suite_names
from hgmatch._inputs.options import Options
from hgmatch._solvers import RIVALS, relax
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
pacing_seconds = 0.0  # what QPPG has taken only to set the rivals' time


def nothing(*_: object) -> Any:
    return iter(())


def one_gradient(problem: Problem, options: Options) -> Relaxed:
    gradient = problem.tensor.entries.gradient(np.ones(len(problem.unary)))
    return Relaxed(gradient, gradient, 1, converged=True)


def in_equal_time(solver: str, problem: Problem, options: Options) -> Relaxed:
    global pacing_seconds
    start = time.process_time()
    last = relax(problem, options)
    pacing_seconds += (allowed := time.process_time() - start)

    def report(step: int, x: np.ndarray, _: object) -> None:
        nonlocal last
        if time.process_time() > start + 2 * allowed:
            last = Relaxed(x, problem.tensor.entries.gradient(x), step, converged=True)
            raise TimeoutError

    with suppress(TimeoutError):
        last = RIVALS[solver](problem, replace(options, solver=solver), report) if len(problem.unary) else last
    return last


# Each has a title, and what it replaces under hgmatch._search.
VARIANTS: dict[str, tuple[str, dict[str, object]]] = {
    "defaults": ("Defaults, with QPPG", {}),
    "gradient": ("One gradient for QPPG", {"proposals.relax": one_gradient}),
    **{name: (f"{name.upper()} for QPPG", {"proposals.relax": partial(in_equal_time, name)}) for name in RIVALS},
    "wide": ("No wide triangles", {"plan._wide": nothing}),
    "stretched": ("No stretched views", {"plan._stretched": nothing}),
    "probes": ("No probes", {"plan.ballots": nothing}),
    "tighter": ("No tight starts", {"proposals.GROUP_STARTS": GROUP_STARTS[:-2]}),
    "outlines": ("No outline starts", {"search.Search._try_outlines": nothing}),
    "restarts": ("No restarts", {"revisions.Reviser.restart": nothing}),
    "closing": ("No run that matches every point", {"revisions.Reviser.close": nothing}),
    "versions": ("No stiffer or suppler versions", {"revisions.Reviser._vary": nothing}),
    "copies": ("No shifted or turned rivals", {"rivals.Copies.of": nothing}),
}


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
    return groups | {name: [draw(np.random.default_rng(n)) for n in range(count)] for name, draw in GENERATED.items()}


def measure(changes: dict[str, object], groups: dict[str, list[Any]]) -> list[str]:
    def forced(case: Any) -> float:
        found = hgmatch.match(case.source, case.target, min_confidence=0, **getattr(case, "params", {}))
        return accuracy(found.indices, case.truth)

    with ExitStack() as patches:
        for name, replacement in changes.items():
            patches.enter_context(patch(f"hgmatch._search.{name}", replacement))
        start = time.process_time() - pacing_seconds
        means = [np.mean(list(map(forced, cases))) for cases in groups.values()]
    return [
        *(f"{mean:.3f}" for mean in (*means, np.mean(means))),
        f"{time.process_time() - pacing_seconds - start:.1f}",
    ]


if __name__ == "__main__":
    arguments = parse_parts(__doc__, VARIANTS, cases={"type": int, "default": 4, "help": "of each suite and problem"})
    groups = columns(arguments.cases)
    print_table(["Variant", *groups, "Mean", "Seconds"], ())
    for title, changes in map(VARIANTS.get, arguments.parts):
        print_row([title, *measure(changes, groups)])
