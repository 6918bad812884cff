"""A random population of matching problems. Each seed draws its own kind, layout, size, motion, errors and overlap.

`calibration.py` fits the confidence on some seeds and measures it on others.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

import hgmatch
import situations as make
from common import Case

UNRELATED = 0.4  # of the problems: about as many as are related, so that neither answer is favoured


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def cored(rng: Generator, n: int, d: int) -> np.ndarray:
    """Far denser at the centre than at the rim."""
    return 0.12 * rng.normal(size=(n, d)) / np.sqrt(rng.gamma(2.5, 0.4, (n, 1)))


def strands(rng: Generator, n: int, d: int) -> np.ndarray:
    """At random places along a few smooth random walks."""
    paths = []
    for _ in range(rng.integers(1, 6)):
        heading = rng.normal(size=d) + np.cumsum(np.cumsum(rng.normal(0, 5e-4, (400, d)), axis=0), axis=0)
        paths.append(rng.random(d) + np.cumsum(heading / np.linalg.norm(heading, axis=1)[:, None], axis=0) / 300)
    path, step, along = rng.integers(len(paths), size=n), rng.integers(399, size=n), rng.random((n, 1))
    return np.array(paths)[path, step] * (1 - along) + np.array(paths)[path, step + 1] * along


def rough_lattice(rng: Generator, n: int, d: int) -> np.ndarray:
    side = int(1.15 * n ** (1 / d)) + 1
    return rng.normal(rng.permutation(make.lattice(*[side] * d))[:n], log_uniform(rng, 0.04, 0.3)) / side


def band(rng: Generator, n: int, d: int) -> np.ndarray:
    return make.uniform(rng, n, d) * np.r_[log_uniform(rng, 0.04, 0.4), np.ones(d - 1)]


LAYOUTS = (
    make.uniform,
    make.clustered,
    make.evenly_spaced,
    make.curve,
    make.surface,
    cored,
    strands,
    rough_lattice,
    band,
)


def deformed(rng: Generator, points: np.ndarray, strain: float) -> np.ndarray:
    """Under a random affine part and three waves, each of which changes lengths by about ``strain``."""
    d = points.shape[1]
    centred = points - points.mean(axis=0)
    moved = centred @ (np.eye(d) + rng.normal(0, rng.choice([0, strain]), (d, d)))
    for _ in range(rng.choice([0, 3, 3])):
        wave = make.any_turn(rng, d)[0] * log_uniform(rng, 0.7, 3) / np.sqrt(centred.var(axis=0).sum())
        moved += np.outer(np.cos(centred @ wave + rng.uniform(0, 7)), rng.normal(0, strain, d) / np.linalg.norm(wave))
    return moved


def errors(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Of about unit size: Gaussian or heavy-tailed, and alike on all axes or not."""
    freedom = rng.choice([3, 5, 1000])
    sizes = np.sqrt(freedom / rng.chisquare(freedom, (shape[0], 1))) * (1 - 0.8 / freedom)
    return rng.normal(size=shape) * sizes * np.exp(rng.normal(0, rng.choice([0, 0.4]), shape[1]))


def observed(
    rng: Generator, points: np.ndarray, moved: np.ndarray, noise: float, shown: np.ndarray, outliers: float
) -> Case:
    """Two views. ``shown`` (2, n) has the probability that each side sees each point, and ``noise`` is in spacings."""
    gap, n_extra = make.spacing(moved), int(outliers * len(points))
    is_seen = rng.random(shown.shape) < shown
    is_seen[:, :3] = True  # a set needs three points
    rows, columns = map(np.flatnonzero, is_seen)
    extra = rng.uniform(moved.min(axis=0), moved.max(axis=0), (n_extra, moved.shape[1]))
    if rng.random() < 0.3:  # false detections beside true ones
        extra = rng.normal(moved[rng.choice(columns, n_extra)], log_uniform(rng, 0.3, 1) * gap)
    target = np.r_[moved[columns] + noise * gap * errors(rng, moved[columns].shape), extra]
    partner = np.full(len(points), -1)
    partner[columns] = np.arange(len(columns))
    return Case(points[rows], target @ make.any_turn(rng, moved.shape[1]), partner[rows])


