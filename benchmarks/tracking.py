"""Tracking: its accuracy on real sequences and its speed, beside laptrack and trackpy.

python benchmarks/tracking.py [PART ...]

Times are of the processor, on one thread. F1 is over the links from each point to its predecessor.
"""

import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from collections_of_sets import film, is_main_object
from common import Unavailable, data_folder
from hgmatch import JointMatcher
from timing import Rows, duration, print_chosen_rows, verdict

# Each sequence, the stride of its frames, and the F1 that it must reach.
SEQUENCES = [
    ("embryo", 1, 0.995),
    ("epidermis", 1, 0.952),
    ("students", 1, 0.998),
    ("students", 4, 0.96),
    ("counterflow", 1, 0.999),
    ("counterflow", 2, 0.985),
]
RANGES = 0.95, 0.995  # Budget: a peer's search ranges, as quantiles of the true steps; its best F1 counts
TRACER_RANGES = 5, 7  # Budget: trackpy's, in standard deviations of a step; its best time and its best F1 count
MOST_GROWTH = 15  # Tolerance: of the time, for ten times the points


class Sequence(NamedTuple):
    frames: list[np.ndarray]
    objects: np.ndarray  # per point, in the order of the frames
    before: np.ndarray  # each point's true predecessor, or -1
    divides: bool


def on_processor(work: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*args)
    return time.process_time() - start, result


