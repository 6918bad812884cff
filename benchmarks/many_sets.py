"""How accurate `JointMatcher` is, how it scales and places a mosaic, and how it compares with trackpy.

python benchmarks/many_sets.py [PART ...]

Times are of the processor, on one thread. The ± is the standard error of the difference.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from collections_of_sets import Collection, f1, film, is_main_object, mosaic, specimens
from common import Unavailable, data_folder
from hgmatch import HypergraphMatcher, JointMatcher
from hgmatch._support.procrustes import fit_similarity
from timing import Rows, duration, print_chosen_rows, verdict

MOST_GROWTH = 15  # of the time, for ten times the input
TILE_NOISE = 0.001  # of a tile's side
SEARCH_RANGES = 5, 7, 9  # trackpy's, in standard deviations of a step; its best time and its best F1 count
N_FILMS = 5


def on_processor(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def growth(name: str, joint: JointMatcher, small: Collection, large: Collection) -> tuple[str, ...]:
    """It leaves ``joint`` fitted on the large collection."""
    joint.fit(small.sets[:3])  # imports
    short, long = (on_processor(partial(joint.fit, each.sets))[0] for each in (small, large))
    result = f"{long / short:.1f} times as long; F1 {f1(joint.labels_, large.objects):.3f}"
    beside = f"{len(small.sets)}: {duration(short)}"
    return name, duration(long), beside, result, f"{MOST_GROWTH} times", verdict(long <= MOST_GROWTH * short)


def tiles() -> Rows:
    joint = JointMatcher(HypergraphMatcher(deformation="rigid"))
    large = mosaic(20, 20, noise=TILE_NOISE)
    yield growth("400 tiles of 250 points", joint, mosaic(5, 8, noise=TILE_NOISE), large)
    if joint.groups_.any():
        yield "Their warps", "", "", f"{np.count_nonzero(joint.groups_)} tiles are not placed", "none", verdict(False)
        return
    placed = np.vstack([warp(xy) for warp, xy in zip(joint.warps_, large.exact, strict=True)])
    true = large.places[np.concatenate(large.objects)]
    whole = fit_similarity(placed, true, may_mirror=False)._replace(scale=1.0)
    worst = np.linalg.norm(whole(placed) - true, axis=1).max() / TILE_NOISE
    yield "Their warps", "", "", f"at worst {worst:.1f} times the noise off", "5 times", verdict(worst <= 5)


def sets() -> Rows:
    yield growth("200 sets of 30 points", JointMatcher(), *(specimens(count, 32) for count in (20, 200)))


def frames() -> Rows:
    yield growth("300 frames of 1,000 tracers", JointMatcher(sequence=True), *(film(n, step=1.5) for n in (30, 300)))


def beside_trackpy() -> Rows:
    try:
        import trackpy
    except ImportError:
        raise Unavailable("Install the extra `peers`.") from None
    trackpy.quiet()

    def link(movie: Collection, reach: float) -> list[np.ndarray]:
        return [np.array(labels) for _, labels in trackpy.link_iter(movie.sets, reach, memory=2)]

    link(film(3), 0.5)  # compiles its kernel
    for wander in 0.02, 0.05:
        times, scores = np.zeros(2), []
        for movie in (film(50, wander=wander, seed=seed) for seed in range(N_FILMS)):
            ours, labels = on_processor(partial(JointMatcher(sequence=True).fit_predict, movie.sets))
            runs = [on_processor(partial(link, movie, factor * wander)) for factor in SEARCH_RANGES]
            times += ours, min(seconds for seconds, _ in runs)
            scores.append([f1(each, movie.objects) for each in (labels, *(linked for _, linked in runs))])
        own, *others = np.transpose(scores)
        best = max(others, key=np.mean)
        error = np.std(own - best, ddof=1) / np.sqrt(N_FILMS)
        yield (
            f"{N_FILMS} films of 50 frames, 1,000 tracers, steps of {wander} spacings",
            duration(times[0]),
            f"trackpy: {duration(times[1])}",
            f"{times[0] / times[1]:.1f} times as long; F1 {own.mean():.4f} against {best.mean():.4f} (± {error:.4f})",
            "2 times; as accurate, within two standard errors",
            verdict(times[0] <= 2 * times[1] and own.mean() >= best.mean() - 2 * error),
        )


def load(name: str) -> list[Collection]:
    with np.load(data_folder() / "many" / f"{name}.npz") as file:
        points, objects = (np.split(file[key], file["start"][1:-1]) for key in ("points", "objects"))
        return [Collection(points[a:b], objects[a:b]) for a, b in pairwise(file["first"])]


def accuracy() -> Rows:
    """A sure label has a confidence of 0.9 or more. The worms' are not judged, as many neurons have no name."""
    for name, goal in json.loads((data_folder() / "many" / "targets.json").read_text()).items():
        joint, runs, sure, right = JointMatcher(sequence=name.endswith("_film")), [], [], []
        for collection in load(name):
            seconds = on_processor(partial(joint.fit, collection.sets))[0]
            runs.append((seconds, f1(joint.labels_, collection.objects, unknown=name == "worms")))
            labels, objects, confidence = map(np.concatenate, (joint.labels_, collection.objects, joint.confidence_))
            sure += list(confidence[labels >= 0] >= 0.9)
            right += list(is_main_object(labels, objects)[confidence >= 0.9])
        seconds, score = np.mean(runs, axis=0)
        result, is_met = f"F1 {score:.3f}", score >= goal["target"]
        if name != "worms":
            result += f"; {np.mean(sure):.0%} sure, of which {np.mean(right):.1%} right"
            is_met &= np.mean(sure) >= 0.5 and np.mean(right) >= 0.95
        beside = f"chained pairs: F1 {goal['chained']}"
        yield f"`{name}`", duration(seconds), beside, result, f"F1 {goal['target']}", verdict(is_met)


if __name__ == "__main__":
    print_chosen_rows(
        __doc__, {"accuracy": accuracy, "tiles": tiles, "sets": sets, "frames": frames, "trackpy": beside_trackpy}
    )
