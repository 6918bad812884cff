"""The plain function for raw scans."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._functions import match
from .._inputs.checks import check_matrix, check_number
from .._inputs.settings import Settings, settings_from
from .._matching import Matching
from .._support.types import Floats
from .._warp import Warp
from .surfaces import describe, is_line, refine_pose
from .voxels import Thinned, count_voxels, sample, spacing, thin, voxel_for, without_strays

VOXEL_COUNTS = 5_000, 20_000  # Budget: occupied voxels of a scan, in the first attempt and in the second
MOST_VOXELS = 100_000  # Budget: of either scan, since the search among descriptors takes time as their product
FINER = 0.8  # Tolerance: a second attempt is worth its time only with voxels below this share of the first's size
FEWEST_VOXELS = 100  # Prior: a descriptor covers about as many, so fewer have no parts to tell apart
ICP_VOXEL = 1 / 3  # Budget: the size of the voxels on which the pose is refined, as a share of those that were matched
LEAST_SIZE, MOST_SIZE = 1e-100, 1e100  # Tolerance: of a scan, so that squared distances neither vanish nor overflow

PARAMETERS = frozenset(
    {"initial", "max_shift", "max_rotation", "min_confidence", "n_candidates", "n_jobs", "random_state", "verbose"}
)

TOO_SMALL = f"A scan fills fewer than {FEWEST_VOXELS} voxels; make them smaller, or match the points as they are."
TOO_FINE = "The voxels are smaller than the spacing of a scan's points, about {:.2g}; make them larger."
ON_A_LINE = "A scan lies on a line, which does not fix the rotation."
NO_POSE = (
    "No pose is both significant and unambiguous; the scans may overlap too little, or only in featureless "
    "surfaces. Another voxel size, or initial with max_shift, may help."
)


def match_scans(source: Any, target: Any, voxel: float | None = None, **params: Any) -> Matching:
    """Find the rigid pose between two raw scans of a surface, such as lidar sweeps or depth images.

    Both point clouds are thinned to one point per voxel, described by FPFH, and matched. The pose is then refined by
    point-to-plane ICP on finer voxels. No initial alignment is needed.

    Parameters
    ----------
    source, target : array-like of shape (n, 3), or open3d.geometry.PointCloud
        Up to several million points each, in one unit of length.
    voxel : float, optional
        The side of a voxel, in that unit. By default the scans are thinned to about 5,000 points and, if that gives no
        pose, to about 20,000, but never below the spacing of their points.
    **params
        ``initial``, ``max_shift``, ``max_rotation``, ``min_confidence``, ``n_candidates``, ``n_jobs``,
        ``random_state`` and ``verbose``, as for `HypergraphMatcher`.

    Returns
    -------
    Matching
        ``warp.matrix`` is the (4, 4) pose that takes the source to the target. Without a pose, ``warp`` is None and
        ``reason`` says why. ``pairs`` are rows of the two clouds, at most one for each voxel, which show the same place
        to within a voxel or two.

    Examples
    --------
    >>> xy = np.random.default_rng(0).uniform(-5, 5, (20_000, 2))
    >>> ground = np.c_[xy, np.sin(xy[:, 0] * xy[:, 1] / 3 + xy[:, 0]) * np.cos(xy[:, 1] + 1)]
    >>> found = match_scans(ground[:10_000], ground[10_000:] + [3, 2, 1])
    >>> found.warp.matrix[:3, 3].round(1)
    array([3., 2., 1.])
    """
    settings = settings_from(params, PARAMETERS)
    settings.check_dimensions(3)
    if voxel is not None:
        check_number(voxel, "voxel", 0, open_low=True)
    scans = _Scan(source, "source"), _Scan(target, "target")
    reason = TOO_SMALL
    for size in _voxel_sizes(scans, settings) if voxel is None else [float(voxel)]:
        thinned = [thin(scan.centred, size) for scan in scans]
        counts = [len(side.rows) for side in thinned]
        if voxel is not None and max(counts) > MOST_VOXELS:
            raise ValueError(
                f"voxel={voxel:g} leaves {max(counts):,} points of a scan, but at most {MOST_VOXELS:,} can be matched. "
                "Raise it, or leave it out."
            )
        thinned = [without_strays(side, size, settings.n_threads) for side in thinned]
        if min(len(side.rows) for side in thinned) < FEWEST_VOXELS:
            continue
        if any(is_line(side.centroids / size) for side in thinned):
            reason = ON_A_LINE
            continue
        described = (scan.described(side, size, settings) for scan, side in zip(scans, thinned, strict=True))
        found = match(*described, n_coords=3, deformation="rigid", max_parts=1, **params)
        if found.warp is not None:
            warp = _refined(found.warp, scans, thinned[0], size, settings)
            return _in_users_rows(replace(found, warp=warp, warps=(warp,)), scans, thinned)
        reason = NO_POSE
    if voxel is not None and voxel < (finest := _spacing(scans, settings)):
        n_distinct = min(len(np.unique(scan.sample, axis=0)) for scan in scans)
        if n_distinct >= FEWEST_VOXELS:  # otherwise no size of voxel would do
            reason = TOO_FINE.format(finest)
    n = len(scans[0].points)
    return Matching(np.full(n, -1, np.intp), np.zeros(n), score=0.0, objective=0.0, n_iter=0, warp=None, reason=reason)


class _Scan:
    """A user's cloud, and a copy centred on its median, which survey coordinates need for their precision."""

    def __init__(self, cloud: Any, name: str) -> None:
        if type(cloud).__name__ == "PointCloud" and hasattr(cloud, "points"):
            cloud = np.asarray(cloud.points)
        if getattr(cloud, "labels", None) is not None and hasattr(cloud, "is_on_sky"):
            raise ValueError(f"{name} has labels, which match_scans cannot use. Pass its coordinates.")
        self.points = check_matrix(cloud, name)
        if self.points.shape[1] != 3:
            raise ValueError(f"{name} must have shape (n, 3), with x, y and z of each point, not {self.points.shape}.")
        some = sample(self.points)
        self.centre = np.median(some, axis=0)
        self.sample = some - self.centre
        self.centred = self.points - self.centre
        size = np.median(np.abs(self.sample).max(axis=1))
        if size and not LEAST_SIZE < size < MOST_SIZE:
            raise ValueError(f"{name} is about {size:.0e} across, which is too extreme to compute with. Rescale it.")

    def described(self, thinned: Thinned, voxel: float, settings: Settings) -> Floats:
        """The voxels' centroids in the user's coordinates, each followed by its descriptor."""
        return np.c_[thinned.centroids + self.centre, describe(thinned.centroids / voxel, settings.n_threads)]