def peer(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise Unavailable("Install the extra `peers`.") from None


def predecessors(labels: np.ndarray, mothers: np.ndarray | None = None) -> np.ndarray:
    """The point before each in its track, or its mother's last."""
    before, last = np.full(len(labels), -1), {}
    for point, label in enumerate(labels.tolist()):
        if label >= 0:
            before[point] = last.get(label, -1 if mothers is None else last.get(mothers[label], -1))
            last[label] = point
    return before


def load(name: str, stride: int = 1) -> Sequence:
    with np.load(data_folder() / "tracks" / f"{name}.npz") as file:
        frames, objects = (np.split(file[key], file["start"][1:-1])[::stride] for key in ("points", "truth"))
        objects, mothers = np.concatenate(objects), file.get("parent")
    return Sequence([xy.astype(float) for xy in frames], objects, predecessors(objects, mothers), mothers is not None)


def link_f1(found: np.ndarray, true: np.ndarray) -> float:
    return 2 * np.sum((found == true) & (true >= 0)) / (np.sum(found >= 0) + np.sum(true >= 0))


def rated(found: np.ndarray, sequence: Sequence) -> str:
    """With the F1 of mothers whose daughters are both right, if there are any."""
    text = f"F1 {link_f1(found, sequence.before):.3f}"
    if sequence.divides:
        seen, real = (
            {(m, *np.flatnonzero(before == m)) for m in np.flatnonzero(np.bincount(before[before >= 0]) > 1)}
            for before in (found, sequence.before)
        )
        text += f", divisions {2 * len(seen & real) / (len(seen) + len(real)):.3f}"
    return text


def ranges(sequence: Sequence) -> np.ndarray:
    xy = np.concatenate(sequence.frames)
    return np.quantile(np.linalg.norm(xy - xy[sequence.before], axis=1)[sequence.before >= 0], RANGES)


def by_laptrack(sequence: Sequence, reach: float, closes_gaps: bool = False) -> np.ndarray:
    cutoff = reach**2
    tracker = peer("laptrack").LapTrack(
        cutoff=cutoff,
        splitting_cutoff=cutoff if sequence.divides else False,
        gap_closing_cutoff=cutoff if closes_gaps else False,
    )
    starts, before = np.cumsum([0, *map(len, sequence.frames)]), np.full(len(sequence.objects), -1)
    for (first, source), (second, target) in map(sorted, tracker.predict(sequence.frames).edges):
        before[starts[second] + target] = starts[first] + source
    return before


def by_trackpy(frames: list[np.ndarray], reach: float, **options: Any) -> np.ndarray:
    trackpy = peer("trackpy")
    trackpy.quiet()
    return np.concatenate([labels for _, labels in trackpy.link_iter(frames, reach, **options)]).astype(int)


def accuracy() -> Rows:
    """A sure label has a confidence of 0.9 or more."""
    for name, stride, target in SEQUENCES:
        sequence = load(name, stride)
        seconds, joint = on_processor(JointMatcher(sequence=True, divisions=sequence.divides).fit, sequence.frames)
        labels, is_sure = np.concatenate(joint.labels_), np.concatenate(joint.confidence_) >= 0.9
        found, right = predecessors(labels, joint.parents_), is_main_object(labels, sequence.objects)[is_sure]
        result = f"{rated(found, sequence)}; {is_sure.mean():.0%} sure, of which {right.mean():.1%} right"
        is_met = link_f1(found, sequence.before) >= target
        yield f"`{name}`, stride {stride}", duration(seconds), "", result, f"F1 {target}", verdict(is_met)


def peers() -> Rows:
    """These sequences have no gaps, so the peers are told to close none. trackpy's search is adaptive."""

    def adaptive(sequence: Sequence, reach: float) -> np.ndarray:
        return predecessors(by_trackpy(sequence.frames, reach, adaptive_stop=reach / 100, adaptive_step=0.8))

    for name, stride, _ in SEQUENCES:
        sequence, texts = load(name, stride), []
        for tool, link in ("laptrack", by_laptrack), ("trackpy", adaptive):
            runs = [link(sequence, reach) for reach in ranges(sequence)]
            best = runs[np.argmax([link_f1(found, sequence.before) for found in runs])]
            texts.append(f"{tool}: {rated(best, sequence)}")
        yield f"`{name}`, stride {stride}", "", "; ".join(texts), "", "", ""


def beside_laptrack() -> Rows:
    """Both close gaps of up to two frames, as they do by default."""
    embryo, joint = load("embryo"), JointMatcher(sequence=True, divisions=True)
    works = partial(joint.fit, embryo.frames), partial(by_laptrack, embryo, ranges(embryo)[1], closes_gaps=True)
    ours, theirs = np.min([[on_processor(work)[0] for work in works] for _ in range(2)], axis=0)
    result = f"{ours / theirs:.2f} of its time"
    yield "`embryo`", duration(ours), f"laptrack: {duration(theirs)}", result, "0.2", verdict(ours <= theirs / 5)


def beside_trackpy() -> Rows:
    by_trackpy(film(3).sets, 0.5)  # compiles its kernel
    for wander in 0.02, 0.05:
        tracers = film(50, wander=wander)
        true = predecessors(np.concatenate(tracers.objects))
        ours, labels = on_processor(JointMatcher(sequence=True).fit_predict, tracers.sets)
        runs = [on_processor(partial(by_trackpy, tracers.sets, k * wander, memory=2)) for k in TRACER_RANGES]
        theirs, best = min(run[0] for run in runs), max(link_f1(predecessors(run[1]), true) for run in runs)
        own = link_f1(predecessors(np.concatenate(labels)), true)
        yield (
            f"50 frames of 1,000 tracers, steps of {wander} spacings",
            duration(ours),
            f"trackpy: {duration(theirs)}",
            f"{ours / theirs:.2f} of its time; F1 {own:.4f} against {best:.4f}",
            "1",
            verdict(ours <= theirs),
        )


def many_points() -> Rows:
    small, large = (film(6, n) for n in (10_000, 100_000))
    (short, _), (long, labels) = (on_processor(JointMatcher(sequence=True).fit_predict, x.sets) for x in (small, large))
    score = link_f1(*(predecessors(np.concatenate(each)) for each in (labels, large.objects)))
    result, is_met = f"{long / short:.1f} times as long; F1 {score:.3f}", long <= MOST_GROWTH * short
    beside = f"10,000: {duration(short)}"
    yield "6 frames of 100,000 tracers", duration(long), beside, result, f"{MOST_GROWTH} times", verdict(is_met)


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "peers": peers, "laptrack": beside_laptrack, "trackpy": beside_trackpy}
    print_chosen_rows(__doc__, parts | {"points": many_points})
