"""COLMAP's incremental mapper after hgmatch's matcher and after COLMAP's own, and the time of each on one thread.

    python benchmarks/reconstructions.py [SCENE ...]

The views are read from $HGMATCH_DATA/views/poses. Each scene is thinned to every second or fourth view, in two ways.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import pycolmap
from threadpoolctl import threadpool_limits

import hgmatch.colmap
from common import data_folder, print_row, print_table
from keypoints_poses import LARGEST_ERROR, View, load_views, true_pose

STRIDES = {"temple": 4}


def write_database(path: Path, views: list[View], focal_guess: float | None = None) -> None:
    """As COLMAP's feature extractor leaves it. ``focal_guess`` multiplies the focal lengths, and makes them unknown."""
    with pycolmap.Database.open(path) as database:
        for number, view in enumerate(views):
            camera = pycolmap.Camera(**view.camera)
            camera.params = camera.params * [focal_guess or 1, focal_guess or 1, 1, 1] + [0, 0, 0.5, 0.5]
            camera.has_prior_focal_length = focal_guess is None
            image = database.write_image(pycolmap.Image(name=str(number), camera_id=database.write_camera(camera)))
            x, y, size, angle = view.keypoints.T
            cosine, sine = size / 2 * np.cos(np.radians(angle)), size / 2 * np.sin(np.radians(angle))
            database.write_keypoints(image, np.float32(np.c_[x + 0.5, y + 0.5, cosine, -sine, sine, cosine]))
            kind = pycolmap.FeatureExtractorType.SIFT
            database.write_descriptors(image, pycolmap.FeatureDescriptors(kind, view.descriptors))


def reconstruct(path: Path, views: list[View]) -> tuple[np.ndarray, int]:
    """The degrees of error of each two views' relative pose, infinite if one is left out; and the number of points."""
    options = {
        "ba_refine_focal_length": False,
        "ba_refine_extra_params": False,
        "mapper": {"abs_pose_refine_focal_length": False},
        "num_threads": 1,
        "random_seed": 0,
        "min_model_size": 3,
        "extract_colors": False,
    }
    models = pycolmap.incremental_mapping(path, path.parent, path.parent / "models", options).values()
    model = max(models, key=lambda model: model.num_reg_images(), default=pycolmap.Reconstruction())
    poses = {int(image.name): image.cam_from_world() for image in model.images.values() if image.has_pose}

    def error(i: int, j: int) -> float:
        if i not in poses or j not in poses:
            return np.inf
        found = poses[j] * poses[i].inverse()
        rotation, shift = true_pose(views[i], views[j])
        along = found.translation @ shift / (np.linalg.norm(found.translation) * np.linalg.norm(shift))
        return np.degrees(
            np.arccos(np.clip(min((np.trace(found.rotation.matrix().T @ rotation) - 1) / 2, along), -1, 1))
        )

    return np.array([error(i, j) for i, j in combinations(range(len(views)), 2)]), model.num_points3D()


def by_colmap(path: Path) -> None:
    pycolmap.match_exhaustive(path, {"num_threads": 1}, device=pycolmap.Device.cpu)


def measure(views: list[View], matcher: Callable[[Path], object]) -> list[float]:
    """The pose AUC, the share of registered pairs that are right, the number of points, and the seconds of matching."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "database.db")
        write_database(path, views)
        start = time.process_time()
        matcher(path)
        seconds = time.process_time() - start
        errors, n_points = reconstruct(path, views)
    right = np.sum(errors < LARGEST_ERROR) / max(np.isfinite(errors).sum(), 1)
    return [np.maximum(1 - errors / LARGEST_ERROR, 0).mean(), right, n_points, seconds]


def main(scenes: list[str]) -> None:
    pycolmap.logging.minloglevel = 3
    folder = data_folder() / "views" / "poses"
    matchers = {"COLMAP": by_colmap, "hgmatch": hgmatch.colmap.match_exhaustive}
    totals = dict.fromkeys(matchers, 0.0)
    print_table(["Scene", "Matcher", "Pose AUC at 5°", "Worst share right", "Points", "Matching (s)"], [])
    for scene in scenes or sorted(file.stem for file in folder.glob("*.npz")):
        subsets = [load_views(folder / f"{scene}.npz")[start :: STRIDES.get(scene, 2)] for start in (0, 1)]
        for name, matcher in matchers.items():
            areas, right, points, seconds = np.transpose([measure(views, matcher) for views in subsets])
            totals[name] += seconds.sum()
            figures = f"{areas.mean():.3f}", f"{right.min():.2f}", round(points.mean()), f"{seconds.sum():.1f}"
            print_row([scene, name, *figures])
    print(f"\nTime of hgmatch over COLMAP's: {totals['hgmatch'] / totals['COLMAP']:.2f} (target 2)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
