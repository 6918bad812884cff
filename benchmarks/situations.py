"""Generated situations that users meet, each with its right answer. The benchmarks and the tests share them.

Lengths called ``noise`` are standard deviations, in units of the median distance between nearest targets.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import cKDTree

import hgmatch
from common import rotation


class Situation(NamedTuple):
    """Row i of ``source`` is row ``truth[i]`` of ``target``, or -1. The true map takes it to ``ideal[i]``."""

    source: Any
    target: Any
    truth: np.ndarray
    ideal: np.ndarray
    params: Mapping[str, Any] = {}

    def match(self, **params: Any) -> hgmatch.Matching:
        return hgmatch.match(self.source, self.target, **{**self.params, **params})

    def told(self, **params: Any) -> "Situation":
        return self._replace(params={**self.params, **params})

    def swapped(self) -> "Situation":
        """The other way round, without parameters."""
        truth, rows = np.full(len(self.target), -1), np.flatnonzero(self.truth >= 0)
        truth[self.truth[rows]] = rows
        return Situation(self.target, self.source, truth, np.full(np.shape(self.target), np.nan))


# Families of point sets, all about as large as the unit cube


def uniform(rng: Generator, n: int, d: int = 2) -> np.ndarray:
    return rng.random((n, d))


def clustered(rng: Generator, n: int, d: int = 2) -> np.ndarray:
    count = max(3, n // 25)
    return rng.normal(rng.random((count, d))[rng.integers(count, size=n)], 0.08 / count ** (1 / d))


def evenly_spaced(rng: Generator, n: int, d: int = 2) -> np.ndarray:
    """Points that have pushed their nearest neighbours away, as cells do."""
    points, gap = rng.random((n, d)), 0.85 / n ** (1 / d)
    for _ in range(15):
        distances, nearest = cKDTree(points).query(points, [2, 3, 4])
        push = np.maximum(gap / distances - 1, 0)[..., None] * (points[:, None] - points[nearest])
        points = 1 - np.abs(1 - np.abs(points + 0.4 * push.sum(axis=1)))
    return points


def curve(rng: Generator, n: int, d: int = 2) -> np.ndarray:
    """At random places along a closed, winding line."""
    orders = np.arange(1, 6)
    angles = rng.uniform(0, 2 * np.pi, (n, 1)) * orders
    return np.c_[np.cos(angles), np.sin(angles)] @ (rng.normal(0, 0.2, (10, d)) / np.tile(orders, 2)[:, None])


def surface(rng: Generator, n: int, d: int = 3) -> np.ndarray:
    """On rolling hills."""
    ground = rng.random((n, d - 1))
    return np.c_[ground, 0.05 * np.sin(ground @ rng.normal(0, 4, (d - 1, 5)) + rng.uniform(0, 7, 5)).sum(axis=1)]


def whole_pixels(rng: Generator, n: int, d: int = 2) -> np.ndarray:
    """A fifth of the pixels of a picture."""
    side = round((5 * n) ** (1 / d))
    return rng.permutation(lattice(*[side] * d))[:n] / side


def lattice(*sides: int) -> np.ndarray:
    return np.argwhere(np.ones(sides)).astype(float)


# Two views


def any_turn(rng: Generator, d: int = 2) -> np.ndarray:
    """A uniformly random rotation (Mezzadri, 2007). SciPy's versions draw theirs differently from one seed."""
    axes, triangle = np.linalg.qr(rng.normal(size=(d, d)))
    axes *= np.sign(triangle.diagonal())
    axes[0] /= np.linalg.det(axes)
    return axes


def spacing(points: np.ndarray) -> float:
    return float(np.median(cKDTree(points).query(points, [2])[0]))


def observe(
    rng: Generator, before: np.ndarray, after: np.ndarray, noise: float = 0.03, shown: Any = (1, 1), **about: Any
) -> Situation:
    """Two shuffled views of the same objects.

    Each of ``shown`` is a probability, for all objects or for each. ``about`` has arguments of `hgmatch.Points`, each
    as a pair of the source's values and the target's, or None.
    """
    objects = [rng.permutation(np.flatnonzero(rng.random(len(before)) < chance)) for chance in shown]
    sets: list[Any] = [before[objects[0]], rng.normal(after[objects[1]], noise * spacing(after[objects[1]]))]
    for side, rows in enumerate(objects if about else ()):
        given = {name: values[side][rows] for name, values in about.items() if values[side] is not None}
        sets[side] = hgmatch.Points(sets[side], **given)
    row_of = np.full(len(before), -1)
    row_of[objects[1]] = np.arange(len(objects[1]))
    return Situation(*sets, row_of[objects[0]], after[objects[0]])


def turned(
    rng: Generator, n: int, d: int = 2, noise: float = 0.03, shown: Any = (1, 1), stretch: float = 1, **about: Any
) -> Situation:
    """A uniform cloud, stretched along its last axis, turned and shifted."""
    points = uniform(rng, n, d)
    moved = (points * np.r_[np.ones(d - 1), stretch]) @ any_turn(rng, d) + 2
    return observe(rng, points, moved, noise, shown, **about)


def sparse_in_dense(rng: Generator, few: int, many: int, d: int = 2, noise: float = 0.005) -> Situation:
    return turned(rng, many, d, noise, (np.arange(many) < few, 1))


def tiles(rng: Generator, n: int, share: float) -> Situation:
    """Two tiles of n points, with a strip in common that holds this share of each."""
    points = uniform(rng, round(n * (2 - share))) * [2 - share, 1]
    return observe(rng, points, points @ any_turn(rng), 0.05, (points[:, 0] < 1, points[:, 0] > 1 - share))