def detections(rng: Generator, is_related: bool) -> Case:
    """Stars, cells or marks: fairly precise, often many, and seen only in part."""
    n, d, layout = int(log_uniform(rng, 20, 2000)), rng.choice([2, 2, 3]), rng.choice(LAYOUTS)
    points = layout(rng, n, d)
    moved = deformed(rng, points if is_related else layout(rng, n, d), log_uniform(rng, 0.01, 0.15))
    if rng.random() < 0.1:  # a tear
        heights = points @ rng.normal(size=d)
        moved[heights > np.quantile(heights, rng.uniform(0.6, 0.9))] += rng.normal(0, 0.3 * moved.std(), d)
    ranks, crop = (points @ rng.normal(size=d)).argsort().argsort() / n, rng.choice([0, 0.3]) * rng.random()
    shown = np.array([ranks >= crop, ranks < 1 - crop]) * rng.triangular(0.25, 1, 1.1)
    return observed(rng, points, moved, log_uniform(rng, 0.01, 0.35), shown, rng.choice([0, 0.6]) * rng.random())


def landmarks(rng: Generator, is_related: bool) -> Case:
    """The same few landmarks or cells on two specimens, which differ in shape."""
    n, d = int(8 + log_uniform(rng, 1, 200)), rng.choice([2, 2, 3])
    layout = rng.choice([make.uniform, make.evenly_spaced, make.clustered, make.curve, band])
    points = layout(rng, n, d)
    moved = deformed(rng, points if is_related else layout(rng, n, d), log_uniform(rng, 0.06, 0.3))
    # Neighbours shift together, at a scale that no smooth transformation follows.
    gap, waves = make.spacing(moved), rng.normal(size=(d, 20))
    ripple = np.cos(moved @ waves / (2 * gap) + rng.uniform(0, 7, 20)) @ rng.normal(size=(20, d)) / 10**0.5
    moved += rng.choice([0, 0.4]) * rng.random() * gap * ripple
    shown = np.full((2, n), rng.choice([1, 1, 1, 0.85, 0.75]))
    return observed(rng, points, moved, log_uniform(rng, 0.03, 0.6), shown, rng.choice([0, 0, 2]) * rng.random())


def nuclei(rng: Generator, is_related: bool) -> Case:
    """The packed cells of one organ in two animals, whose places differ by much of the distance between them."""
    n, sides = rng.integers(50, 250), np.exp(rng.normal(0, 0.4, 3))
    points, others = (make.evenly_spaced(rng, n, 3) * sides for _ in range(2))
    moved = deformed(rng, points if is_related else others, log_uniform(rng, 0.04, 0.15))
    return observed(rng, points, moved, rng.uniform(0.15, 0.5), np.full((2, n), rng.uniform(0.75, 1)), 0)


def outlines(rng: Generator, is_related: bool) -> Case:
    """Evenly spaced points along a deformed outline."""
    n = int(log_uniform(rng, 30, 200))
    settings = {
        "deformation": log_uniform(rng, 0.02, 0.3),
        "noise": log_uniform(rng, 0.03, 1.2),
        "clutter": rng.choice([0, 0, 1]) * rng.random(),
        "occlusion": rng.choice([0, 0, 0.4]) * rng.random(),
    }
    source, target, truth = hgmatch.datasets.make_shape(n, random_state=int(rng.integers(2**31)), **settings)
    if not is_related:
        source = hgmatch.datasets.make_shape(n, random_state=int(rng.integers(2**31)))[0]
    return Case(source, target, truth)


KINDS: dict[str, tuple[Callable[[Generator, bool], Case], float]] = {
    "Detections": (detections, 0.42),
    "Landmarks": (landmarks, 0.42),
    "Nuclei": (nuclei, 0.06),
    "Outlines": (outlines, 0.1),
}


def draw(seed: int) -> tuple[str, Case]:
    """The kind of a problem, and the problem. In an unrelated pair, no row has a partner."""
    rng = np.random.default_rng([seed, 2026])
    kind = str(rng.choice(list(KINDS), p=[share for _, share in KINDS.values()]))
    is_related = bool(rng.random() >= UNRELATED)
    case = KINDS[kind][0](rng, is_related)
    return kind, case if is_related else case._replace(truth=np.full(len(case.source), -1))
