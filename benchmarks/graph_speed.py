"""The time of graph matching beside SciPy's FAQ and pylibmgm, on one thread, and on large networks and two threads.

Needs HGMATCH_DATA, except for the parts `large` and `threads`. Exits with 1 if a target is missed.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import hgmatch
from common import accuracy, parse_parts
from graph_problems import Problem, faq, fusion_moves, load, ours, random_networks
from timing import Rows, best_times, duration, print_chosen_rows, timed, verdict, with_peak_memory

Solver = Callable[[], np.ndarray]


def beside(work: str, problems: list[Problem], peer_name: str, peer: Callable[[Problem], Solver], most: float) -> Rows:
    """Mean times and gaps, taken in turns. ``most`` is the target for the ratio of the times."""
    ours(load("qaplib")[0])  # for the imports
    rows = []
    for problem in problems:
        theirs = peer(problem)
        _ = problem.affinities if "edges" in problem.arrays else problem.dense  # reading is not timed
        runs = timed(ours, problem), timed(theirs)
        rows.append([(seconds, problem.gap(indices)) for seconds, indices in runs])
    (our_time, our_gap), (their_time, their_gap) = np.mean(rows, axis=0)
    ratio = our_time / their_time
    yield (
        f"{work}, {len(problems)} problems",
        f"{duration(our_time)}, gap {our_gap:.3f}%",
        f"{peer_name}: {duration(their_time)}, gap {their_gap:.3f}%",
        f"{ratio:.3g} times as long",
        f"at most {most:g}",
        verdict(ratio <= most),
    )


def qaplib() -> Rows:
    return beside("QAPLIB", load("qaplib"), "FAQ", lambda problem: partial(faq, problem), 10)


def cars() -> Rows:
    return beside("Cars", load("car"), "pylibmgm", fusion_moves, 0.25)


def networks() -> Rows:
    return beside("Networks", load("net", "brain"), "FAQ", lambda problem: partial(faq, problem), 0.2)


def align_large(n: int) -> tuple[float, float]:
    source, target, truth = random_networks(n, 10 * n, dropped=0.05)
    start = time.process_time()
    solution = hgmatch.match_graphs(source, target)
    return time.process_time() - start, accuracy(solution.indices, truth)


def large() -> Rows:
    for n in 5_000, 10_000:
        (seconds, share), peak = with_peak_memory(align_large, n)
        work, result = f"{n:,} nodes, {10 * n:,} random edges, 5% dropped", f"accuracy {share:.4f}, {peak / 1e9:.2f} GB"
        yield work, f"{duration(seconds)} of CPU time", "", result, "within 4 GB", verdict(peak <= 4e9)


def threads() -> Rows:
    a, b = np.random.default_rng(0).random((2, 60, 60))
    calls = (partial(hgmatch.quadratic_assignment, a, b, options={"n_init": 32, "n_jobs": n}) for n in (1, 2))
    one, two = best_times(*calls, repeats=3)
    result = f"{one / two:.2f} times as fast"
    yield "32 starts, two threads", duration(two), f"one: {duration(one)}", result, "1.7", verdict(one / two >= 1.7)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (qaplib, cars, networks, large, threads)}
    print_chosen_rows(__doc__, parts, parse_parts(__doc__, parts, slow=["large"]))
