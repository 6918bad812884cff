"""The default matcher's time and memory, beside its peers and beside the first release.

The rows on the suites need HGMATCH_DATA. The part "plot" draws time and memory against size, up to a million points.
"""

import signal
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

import earlier
import hgmatch
import peers
import reading
from common import (
    Case,
    accuracy,
    bent_field,
    load_suite,
    parse_parts,
    rotation,
    save_picture,
    suite_names,
)
from situations import drifted
from timing import Rows, best_times, duration, print_chosen_rows, timed, verdict, with_peak_memory

Matcher = Callable[[np.ndarray, np.ndarray], np.ndarray]

SIZES = 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000, 1_000_000
PEERS = {
    "rustcpd": peers.compiled_point_drift,
    "pycpd": peers.coherent_point_drift,
    "RRWM": peers.random_walks,
    "astroalign": peers.asterisms,
}


class Run(NamedTuple):
    seconds: float  # per pair
    accuracy: float
    n_stopped: int = 0  # pairs that reached the time limit, and count as that time and as wrong

    def __str__(self) -> str:
        return f"{'over ' * bool(self.n_stopped)}{duration(self.seconds)}, accuracy {self.accuracy:.3f}"


def ours(source: np.ndarray, target: np.ndarray, **params: Any) -> np.ndarray:
    return hgmatch.HypergraphMatcher(**params).fit(target).predict(source)


