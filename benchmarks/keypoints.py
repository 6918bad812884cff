"""Keypoint matching against AdaLAM, the ratio test and MAGSAC.

    python benchmarks/keypoints.py [accuracy] [filter] [warps] [blur] [confidence] [speed] [search] [unrelated] [memory]

With no argument, all of them. The evaluation pairs are read from $HGMATCH_DATA/keypoints.
"""

import json
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from itertools import combinations, pairwise

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

import hgmatch
import keypoints_poses
import keypoints_scenes as scenes
from common import bent_field, data_folder, print_table
from keypoints_scenes import Pair

MOTION_NAMES = {scenes.bent: "deformed", scenes.slanted: "tilted", scenes.torn: "split", scenes.turned: "rotated"}


def accuracy() -> None:
    peers = json.loads((data_folder() / "peers.json").read_text())["keypoints"]
    rows, totals = [], np.zeros(4, int)
    for name, pair in scenes.load_pairs().items():
        scores = [(peers[name][peer]["correct"], peers[name][peer]["precision"]) for peer in ("ratio test", "AdaLAM")]
        scores.append(pair.score(hgmatch.match_keypoints(*pair[:4])))
        scores.append(pair.score(hgmatch.match_keypoints(pair.keypoints1[:, :2], pair.keypoints2[:, :2], *pair[2:4])))
        totals += [right for right, _ in scores]
        rows.append([name, *map(_cell, scores), f"{scores[2][0] / scores[1][0]:.2f} (above 1)"])
    rows.append(["total", *totals, f"{totals[2] / totals[1]:.2f} (1.12)"])
    header = ["Pair", "Ratio test", "AdaLAM", "hgmatch", "hgmatch, positions only"]
    print_table([*header, "hgmatch / AdaLAM (target)"], rows)


def filtering() -> None:
    rows = []
    for name, pair in scenes.load_pairs().items():
        matches = scenes.ratio_test(pair, np.inf)
        masks = [scenes.magsac(pair, matches, model, t) for t in (3, 5) for model in ("homography", "fundamental")]
        masks.append(hgmatch.filter_matches(*scenes.ends(pair, matches)))
        *peers, ours = (scenes.f1(pair, matches, mask) for mask in masks)
        leads = (f"{ours - max(both):+.3f}" for both in (peers[:2], peers[2:]))
        rows.append([name, *(f"{value:.3f}" for value in (*peers, ours)), *leads])
    header = ["Pair", "H, 3 px", "F, 3 px", "H, 5 px", "F, 5 px", "hgmatch", "Lead at 3 px (target -0.02)", "At 5 px"]
    print_table(header, rows)


@cache
def warped_pairs() -> dict[str, Pair]:
    motions = {"camera": scenes.bent, "gravel": scenes.slanted, "coffee": scenes.torn, "brick": scenes.turned}
    pairs = {}
    for detector in "SIFT", "ORB":
        for name, motion in motions.items():
            pairs[f"{name}, {MOTION_NAMES[motion]}, {detector}"] = scenes.warped_pair(name, motion, detector)
        pairs[f"camera and astronaut, {detector}"] = scenes.unrelated_pair("camera", "astronaut", detector)
    return pairs


def warps() -> None:
    rows = []
    for name, pair in warped_pairs().items():
        passed = scenes.ratio_test(pair)
        results = passed, passed[scenes.magsac(pair, passed)], hgmatch.match_keypoints(*pair[:4])
        rows.append([name, *(f"{pair.score(matches)[0]} of {len(matches)}" for matches in results)])
    print_table(["Pair", "Ratio test", "With MAGSAC homography", "hgmatch"], rows)


def blur() -> None:
    """Against Kornia's AdaLAM, if that is installed. Precision is over all matches of the eight images."""
    names = "camera", "astronaut", "brick", "coffee", "chelsea", "coins", "gravel", "immunohistochemistry"
    matchers = {"hgmatch": lambda pair: hgmatch.match_keypoints(*pair[:4])}
    if find_spec("kornia"):
        matchers = {"AdaLAM": scenes.adalam} | matchers
    rows = []
    for motion, width in (scenes.bent, 0.1), (scenes.turned, 2), (scenes.bent, 2), (scenes.turned, 3.5):
        pairs = [scenes.blurred_pair(name, motion, width) for name in names]
        rows.append([MOTION_NAMES[motion], width])
        for matcher in matchers.values():
            right = np.concatenate([pair.errors(matcher(pair)) < scenes.RADIUS for pair in pairs])
            rows[-1].append(_cell((right.sum(), right.mean())))
    print_table(["Motion", "Blur (px)", *matchers], rows)


def confidence() -> None:
    stated, errors = [], []
    for name, pair in (scenes.load_pairs() | warped_pairs()).items():
        if not name.startswith("graf"):  # its homography does not hold for the whole picture
            matches, values = hgmatch.match_keypoints(*pair[:4], min_confidence=0, return_confidence=True)
            stated.append(values)
            errors.append(pair.errors(matches))
    known = np.isfinite(np.concatenate(errors))
    values, error = np.concatenate(stated)[known], np.concatenate(errors)[known]
    rows = []
    for low, high in pairwise([0, 0.1, 0.5, 0.9, 0.99, 1]):
        part = (values >= low) & (values <= high)
        means = (f"{column[part].mean():.3f}" for column in (values, error < 3, error < scenes.RADIUS))
        rows.append([f"{low} to {high}", part.sum(), *means])
    print_table(["Confidence", "Matches", "Mean", "Share within 3 px", "Within 5 px"], rows)