def stretched_part(rng: Generator, n: int, stretch: float) -> Situation:
    """The source shows a triangular half of the field, so that the sets' outlines do not give the stretch away."""
    points = uniform(rng, n)
    return observe(rng, points, points * [1, stretch] @ any_turn(rng), 0.03, (0.9 * (points.sum(axis=1) < 1), 0.9))


def voxels(rng: Generator, n: int, z_step: float) -> Situation:
    """A volume and its tilted copy, each in indices of voxels that are deeper than wide."""
    points, tilt, voxel = uniform(rng, n, 3), np.eye(3), [1, 1, z_step]
    tilt[1:, 1:] = rotation(0.7)
    return observe(rng, points / voxel, points @ tilt / voxel, 0.02, (0.9, 0.9)).told(deformation="affine")


def eddies(rng: Generator, n: int, per_side: float, travel: float = 1.0) -> Situation:
    """Tracers in a random flow of about ``per_side`` squared eddies, which go ``travel`` spacings on average."""
    points, headings, phases = uniform(rng, n), *rng.uniform(0, 2 * np.pi, (2, 12))
    waves, moved = np.c_[np.cos(headings), np.sin(headings)], points.copy()
    step = travel * spacing(points) / np.sqrt(6) / 10
    for _ in range(10):
        moved += step * np.cos(np.pi * per_side * moved @ waves.T + phases) @ waves @ rotation(np.pi / 2)
    return observe(rng, points, moved, 0.03, (0.95, 0.95))


def drifted(rng: Generator, n: int, noise: float, drift: float = 0.5, shown: float = 0.85, d: int = 2) -> Situation:
    """Two catalogues in one frame, ``drift`` spacings apart. ``max_shift`` leaves room for that and the noise."""
    points = uniform(rng, max(n, 100), d)
    points = points[np.argsort(points.max(axis=1))[:n]] / spacing(points)
    chance = np.where(np.arange(n) < 3, 1, shown)
    seen = observe(rng, points, points + drift * any_turn(rng, d)[0], 0, (chance, chance))
    return seen._replace(target=rng.normal(seen.target, noise)).told(max_shift=drift + 3.5 * noise)


def board(rng: Generator, columns: int, rows: int, tilt: float, staggered: bool = False) -> Situation:
    """A calibration board in perspective, ``tilt`` degrees from facing the camera and nearly upright."""
    points = lattice(columns, rows)
    if staggered:
        points[:, 1] = 2 * points[:, 1] + points[:, 0] % 2
    axis, angle = any_turn(rng), np.radians(tilt)
    flat = (points - points.mean(axis=0)) @ axis
    depth = 2 * np.ptp(points) + flat[:, 1:] * np.sin(angle)
    pixels = (1000 * flat * [1, np.cos(angle)] / depth) @ axis.T @ rotation(rng.uniform(-0.3, 0.3))
    return observe(rng, points, pixels + 500, 0.005)


def pieces(rng: Generator, sizes: tuple[int, ...], d: int = 2) -> Situation:
    """Slabs of one cloud, each of which turns and moves on its own."""
    points = uniform(rng, sum(sizes), d)
    slabs = np.split(points[np.argsort(points[:, 0])], np.cumsum(sizes)[:-1])
    moved = [slab @ any_turn(rng, d) + 2.5 * number for number, slab in enumerate(slabs)]
    return observe(rng, np.vstack(slabs), np.vstack(moved))


def torn(rng: Generator, n: int, slip: float = 0.12) -> Situation:
    points = uniform(rng, n)
    return observe(rng, points, (points + np.outer(points[:, 1] > 0.62, [-slip, slip])) @ any_turn(rng), 0.05)


def hinged(rng: Generator, n: int, degrees: float) -> Situation:
    points = (uniform(rng, n) - [0.5, 0]) * [5, 1]
    moved = np.where(points[:, :1] > 0, points @ rotation(-np.radians(degrees)), points)
    return observe(rng, points, moved @ any_turn(rng), 0.05)


def shallow_in_deep(rng: Generator, few: int, many: int, sides: tuple[bool, bool] = (True, True)) -> Situation:
    """The brightest few of many points. ``sides`` says which sets know their brightness."""
    magnitude = np.log(np.arange(1, many + 1))
    measured = np.exp(-rng.normal(magnitude, 0.3)), -magnitude
    brightness = [values if known else None for values, known in zip(measured, sides, strict=True)]
    return turned(rng, many, 2, 0.1, (np.arange(many) < few, 0.95), brightness=brightness)


def from_tangent_plane(plane: np.ndarray, ra: float, dec: float) -> np.ndarray:
    """Right ascension and declination of offsets to the east and north. All are in degrees."""
    (east, north), sin, cos = np.radians(plane).T, np.sin(np.radians(dec)), np.cos(np.radians(dec))
    outward = cos - north * sin
    along, up = np.arctan2(east, outward), np.arctan2(sin + north * cos, np.hypot(east, outward))
    return np.c_[(ra + np.degrees(along)) % 360, np.degrees(up)]


def photograph(rng: Generator, n: int, ra: float, dec: float, width: float = 0.2, mirror: bool = False) -> Situation:
    """Pixels against a catalogue, which covers ``width`` degrees."""
    plane = uniform(rng, n) - 0.5
    pixels = rng.normal(2000 * plane * [-1 if mirror else 1, 1] @ any_turn(rng), 0.2)
    seen = observe(rng, pixels, from_tangent_plane(width * plane, ra, dec), 0, (0.85, 0.85))
    return seen._replace(target=hgmatch.Points.on_sky(*seen.target.T))