def run(matcher: Matcher, case: Case, limit: float = 0) -> Run:
    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, limit)
    try:
        seconds, found = timed(matcher, case.source, case.target)
    except TimeoutError:
        return Run(limit, 0, 1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return Run(seconds, accuracy(found, case.truth))


def compared(seconds: float, theirs: float, most: float | None, *, holds: bool = True) -> tuple[str, str, str]:
    """The last three cells of a row, whose target is at most ``most`` times the other's time."""

    def in_words(ratio: float) -> str:
        return f"{ratio:.3g} times the time" if ratio >= 1 else f"{1 / ratio:.3g} times as fast"

    ratio = seconds / theirs
    return in_words(ratio), *(("", "") if most is None else (in_words(most), verdict(ratio <= most and holds)))


# Beside other libraries


def typical(runs: Iterable[Run]) -> Run:
    """The median time and the mean accuracy."""
    seconds, right, stopped = np.array(list(runs)).T
    return Run(np.median(seconds), right.mean(), int(stopped.sum()))


def race(work: str, cases: list[Case], peer: str, most: float | None, limit: float = 0, **params: Any) -> Rows:
    """Every row gets a partner, as it does from the peers. One with a time ``limit`` is too slow to run twice."""
    matcher, warm_up = partial(ours, min_confidence=0, **params), bent_field(20).source
    matcher(warm_up, warm_up), PEERS[peer](warm_up, warm_up)
    turns = [[(run(matcher, case), run(PEERS[peer], case, limit)) for _ in range(1 if limit else 2)] for case in cases]
    we, they = (typical(min(turn[side] for turn in pair) for pair in turns) for side in (0, 1))
    work += "".join(f", `{name}={value!r}`" for name, value in params.items())
    beside = f"{peer}: {they}" + f" ({they.n_stopped} stopped at {limit} s)" * bool(they.n_stopped)
    yield f"{work}, median of {len(cases)}", str(we), beside, *compared(we.seconds, they.seconds, most)


def race_on_suite(name: str, count: int, peer: str, most: float, limit: float = 0, **params: Any) -> Rows:
    """``count`` cases, spread evenly over the suite's levels."""
    cases = sorted(load_suite(name), key=lambda case: case.level)
    count = min(count, len(cases))
    sample = [cases[(2 * i + 1) * len(cases) // (2 * count)] for i in range(count)]
    return race(f"`{name}`", sample, peer, most, limit, **params)


def shapes() -> Rows:
    """Generated outlines. CPD is a local method, so it is also given the upright ones that it is made for."""
    kinds = {"upright": {"rotation": 0}, "rotated": {}, "upright, 50% outliers": {"rotation": 0, "clutter": 0.5}}
    for name, kind in kinds.items():
        make = partial(hgmatch.datasets.make_shape, 100, deformation=0.08, noise=0.05, **kind)
        yield from race(f"Deformed outlines, {name}", [Case(*make(random_state=n)) for n in range(20)], "rustcpd", None)


def star_field(seed: int) -> Case:
    """1,000 points on a picture 4,096 pixels wide, under a similarity, with noise of 0.1 pixel and 10% clutter."""
    rng = np.random.default_rng(seed)
    points, order = rng.uniform(0, 4096, (1100, 2)), rng.permutation(1100)
    target = rng.normal(1.2 * points @ rotation(rng.uniform(0, 2 * np.pi)), 0.1)
    return Case(points[:1000], target[order], np.argsort(order)[:1000])


def similarity() -> Rows:
    return race("1,000 points, similarity, 10% outliers", [star_field(0)], "astroalign", 1 / 50, limit=15)


def start() -> Rows:
    def process(program: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, "-P", "-c", program], check=True)

    matching = "import hgmatch, numpy; p = numpy.random.default_rng(0).random((30, 2)); m = hgmatch.match(p, 2 * p)"
    programs = f"{matching}; assert (m.indices == range(30)).all()", "import scipy.spatial, scipy.optimize"
    we, they = best_times(*map(process, programs), repeats=4)
    beside = f"importing `scipy.spatial` and `scipy.optimize`: {duration(they)}"
    yield "A new process that matches 30 points", f"{duration(we)}, accuracy 1.000", beside, *compared(we, they, 1.3)


def read() -> Rows:
    with TemporaryDirectory() as folder:
        name, we, they, ratio = next(reading.rows(Path(folder, "points")))
    yield f"`read_points`, a million rows of {name}", we, f"`numpy.loadtxt`: {they}", *compared(float(ratio), 1, 1.5)


def aligned() -> Rows:
    source, target, truth, _, params = drifted(np.random.default_rng(0), 100_000, 0.1, 0.2, shown=1)
    case, nearest = Case(source, target, truth), lambda source, target: cKDTree(target).query(source)[1]
    turns = [(run(partial(ours, **params), case), run(nearest, case)) for _ in range(3)]
    we, they = map(min, zip(*turns, strict=True))
    beside = f"`cKDTree` and the nearest: {they}"
    yield "100,000 aligned points, `max_shift`", str(we), beside, *compared(we.seconds, they.seconds, 10)


# Beside the first release


def suites() -> Rows:
    for name, *figures in zip(suite_names(), *earlier.both("suites", *suite_names()), strict=True):
        we, they = (Run(*each) for each in figures)
        yield f"`{name}`, sample in all", str(we), f"first release: {they}", *compared(we.seconds, they.seconds, 1 / 4)


def giving_up(n: int, count: int, most: float) -> Rows:
    (we, ours_matched), (they, matched) = earlier.both("unrelated", n, count)
    cells = f"{duration(we)}, {ours_matched:.1%} matched", f"first release: {duration(they)}, {matched:.1%} matched"
    yield f"Unrelated sets of {n:,} points", *cells, *compared(we, they, most)


def catalogue() -> Rows:
    (fit, *query), (their_fit, *their_query) = earlier.both("catalogue", 1_000_000)
    we, they = Run(*query), Run(*their_query)
    yield (
        "`fit` on a million points",
        duration(fit),
        f"first release: {duration(their_fit)}",
        *compared(fit, their_fit, 1),
    )
    yield "60 points against those", str(we), f"first release: {they}", *compared(we.seconds, they.seconds, 1 / 100)


# Large sets


def best_run(n: int) -> Run:
    case = bent_field(n)
    with threadpool_limits(1, "blas"):
        return min(run(ours, case) for _ in range(3 if n <= 100_000 else 1))


@cache
def at_size(n: int) -> tuple[Run, int]:
    return with_peak_memory(best_run, n)


def growth() -> Rows:
    (small, _), (large, peak) = at_size(10_000), at_size(100_000)
    ratio = large.seconds / small.seconds
    yield (
        "Deformed field, 100,000 points",
        f"{large}, {peak / 1e9:.2f} GB",
        f"10,000 points: {small}",
        f"{ratio:.1f} times the time",
        "at most 15, below 1 GB, accuracy 0.98",
        verdict(ratio <= 15 and peak < 1e9 and min(small.accuracy, large.accuracy) >= 0.98),
    )


def tree() -> Rows:
    we, target = at_size(100_000)[0], bent_field(100_000).target
    (theirs,) = best_times(lambda: cKDTree(target).query(target, 8), repeats=3)
    beside = f"`cKDTree` and 8 neighbours: {duration(theirs)}"
    yield "Deformed field, 100,000 points", str(we), beside, *compared(we.seconds, theirs, 5)


def million() -> Rows:
    we, peak = at_size(1_000_000)
    met = verdict(peak < 6e9 and we.accuracy >= 0.98)
    yield "Deformed field, 1,000,000 points", str(we), "", f"peak {peak / 1e9:.2f} GB", "below 6 GB, accuracy 0.98", met


def large_unrelated() -> Rows:
    for n in 10_000, 100_000:
        related, (seconds, found) = at_size(n)[0], timed(ours, bent_field(n).source, bent_field(n, 1).target)
        count = np.count_nonzero(found >= 0)
        cells = f"{duration(seconds)}, {count} matches", f"related: {related}"
        yield f"Unrelated sets of {n:,} points", *cells, *compared(seconds, related.seconds, 3)


def speed_up(work: str, measure: Callable[[int], Run]) -> Rows:
    """The best of three turns each, which also leaves out the start of the workers."""
    one, two = (min(runs) for runs in zip(*[(measure(1), measure(2)) for _ in range(3)], strict=True))
    ratio = one.seconds / two.seconds
    yield work, str(two), f"one: {one}", f"{ratio:.2f} times as fast", "1.6 times", verdict(ratio >= 1.6)


def threads() -> Rows:
    case = bent_field(100_000)
    return speed_up("Two threads, 100,000 points", lambda n_jobs: run(partial(ours, n_jobs=n_jobs), case))


def workers() -> Rows:
    cases = [bent_field(100, seed) for seed in range(100)]
    pairs = [case[:2] for case in cases]

    def measure(n_jobs: int) -> Run:
        seconds, found = timed(hgmatch.HypergraphMatcher(n_jobs=n_jobs).fit(pairs).predict, pairs)
        return Run(seconds, float(np.mean(list(map(accuracy, found, (case.truth for case in cases))))))

    return speed_up("Two workers, 100 pairs of 100 points", measure)


def plot(sizes: tuple[int, ...] = SIZES) -> Rows:
    from matplotlib.figure import Figure

    runs, peaks = zip(*map(at_size, sizes), strict=True)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    time, memory = figure.subplots(1, 2, sharex=True)
    time.loglog(sizes, [each.seconds for each in runs], "o-", label="hgmatch, with its accuracy")
    time.loglog(sizes, np.multiply(sizes, runs[-1].seconds / sizes[-1]), ":", color="grey", label="in proportion")
    for n, each in zip(sizes, runs, strict=True):
        time.annotate(
            f"{each.accuracy:.2f}", (n, each.seconds), (0, 6), textcoords="offset points", ha="center", size=8
        )
    time.margins(y=0.1)
    time.set(xlabel="points", ylabel="seconds on one thread")
    time.legend(loc="lower right")
    memory.semilogx(sizes, np.divide(peaks, 1e9), "o-")
    memory.set(xlabel="points", ylabel="peak GB, Python included", ylim=(0, 1.1 * max(peaks) / 1e9))
    save_picture(figure, "scaling.png")
    return iter(())


ROWS: dict[str, Callable[[], Rows]] = {
    "shapes": shapes,
    "fish": partial(race_on_suite, "fish_def", 50, "rustcpd", 1),
    "house": partial(race_on_suite, "house_30v30", 50, "rustcpd", 3),
    "cars": partial(race_on_suite, "car_clean", 30, "rustcpd", 20),
    "upright_cars": partial(race_on_suite, "car_clean", 30, "rustcpd", 10, max_rotation=45),
    "suites": suites,
    "unrelated_30": partial(giving_up, 30, 10, 1 / 3),
    "unrelated_100": partial(giving_up, 100, 5, 1 / 3),
    "unrelated_2000": partial(giving_up, 2000, 3, 3),
    **{rows.__name__: rows for rows in (catalogue, aligned, tree, growth, threads, start, read, workers)},
    "pycpd": partial(race_on_suite, "fish_def", 50, "pycpd", 1),
    "rrwm": partial(race_on_suite, "fish_def", 5, "RRWM", 1 / 20, limit=30),
    "stars": partial(race_on_suite, "stars", 8, "astroalign", 1 / 20, limit=8),
    **{rows.__name__: rows for rows in (similarity, large_unrelated, million, plot)},
}
SLOW = "pycpd", "rrwm", "stars", "similarity", "large_unrelated", "million", "plot"

if __name__ == "__main__":
    python = {"metavar": "PYTHON", "help": f"an interpreter that has commit {earlier.COMMIT}; by default it is built"}
    arguments = parse_parts(__doc__, ROWS, SLOW, earlier=python)
    earlier.PYTHON = arguments.earlier
    print_chosen_rows(__doc__, ROWS, arguments)