def _voxel_sizes(scans: tuple[_Scan, _Scan], settings: Settings) -> list[float]:
    """The sizes to try, descending. Below the spacing of the sparser scan, the two would not look alike."""
    samples = [scan.sample for scan in scans]
    if min(map(len, samples)) < FEWEST_VOXELS:
        return []
    finest = _spacing(scans, settings)
    larger = max(samples, key=lambda points: count_voxels(points, finest))
    finest = voxel_for([larger], MOST_VOXELS // 2, finest)
    first, second = (voxel_for(samples, count, finest) for count in VOXEL_COUNTS)
    return [first, second] if second < FINER * first else [first]


def _spacing(scans: tuple[_Scan, _Scan], settings: Settings) -> float:
    """The distance between neighbouring points of the sparser scan."""
    return max(spacing(scan.sample, settings.n_threads) for scan in scans)


def _refined(warp: Warp, scans: tuple[_Scan, _Scan], source: Thinned, voxel: float, settings: Settings) -> Warp:
    """The transformation after ICP on finer voxels."""
    pose = np.array(warp.matrix)
    pose[:3, 3] = (warp(scans[0].centre[None])[0] - scans[1].centre) / voxel
    fine = [thin(scan.centred, ICP_VOXEL * voxel).centroids / voxel for scan in scans]
    pose = refine_pose(fine[0], fine[1], pose, settings.n_threads)
    # A warp is stored as the points that it was fitted to.
    points = source.centroids[:: len(source.centroids) // FEWEST_VOXELS]
    moved = points @ pose[:3, :3].T + voxel * pose[:3, 3]
    return Warp(points + scans[0].centre, moved + scans[1].centre, "rigid", may_mirror=False)


def _in_users_rows(found: Matching, scans: tuple[_Scan, _Scan], thinned: list[Thinned]) -> Matching:
    """From a matching of voxels to one of the points that stand for them."""
    n = len(scans[0].points)
    rows = thinned[0].rows
    indices, confidence, parts = np.full(n, -1, np.intp), np.zeros(n), np.full(n, -1)
    indices[rows] = np.where(found.indices >= 0, thinned[1].rows[found.indices], -1)
    confidence[rows] = found.confidence
    parts[rows] = found.parts
    matched = np.flatnonzero(indices >= 0)
    ends = scans[0].points[matched], scans[1].points[indices[matched]]
    return replace(found, indices=indices, confidence=confidence, parts=parts, _ends=ends)
