"""Generated collections of point sets, with the object that each point shows."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import special_ortho_group

from common import rotation


class Collection(NamedTuple):
    sets: list[np.ndarray]
    objects: list[np.ndarray]  # -1 for a false point
    exact: list[np.ndarray] | None = None  # the sets without their noise
    places: np.ndarray | None = None  # of the objects


def f1(labels: list[np.ndarray], objects: list[np.ndarray], unknown: bool = False) -> float:
    """Over all pairs of points that get one label. With ``unknown``, two points of object -1 are not judged."""

    def pairs(*columns: list[np.ndarray]) -> int:
        rows = np.column_stack([np.concatenate(column) for column in columns])
        counts = np.unique(rows[(rows >= 0).all(axis=1)], axis=0, return_counts=True)[1]
        return int(counts @ (counts - 1))

    unjudged = pairs([own[true < 0] for own, true in zip(labels, objects, strict=True)]) if unknown else 0
    return 2 * pairs(labels, objects) / (pairs(labels) - unjudged + pairs(objects))


def is_main_object(labels: np.ndarray, objects: np.ndarray) -> np.ndarray:
    """Whether each point has a label, and is the object that most points of that label are."""
    main = np.array([np.bincount(objects[labels == label] + 1).argmax() - 1 for label in range(labels.max() + 1)])
    return (labels >= 0) & (objects >= 0) & (np.r_[main, -1][labels] == objects)


def tiles(
    centres: np.ndarray, per_tile: int = 250, noise: float = 0.001, seen: float = 0.9, seed: int = 0
) -> Collection:
    """Tiles of side 1 from one field, each turned and shifted at random, in random order."""
    rng, d = np.random.default_rng(seed), centres.shape[1]
    low, high = centres.min(axis=0) - 0.5, centres.max(axis=0) + 0.5
    places = rng.uniform(low, high, (round(per_tile / seen * np.prod(high - low)), d))
    inside = KDTree(places).query_ball_point(rng.permutation(centres), 0.5, p=np.inf, return_sorted=True)
    objects = [rng.permutation(rows)[: round(seen * len(rows))] for rows in inside]
    exact = [places[rows] @ special_ortho_group.rvs(d, random_state=rng) + rng.normal(size=d) for rows in objects]
    return Collection([xy + rng.normal(0, noise, xy.shape) for xy in exact], objects, exact, places)


def mosaic(*shape: int, overlap: float = 0.25, **options: float) -> Collection:
    return tiles(np.indices(shape).reshape(len(shape), -1).T * (1 - overlap), **options)


def specimens(
    n_sets: int, n: int = 30, d: int = 2, noise: float = 0.05, seen: float = 0.9, n_false: int = 1, seed: int = 0
) -> Collection:
    """One shape, bent, turned and scaled anew for each set. There is a point per unit of area."""
    rng, side = np.random.default_rng(seed), n ** (1 / d)
    places, sets, objects = rng.uniform(0, side, (n, d)), [], []
    for _ in range(n_sets):
        rows = rng.permutation(n)[: round(seen * n)]
        xy = np.vstack([places[rows], rng.uniform(0, side, (n_false, d))])
        xy += 0.02 * side * np.sin(xy @ rng.normal(0, 3 / side, (d, d)) + rng.uniform(0, 7, d))
        xy += rng.normal(0, noise, xy.shape)
        sets.append(rng.uniform(0.7, 1.4) * xy @ special_ortho_group.rvs(d, random_state=rng))
        objects.append(np.r_[rows, np.full(n_false, -1)])
    return Collection(sets, objects, places=places)


def staged(side: int = 4, per_tile: int = 60, seed: int = 0) -> Collection:
    """Square tiles of side 1 that overlap by a tenth. A stage has put them in one frame, to within about 0.008."""
    rng, width = np.random.default_rng(seed), 0.9 * side + 0.2
    places, sets, objects = rng.uniform(-0.55, width - 0.55, (round(per_tile * width**2), 2)), [], []
    for centre in 0.9 * np.indices((side, side)).reshape(2, -1).T:
        error = rng.normal(0, 0.008, 2)
        is_seen = (np.abs(places - centre - error) < 0.5).all(axis=1) & (rng.random(len(places)) < 0.9)
        objects.append(rng.permutation(np.flatnonzero(is_seen)))
        sets.append(rng.normal(places[objects[-1]] - error, 0.0005))
    return Collection(sets, objects, places=places)


def outlines(n_sets: int, n: int = 16, seen: float = 1.0, seed: int = 0) -> Collection:
    """Leaves, each with a tip and n evenly spaced landmarks along either edge and the midrib, turned at random."""
    rng, along, sets, objects = np.random.default_rng(seed), np.arange(1, n + 1) / n, [], []
    for _ in range(n_sets):
        widths, lengths = rng.normal([0.25, 0, -0.15], 0.02), rng.normal(1, 0.03, 3)
        rows = [np.column_stack([a * along, b * np.sin(2.4 * along)]) for a, b in zip(lengths, widths, strict=True)]
        xy = np.vstack([[0, 0], *rows])
        xy[:, 1] += rng.normal(0, 0.08) * xy[:, 0] ** 2
        objects.append(rng.permutation(np.flatnonzero(rng.random(len(xy)) < seen)))
        sets.append(rng.normal(xy, 0.003)[objects[-1]] @ special_ortho_group.rvs(2, random_state=rng))
    return Collection(sets, objects)


def closed_outlines(n_sets: int, n: int = 40, variation: float = 0.03, seed: int = 0) -> Collection:
    """Lobed shapes of radius about 1, each with n landmarks at even steps around it, turned at random."""
    rng, angles, orders = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 2000), np.arange(2, 7)[:, None]
    mean = 1 + np.array([0.25, 0.15, 0.08, 0.05, 0.03]) @ np.cos(orders * angles + rng.uniform(0, 7, (5, 1)))
    sets, objects = [], [rng.permutation(n) for _ in range(n_sets)]
    for rows in objects:
        waves = 2 / orders * np.cos(orders * angles + rng.uniform(0, 7, (5, 1)))
        xy = (mean + rng.normal(0, variation, 5) @ waves)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(xy, axis=0), axis=1))]
        marks = xy[np.searchsorted(along, rows / n * along[-1])]
        # Not by SciPy, whose versions draw differently.
        sets.append(rng.normal(marks, 0.005) @ rotation(np.arctan2(*rng.normal(size=(2, 2))[0])))
    return Collection(sets, objects)


def thinned(whole: Collection, seen: float, seed: int = 0) -> Collection:
    """Each point is kept with the probability ``seen``."""
    rng = np.random.default_rng(seed)
    kept = [rng.random(len(xy)) < seen for xy in whole.sets]
    return Collection(*([own[rows] for own, rows in zip(column, kept, strict=True)] for column in whole[:2]))


def film(
    n_frames: int, n: int = 1000, step: float = 0.0, wander: float = 0.03, seen: float = 0.95, seed: int = 0
) -> Collection:
    """Tracers, one per unit of area, in four eddies at speeds up to ``step``. They also wander at random."""
    rng, side = np.random.default_rng(seed), np.sqrt(n)
    xy, sets, objects = rng.uniform(0, side, (n, 2)), [], []
    for _ in range(n_frames):
        objects.append(rng.permutation(np.flatnonzero(rng.random(n) < seen)))
        sets.append(xy[objects[-1]])
        for _ in range(20):
            (sin_x, sin_y), (cos_x, cos_y) = np.sin(2 * np.pi / side * xy.T), np.cos(2 * np.pi / side * xy.T)
            xy = xy + step / 20 * np.column_stack([sin_x * cos_y, -cos_x * sin_y])
        xy = xy + rng.normal(0, wander, xy.shape)
    return Collection(sets, objects)
