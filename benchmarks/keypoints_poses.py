"""Keypoint matching judged by the camera pose that PoseLib finds from it, and on labelled putative matches.

    python benchmarks/keypoints_poses.py [poses] [putative] [learned]

The views are read from $HGMATCH_DATA/views, and the peers' figures from real.json and workflows.json beside them.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hgmatch
from common import data_folder, print_table

NEAR_LINE = 5.0  # pixels of Sampson distance from the true cameras' geometry
LARGEST_ERROR, SEEDS = 5.0, 3  # degrees, up to which the area under the curve is taken
SURE = 0.9


class View(NamedTuple):
    """Keypoints are x, y, size and angle, and the camera takes X to K (R X + t)."""

    keypoints: np.ndarray
    descriptors: np.ndarray
    shape: np.ndarray
    K: np.ndarray
    R: np.ndarray
    t: np.ndarray

    @property
    def camera(self) -> dict[str, object]:
        height, width = self.shape
        return {"model": "PINHOLE", "width": width, "height": height, "params": self.K[[0, 1, 0, 1], [0, 1, 2, 2]]}


def load_views(path: Path) -> list[View]:
    with np.load(path) as file:
        cameras = zip(file["shapes"], file["K"], file["R"], file["t"], strict=True)
        return [View(file[f"keypoints{i}"], file[f"descriptors{i}"], *rest) for i, rest in enumerate(cameras)]


def load_pairs(folder: str = "poses") -> dict[str, list[tuple[View, View]]]:
    pairs = {}
    for path in sorted((data_folder() / "views" / folder).glob("*.npz")):
        views = load_views(path)
        with np.load(path) as file:
            pairs[path.stem] = [(views[i], views[j]) for i, j in file["pairs"]]
    return pairs


def ends(a: View, b: View, matches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return a.keypoints[matches[:, 0], :2].astype(float), b.keypoints[matches[:, 1], :2].astype(float)


def true_pose(a: View, b: View) -> tuple[np.ndarray, np.ndarray]:
    return b.R @ a.R.T, b.t - b.R @ a.R.T @ a.t


def fit_the_cameras(a: View, b: View, matches: np.ndarray) -> np.ndarray:
    turn, shift = true_pose(a, b)
    fundamental = np.linalg.inv(b.K).T @ np.cross(shift, turn.T).T @ np.linalg.inv(a.K)
    p, q = (np.c_[side, np.ones(len(side))] for side in ends(a, b, matches))
    forth, back = p @ fundamental.T, q @ fundamental
    return np.abs((q * forth).sum(axis=1)) < NEAR_LINE * np.linalg.norm(np.c_[forth[:, :2], back[:, :2]], axis=1)


def pose_area(a: View, b: View, matches: np.ndarray) -> float:
    """This pair's share of the area under the curve of the pose's error: 1 for an exact pose."""
    import poselib

    (turn, shift), area = true_pose(a, b), 0.0
    for seed in range(SEEDS if len(matches) >= 5 else 0):
        options = {"max_epipolar_error": 1.0, "min_iterations": 1000, "max_iterations": 10_000, "seed": seed}
        pose = poselib.estimate_relative_pose(*ends(a, b, matches), a.camera, b.camera, options, {})[0]
        along = abs(pose.t @ shift) / (np.linalg.norm(pose.t) * np.linalg.norm(shift) + 1e-30)
        error = np.degrees(np.arccos(np.clip(min((np.trace(pose.R.T @ turn) - 1) / 2, along), -1, 1)))
        area += max(1 - error / LARGEST_ERROR, 0) / SEEDS
    return area


def poses(peers: dict) -> None:
    pairs, rows = [pair for scene in load_pairs().values() for pair in scene], []
    for name, key in ("Mutual ratio test", "ratio_test"), ("AdaLAM", "AdaLAM"):
        figures = (peers[f"poses default {figure}"] for figure in ("AUC", "sure", "sure and right a pair"))
        rows.append([name, *(figure.get(key, "") for figure in figures)])
    for name, params in ("hgmatch", {}), ("hgmatch, epipolar", {"deformation": "epipolar"}):
        areas, sure = [], []
        for a, b in pairs:
            matches, confidence = hgmatch.match_keypoints(a[0], b[0], a[1], b[1], return_confidence=True, **params)
            areas.append(pose_area(a, b, matches))
            sure.extend(fit_the_cameras(a, b, matches[confidence >= SURE]))
        rows.append([name, f"{np.mean(areas):.3f}", f"{np.mean(sure):.3f}", round(np.sum(sure) / len(pairs))])
    print_table([f"{len(pairs)} pairs", "Pose AUC at 5°", "Confident matches that fit", "Those per pair"], rows)


def learned(peers: dict) -> None:
    """XFeat's keypoints. A pair with fewer than 15 matches is refused, as COLMAP would refuse it."""
    areas, sure, refused = [], [], []
    for scene, pairs in load_pairs("learned").items():
        for a, b in pairs:
            matches, confidence = hgmatch.match_keypoints(a[0], b[0], a[1], b[1], return_confidence=True)
            if scene.startswith("unrelated"):
                refused.append(len(matches) < 15)
            else:
                areas.append(pose_area(a, b, matches))
                sure.extend(fit_the_cameras(a, b, matches[confidence >= SURE]))
    rows = [
        ["LighterGlue", *(peers[figure]["LighterGlue"] for figure in ("AUC", "sure", "refused"))],
        ["hgmatch", *(f"{np.mean(values):.3f}" for values in (areas, sure, refused))],
    ]
    header = [
        f"Pose AUC at 5°, {len(areas)} pairs",
        "Confident matches that fit",
        f"Rejected, of {len(refused)} unrelated",
    ]
    print_table(["XFeat", *header], rows)


def putative(peers: dict) -> None:
    rows = []
    for path in sorted((data_folder() / "views" / "putative").glob("*.npz")):
        scores = []
        for table in np.load(path).values():
            mask, right = hgmatch.filter_matches(table[:, :2], table[:, 2:4], one_to_one=False), table[:, 4] > 0
            scores.append(2 * np.sum(mask & right) / (mask.sum() + right.sum()))
        figures = peers[f"{path.stem} F1"]
        rows.append(
            [path.stem, *(figures.get(peer, "") for peer in ("AdaLAM", "LPM", "MAGSAC")), f"{np.mean(scores):.3f}"]
        )
    print_table(["Mean F1", "AdaLAM", "LPM", "MAGSAC", "hgmatch"], rows)


if __name__ == "__main__":
    tables = {"poses": (poses, "real"), "putative": (putative, "real"), "learned": (learned, "workflows")}
    if set(sys.argv[1:]) - set(tables):
        raise SystemExit(__doc__)
    for name in sys.argv[1:] or tables:
        table, source = tables[name]
        table(json.loads((data_folder() / f"{source}.json").read_text())[name])
        print()
