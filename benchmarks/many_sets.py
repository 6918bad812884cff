"""How accurate `JointMatcher` is on unordered sets and mosaics, how it scales, and its time beside an earlier release.

python benchmarks/many_sets.py [PART ...] [--earlier FOLDER] [--only NAME ...]

Times are of the processor, on one thread. The part `earlier` takes several minutes.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import special_ortho_group

import earlier
import hgmatch
from collections_of_sets import (
    Collection,
    closed_outlines,
    f1,
    is_main_object,
    mosaic,
    outlines,
    specimens,
    staged,
    thinned,
)
from common import Unavailable, data_folder, parse_parts
from hgmatch import HypergraphMatcher, JointMatcher
from hgmatch._support.procrustes import fit_similarity
from timing import Rows, duration, print_chosen_rows, verdict

RELEASE = "289b553"
MOST_TIME = 1 / 3  # of that release's
MOST_GROWTH = 15  # of the time, for ten times the input
TILE_NOISE = 0.001  # of a tile's side
SPECIMENS = "tadpoles", "wings", "apes", "brains"
NAMES = *SPECIMENS, "objects", "partial_views", "noisy_outlines", "worms", "mosaic"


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


def stage_positions() -> Rows:
    joint = JointMatcher(HypergraphMatcher(deformation="translation", max_shift=0.04))
    for per_tile in 30, 60, 600:
        runs = []
        for whole in (staged(4, per_tile, seed) for seed in range(5)):
            runs.append((on_processor(partial(joint.fit, whole.sets))[0], f1(joint.labels_, whole.objects)))
        seconds, score = np.mean(runs, axis=0)
        yield (
            f"16 staged tiles of {per_tile}",
            duration(seconds),
            "",
            f"F1 {score:.3f}",
            "F1 0.95",
            verdict(score >= 0.95),
        )


def load(name: str) -> list[Collection]:
    """Specimens are turned at random."""
    if name in SPECIMENS:
        with np.load(data_folder() / "tracks" / f"{name}.npz") as file:
            points, objects = (np.split(file[key], file["start"][1:-1]) for key in ("points", "truth"))
        rng = np.random.default_rng(0)
        return [Collection([xy @ special_ortho_group.rvs(xy.shape[1], random_state=rng) for xy in points], objects)]
    with np.load(data_folder() / "many" / f"{name}.npz") as file:
        points, objects = (np.split(file[key], file["start"][1:-1]) for key in ("points", "objects"))
        return [Collection(points[a:b], objects[a:b]) for a, b in pairwise(file["first"])]


def chained(sets: list[np.ndarray]) -> list[np.ndarray]:
    """The labels that matching each set with the one before it gives. A chain does best if it keeps every match."""
    labels, n_labels = [np.arange(len(sets[0]))], len(sets[0])
    for before, xy in pairwise(sets):
        partners = hgmatch.match(xy, before, min_confidence=0).indices
        labels.append(np.where(partners >= 0, labels[-1][partners], n_labels + np.arange(len(xy))))
        n_labels += len(xy)
    return labels


def accuracy() -> Rows:
    """A sure label has a confidence of 0.9 or more. Of the worms, only the neurons that have a name are judged."""
    goals = json.loads((data_folder() / "many" / "targets.json").read_text())
    landmarks = json.loads((data_folder() / "tracks.json").read_text())
    for name in NAMES:
        joint, runs, sure, right = JointMatcher(), [], [], []
        for collection in load(name):
            seconds = on_processor(partial(joint.fit, collection.sets))[0]
            runs.append((seconds, f1(joint.labels_, collection.objects, unknown=name == "worms")))
            labels, objects, confidence = map(np.concatenate, (joint.labels_, collection.objects, joint.confidence_))
            judged = (labels >= 0) & ((objects >= 0) | (name != "worms"))
            is_sure = confidence[judged] >= 0.9
            sure += list(is_sure)
            right += list(is_main_object(np.unique(labels[judged], return_inverse=True)[1], objects[judged])[is_sure])
        seconds, score = np.mean(runs, axis=0)
        if name in SPECIMENS:
            target, beside = landmarks[name]["targets"]["F1"], landmarks[name]["peer"]
        else:
            target, beside = goals[name]["target"], f"chained pairs: F1 {goals[name]['chained']}"
        result = f"F1 {score:.3f}; {np.mean(sure):.0%} sure, of which {np.mean(right):.1%} right"
        yield f"`{name}`", duration(seconds), beside, result, f"F1 {target}", verdict(score >= target)


def few_ducks() -> Rows:
    """Small collections of ten landmarks, where a consensus has the least advantage over pairs."""
    ducks, rng = load("objects"), np.random.default_rng(0)
    for size in 3, 4, 5, 8:
        scores = []
        for whole in ducks * 6:
            chosen = rng.permutation(len(whole.sets))[:size]
            sets, objects = [whole.sets[n] for n in chosen], [whole.objects[n] for n in chosen]
            scores.append([f1(labels, objects) for labels in (JointMatcher().fit_predict(sets), chained(sets))])
        ours, theirs = np.transpose(scores)
        result = f"F1 {ours.mean():.3f}; better in {np.sum(ours > theirs)}, worse in {np.sum(ours < theirs)}"
        beside = f"chained pairs: F1 {theirs.mean():.3f}"
        yield f"{len(scores)} times {size} ducks", "", beside, result, "no worse", verdict(ours.mean() >= theirs.mean())


def missing_landmarks() -> Rows:
    """Evenly spaced landmarks, of which a tenth are missing, so that a run of labels may slip."""
    (tadpoles,) = load("tadpoles")
    kinds = {
        "tadpoles": [Collection(tadpoles.sets[k::3][:12], tadpoles.objects[k::3][:12]) for k in range(3)],
        "leaves": [outlines(12, seed=seed) for seed in range(10, 13)],
        "closed outlines": [closed_outlines(12, seed=seed) for seed in range(10, 13)],
    }
    for name, wholes in kinds.items():
        runs = []
        for seed, whole in enumerate(wholes):
            collection, joint = thinned(whole, 0.9, seed), JointMatcher()
            seconds = on_processor(partial(joint.fit, collection.sets))[0]
            labels, objects, confidence = map(np.concatenate, (joint.labels_, collection.objects, joint.confidence_))
            right = is_main_object(labels, objects)[confidence >= 0.9]
            runs.append((seconds, f1(joint.labels_, collection.objects), len(right) / len(labels), right.mean()))
        seconds, score, sure, correct = np.mean(runs, axis=0)
        result = f"F1 {score:.3f}; {sure:.0%} sure, of which {correct:.1%} right"
        yield f"3 times 12 {name}", duration(seconds), "", result, "97% right", verdict(correct >= 0.97)


def print_times() -> None:
    """In a process of its own: the package's place, and the time and F1 of the first collection of each name."""
    JointMatcher().fit(specimens(3).sets)  # imports
    figures = []
    for name in sys.argv[1:]:
        collection = load(name)[0]
        seconds, labels = on_processor(partial(JointMatcher().fit_predict, collection.sets))
        figures.append((seconds, f1(labels, collection.objects, unknown=name == "worms")))
    print(json.dumps({"package": hgmatch.__file__, "figures": figures}))


