"""Rigid registration of scans, raw and with stored FPFH descriptors, beside Open3D's RANSAC if that is installed.

    OMP_NUM_THREADS=1 python benchmarks/scans.py

The pairs are read from $HGMATCH_DATA/scans.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

import hgmatch
from common import data_folder, print_table

LIMITS = {"dragon": (5, 0.01), "rooms": (15, 0.3), "lidar": (5, 2.0)}  # of success, in degrees and metres
RIGID = {"deformation": "rigid", "max_parts": 1}


class ScanPair(NamedTuple):
    """Points with their descriptors after x, y and z, and the pose that takes the source to the target."""

    source: np.ndarray
    target: np.ndarray
    pose: np.ndarray
    voxel: float
    limits: tuple[float, float]

    def errors(self, matrix: np.ndarray) -> tuple[float, float]:
        """In degrees, and in metres at the source's centre."""
        cosine = (np.trace(matrix[:3, :3].T @ self.pose[:3, :3]) - 1) / 2
        offset = (matrix - self.pose) @ np.r_[self.source[:, :3].mean(axis=0), 1]
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1)))), float(np.linalg.norm(offset))

    def succeeds(self, matrix: np.ndarray | None) -> bool:
        return matrix is not None and bool(np.less(self.errors(matrix), self.limits).all())

    def mostly_wrong(self) -> tuple[np.ndarray, np.ndarray]:
        """Both ends of 1,000 nearest-descriptor matches, of which at most 20 are within two voxels of the truth."""
        one, other = self.source[:, 3:], self.target[:, 3:]
        starts, ends = self.source[:, :3], self.target[np.argmin(np.square(other).sum(1) - 2 * one @ other.T, 1), :3]
        right = np.linalg.norm(starts @ self.pose[:3, :3].T + self.pose[:3, 3] - ends, axis=1) < 2 * self.voxel
        rng = np.random.default_rng(0)
        rows = np.r_[rng.permutation(np.flatnonzero(right))[:20], rng.permutation(np.flatnonzero(~right))[:980]]
        rows = rng.permutation(rows)
        return starts[rows], ends[rows]


def load_pairs() -> list[ScanPair]:
    pairs = []
    for path in sorted((data_folder() / "scans").glob("*.npz")):
        with np.load(path) as file:
            scans = np.split(np.c_[file["points"], file["fpfh"]].astype(float), file["start"][1:-1])
            for (i, j), pose in zip(file["pairs"], file["pose"], strict=True):
                pairs.append(ScanPair(scans[i], scans[j], pose, float(file["voxel"]), LIMITS[path.stem]))
    return pairs


def by_hgmatch(pair: ScanPair) -> np.ndarray | None:
    warp = hgmatch.match(pair.source, pair.target, n_coords=3, **RIGID).warp
    return warp and warp.matrix


def by_match_scans(pair: ScanPair) -> np.ndarray | None:
    warp = hgmatch.match_scans(pair.source[:, :3], pair.target[:, :3]).warp
    return warp and warp.matrix