def speed() -> None:
    def opencv(pair: Pair) -> None:
        scenes.magsac(pair, scenes.ratio_test(pair))

    pairs, rows = scenes.load_pairs(), []
    for name in "boat_1to3", "boat_1to4", "graf_1to4":
        pair = pairs[name]
        pair = Pair(*pair[:2], *(side.astype(np.float32) for side in pair[2:4]), pair.expected)  # as OpenCV gives them
        for threads in 1, 2:
            cv2.setNumThreads(threads)
            with threadpool_limits(threads):
                calls = partial(opencv, pair), partial(hgmatch.match_keypoints, *pair[:4], n_jobs=threads)
                peer, ours = np.median([[_seconds(call) for call in calls] for _ in range(7)], axis=0)
            rows.append([name, threads, f"{1e3 * peer:.0f}", f"{1e3 * ours:.0f}", f"{ours / peer:.2f} (1)"])
    print_table(["Pair", "Threads", "knnMatch, ratio test, MAGSAC (ms)", "hgmatch (ms)", "Ratio (target)"], rows)


def search() -> None:
    """Against a mutual nearest-neighbour search in NumPy, on one thread."""

    def mutual(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        squares = np.square(one).sum(axis=1)[:, None] + np.square(other).sum(axis=1) - 2 * one @ other.T
        nearest = squares.argmin(axis=1)
        return np.flatnonzero(squares.argmin(axis=0)[nearest] == np.arange(len(one)))

    cases = {}
    for scene, pairs in keypoints_poses.load_pairs().items():
        sides = [(a.keypoints, b.keypoints, np.float32(a.descriptors), np.float32(b.descriptors)) for a, b in pairs]
        cases[f"SIFT, {scene} (2.5)"] = sides[::4]
    rng, field = np.random.default_rng(0), bent_field(2048)
    for width in 128, 256:
        other = rng.normal(size=(len(field.target), width))
        one = np.where(rng.random((2048, 1)) < 2 / 3, other[field.truth], 0) + rng.normal(size=(2048, width))
        unit_vectors = (np.float32(side / np.linalg.norm(side, axis=1, keepdims=True)) for side in (one, other))
        cases[f"Generated floats, {width} wide (3)"] = [(field.source, field.target, *unit_vectors)]
    rows = []
    with threadpool_limits(1):
        for name, pairs in cases.items():
            calls = [(partial(mutual, *pair[2:]), partial(hgmatch.match_keypoints, *pair)) for pair in pairs]
            seconds = [[[_seconds(call, time.process_time) for call in two] for two in calls] for _ in range(5)]
            peer, ours = np.median(seconds, axis=0).mean(axis=0)
            rows.append([name, f"{1e3 * peer:.0f}", f"{1e3 * ours:.0f}", f"{ours / peer:.1f}"])
    print_table(["Descriptors (target)", "Mutual nearest neighbours (ms)", "hgmatch (ms)", "Ratio"], rows)


def unrelated() -> None:
    """The time to give up on images of different scenes."""
    views = [[a for a, _ in pairs[:: len(pairs) // 3][:3]] for pairs in keypoints_poses.load_pairs().values()]
    pairs = [(a[0], b[0], a[1], b[1]) for one, other in combinations(views, 2) for a, b in zip(one, other, strict=True)]
    with threadpool_limits(1):
        hgmatch.match_keypoints(*pairs[0])
        calls = [
            [partial(hgmatch.match_keypoints, *pair, deformation=d) for d in ("smooth", "epipolar")] for pair in pairs
        ]
        default, epipolar = np.mean([[_seconds(call, time.process_time) for call in two] for two in calls], axis=0)
    row = [len(pairs), f"{1e3 * default:.0f}", f"{1e3 * epipolar:.0f}", f"{epipolar / default:.2f} (2)"]
    print_table(["Unrelated pairs", "Default (ms)", "Epipolar (ms)", "Ratio (target)"], [row])


def memory() -> None:
    with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
        row = fresh_process.apply(_large_pair, (30_000,))
    print_table(["Keypoints a side", "Share matched right", "Seconds", "Peak of the process in GB (target)"], [row])


def _large_pair(n: int) -> list[object]:
    rng, case = np.random.default_rng(0), bent_field(n)
    second = rng.integers(0, 100, (len(case.target), 128)).astype(np.float32)
    first = second[case.truth] + rng.integers(0, 100, (n, 128)).astype(np.float32)
    start = time.perf_counter()
    matches = hgmatch.match_keypoints(case.source, case.target, first, second)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    right = np.sum(case.truth[matches[:, 0]] == matches[:, 1])
    return [f"{n:,}", f"{right / n:.3f}", f"{seconds:.1f}", f"{peak / 1e9:.2f} (1)"]


def _seconds(call: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    call()
    return clock() - start


def _cell(score: tuple[int, float]) -> str:
    return f"{score[0]} at {score[1]:.3f}"


TABLES = {
    "accuracy": accuracy,
    "filter": filtering,
    "warps": warps,
    "blur": blur,
    "confidence": confidence,
    "speed": speed,
    "search": search,
    "unrelated": unrelated,
    "memory": memory,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(TABLES):
        raise SystemExit(__doc__)
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
        print()