def beside_earlier(folder: str | None, names: list[str]) -> Rows:
    def times(path: object) -> dict[str, Any]:
        command = [sys.executable, "-P", "-c", "import many_sets; many_sets.print_times()", *names]
        paths = os.pathsep.join([str(path), str(Path(__file__).parent)])
        return json.loads(subprocess.check_output(command, env=os.environ | earlier.ONE_THREAD | {"PYTHONPATH": paths}))

    earlier.COMMIT = RELEASE
    this, release = times(Path(hgmatch.__file__).parents[1]), times(folder or earlier.built())
    if this["package"] == release["package"]:
        raise Unavailable("An editable install hides the earlier release.")
    for name, (ours, score), (theirs, old) in zip(names, this["figures"], release["figures"], strict=True):
        result = f"{ours / theirs:.2f} of the time; F1 {score:.3f} against {old:.3f}"
        yield (
            f"`{name}`",
            duration(ours),
            f"{RELEASE}: {duration(theirs)}",
            result,
            "a third",
            verdict(ours <= MOST_TIME * theirs),
        )


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "ducks": few_ducks, "tiles": tiles, "staged": stage_positions, "sets": sets}
    parts["outlines"] = missing_landmarks
    arguments = parse_parts(
        __doc__,
        [*parts, "earlier"],
        ["earlier"],
        earlier={"metavar": "FOLDER", "help": f"one that holds commit {RELEASE}, built; by default it is built"},
        only={"metavar": "NAME", "nargs": "+", "choices": NAMES, "default": NAMES, "help": "for the part `earlier`"},
    )
    print_chosen_rows(
        __doc__, parts | {"earlier": partial(beside_earlier, arguments.earlier, arguments.only)}, arguments
    )