def lidar_sweep(position: tuple[float, float], yaw: float, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """About n returns of a 64-beam lidar among 60 boxes, with 2 cm of noise, and its pose in the world."""
    rng = np.random.default_rng(seed)
    centres = np.c_[rng.uniform(-45, 45, 60), rng.uniform(7, 30, 60) * rng.choice([-1, 1], 60), np.zeros(60)]
    halves = rng.uniform([0.3, 0.3, 1], [4, 4, 8], (60, 3))
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("z", yaw, degrees=True).as_matrix(), [*position, 1.8]
    azimuth, elevation = (a.ravel() for a in np.meshgrid(np.linspace(0, 6.283, n // 64), np.linspace(-0.4, 0.15, 64)))
    rays = np.c_[np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    world = rays @ pose[:3, :3].T
    ranges = np.where(world[:, 2] < 0, -pose[2, 3] / world[:, 2], np.inf)
    for centre, half, axes in zip(
        centres, halves, Rotation.from_rotvec(rng.uniform(0, 3, (60, 1)) * [0, 0, 1]), strict=True
    ):
        origin, along = axes.apply(pose[:3, 3] - centre), axes.as_matrix() @ world.T
        low, high = ((sign * half - origin)[:, None] / along for sign in (-1, 1))
        enter, leave = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
        ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    hit = ranges < 80
    return rays[hit] * rng.normal(ranges[hit], 0.02)[:, None], pose


def sweeps() -> None:
    rows = []
    for n, distance, seed in (130_000, 3, 0), (130_000, 10, 1), (130_000, 20, 2), (2_000_000, 10, 3):
        (source, first), (target, second) = lidar_sweep((0, 0), 20, n, seed), lidar_sweep((distance, 1), 140, n, seed)
        pair = ScanPair(source, target, np.linalg.inv(second) @ first, 0.0, LIMITS["lidar"])
        start = time.process_time()
        pose = by_match_scans(pair)
        seconds = time.process_time() - start
        errors = ["no pose", ""] if pose is None else [f"{error:.3f}" for error in pair.errors(pose)]
        rows.append([f"{len(source):,}", distance, *errors, f"{seconds:.1f}"])
    print_table(["Points of a simulated sweep", "Apart (m)", "Error (degrees)", "Error (m)", "Seconds"], rows)


def filtered_by_hgmatch(pair: ScanPair) -> np.ndarray | None:
    starts, ends = pair.mostly_wrong()
    mask = hgmatch.filter_matches(starts, ends, noise=pair.voxel / 2, one_to_one=False, **RIGID)
    if mask.sum() < 3:
        return None
    origin, image = starts[mask].mean(axis=0), ends[mask].mean(axis=0)
    turn = Rotation.align_vectors(ends[mask] - image, starts[mask] - origin)[0].as_matrix()
    return np.block([[turn, np.c_[image - turn @ origin]], [0, 0, 0, 1]])


def by_open3d(pair: ScanPair, is_filter: bool = False) -> np.ndarray:
    """As in its tutorial on global registration."""
    import open3d as o3d

    tools, reach = o3d.pipelines.registration, 1.5 * pair.voxel
    sides = pair.mostly_wrong() if is_filter else pair[:2]
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(side[:, :3])) for side in sides]
    checks = [tools.CorrespondenceCheckerBasedOnEdgeLength(0.9), tools.CorrespondenceCheckerBasedOnDistance(reach)]
    rest = (
        reach,
        tools.TransformationEstimationPointToPoint(),
        3,
        checks,
        tools.RANSACConvergenceCriteria(100_000, 0.999),
    )
    o3d.utility.random.seed(0)
    o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
    if is_filter:
        rows = o3d.utility.Vector2iVector(np.repeat(np.arange(len(sides[0]), dtype=np.int32), 2).reshape(-1, 2))
        return tools.registration_ransac_based_on_correspondence(*clouds, rows, *rest).transformation
    features = tools.Feature(), tools.Feature()
    for feature, side in zip(features, sides, strict=True):
        feature.data = side[:, 3:].T.copy()
    return tools.registration_ransac_based_on_feature_matching(*clouds, *features, True, *rest).transformation


def row(name: str, pairs: list[ScanPair], register: Callable, filtered: Callable | None) -> list[object]:
    register(pairs[0])
    poses, seconds = [], []
    for pair in pairs:
        start = time.process_time()
        poses.append(register(pair))
        seconds.append(time.process_time() - start)
    right = [(pair, pose) for pair, pose in zip(pairs, poses, strict=True) if pair.succeeds(pose)]
    degrees, voxels = np.median([np.divide(pair.errors(pose), [1, pair.voxel]) for pair, pose in right], axis=0)
    counts = len(right), sum(pose is not None for pose in poses) - len(right)
    times = f"{np.mean(seconds):.2f}", f"{np.median(seconds):.2f}"
    n_filtered = sum(pair.succeeds(filtered(pair)) for pair in pairs) if filtered else ""
    return [name, *counts, f"{degrees:.1f}", f"{voxels:.2f}", *times, n_filtered]


if __name__ == "__main__":
    pairs = load_pairs()
    with threadpool_limits(1):
        rows = [row("match_scans", pairs, by_match_scans, None), row("match", pairs, by_hgmatch, filtered_by_hgmatch)]
        try:
            rows.append(row("Open3D", pairs, by_open3d, lambda pair: by_open3d(pair, is_filter=True)))
        except ImportError as error:
            print(f"Open3D is left out: {error}")
    header = ["Right", "Wrong", "Error (degrees)", "Error (voxels)", "Mean (s)", "Median (s)", "Right from 98% wrong"]
    print_table([f"Of {len(pairs)} pairs", *header], rows)
    print()
    with threadpool_limits(1):
        sweeps()
