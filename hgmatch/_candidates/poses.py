"""Candidates from poses: lay a small piece of the source, a *probe*, over the target in every possible way.

This costs far more than looking up triangles by their shape. But a probe has tens of points, so it is recognised under
noise that hides any triangle, among targets a hundred times as dense, or where few of its points have a partner.
"""

from typing import NamedTuple

import numpy as np

from .._core.poses import Probe
from .._inputs.point_set import unit_ball
from .._inputs.scene import Scene
from .._support.types import Floats, Ints

SIDE_TURN = 30.0  # degrees that noise and bending add to the rotation of one side
WITHIN = 3.5  # standard deviations of the noise
CORNER_CHOICES = 4  # the nearest points past the first side, of which the least in line with it is the third corner


class Terms(NamedTuple):
    """How a probe is laid. Lengths are in *gaps*: the target has one point per square or cube of that side."""

    n_base: int  # the points that fix a pose: 1 for a shift, d for a similarity, 3 for an affine map of the plane
    noise: float
    share: float  # of the probe's points that have a partner
    stretch: float = 0.0  # the standard deviation of the slopes about a similarity's
    least_rank: float = 0.0  # the base's first side is as long as the distance to so many targets,
    most_rank: float = 0.0
    scale: float = 0.0  # or, unless this is 0, so many times its length in the probe


class Limits(NamedTuple):
    """Either ends the laying of a probe early."""

    score: float
    work: float


NO_LIMITS = Limits(np.inf, np.inf)


class Poses(NamedTuple):
    """Pose p takes a probe's offsets from its first point to ``maps[p, 0] + offsets @ maps[p, 1:]``."""

    scores: Floats  # log odds against chance
    maps: Floats
    work: int = 0  # the look-ups that they took

    def take(self, which: Ints) -> "Poses":
        return Poses(self.scores[which], self.maps[which], self.work)

    def best(self, count: int) -> "Poses":
        return self.take(np.argsort(-self.scores, kind="stable")[:count])


def choose_probe(
    scene: Scene, first: int, rank: int, size: int, n_base: int, among: Ints | None = None, *, is_tight: bool = False
) -> Ints:
    """A base of ``first`` and its neighbour of that rank, then the nearest points, of all or ``among`` some.

    A third corner is the nearest point if the base ``is_tight``, and otherwise one that makes it well shaped.
    """
    xy = scene.source.xy
    near = scene.source.around(xy[first], size + rank) if among is None else among
    near = near[np.argsort(np.square(xy[near] - xy[first]).sum(axis=1), kind="stable")]
    rank = min(rank, len(near) - max(n_base - 1, 1))
    base = near[[0, rank]][:n_base]
    if n_base == 3:
        choices = np.delete(near, [0, rank])[max(rank - 3, 0) :][: 1 if is_tight else CORNER_CHOICES]
        side, others = xy[base[1]] - xy[first], xy[choices] - xy[first]
        heights = np.square(others).sum(axis=1) * (side @ side) - np.square(others @ side)
        base = np.append(base, choices[np.argmax(heights / np.maximum(np.square(others).sum(axis=1), side @ side))])
        base = base[np.argsort(np.square(xy[np.roll(base, 1)] - xy[np.roll(base, -1)]).sum(axis=1), kind="stable")]
    rest = near[(near[:, None] != base).all(axis=1)]
    rest = rest[np.argsort(np.square(xy[rest] - xy[base].mean(axis=0)).sum(axis=1), kind="stable")]
    return np.r_[base, rest][:size]


def rank_of_side(scene: Scene, probe: Ints) -> float:
    """How many source points a ball holds on average whose radius is the probe's first side."""
    xy, d = scene.source.xy[probe], scene.source.xy.shape[1]
    density = np.exp(np.log(scene.source.density(d)[probe]).mean())
    return float(unit_ball(d) * density * np.linalg.norm(xy[1] - xy[0]) ** d)


def lay(
    scene: Scene, probe: Ints, xy: Floats, terms: Terms, anchors: Ints, per_anchor: int = 1, limits: Limits = NO_LIMITS
) -> Poses:
    """The best poses that put the probe's first point on each anchor in turn. ``xy`` shows the probe unturned.

    An anchor is a target, or a row of targets for the whole base.
    """
    settings, target = scene.settings, scene.target
    if not scene.odds.is_even:
        anchors = anchors[scene.odds(probe[0], anchors if anchors.ndim == 1 else anchors[:, 0]) > 0]
    is_free = settings.max_rotation is None or settings.allow_reflection
    limit = 180 if is_free or settings.max_rotation is None else min(settings.max_rotation + SIDE_TURN, 180)
    rules = terms._asdict() | {"min_cosine": np.cos(np.radians(limit)), "mirror": settings.allow_reflection}
    kernel = Probe(xy, probe.astype(np.int32), target.grid, target.xy, target.density(xy.shape[1]), scene.odds, rules)
    scores, maps, work = kernel.lay(anchors.astype(np.int32), per_anchor, *limits, settings.n_threads)
    found = np.isfinite(scores)
    return Poses(scores[found], maps[found], work)


def partners_under(scene: Scene, probe: Ints, xy: Floats, poses: Poses, noise: float) -> Ints:
    """The target that each pose gives each point of the probe, or -1: (n_poses, n_points)."""
    d, target = xy.shape[1], scene.target
    images = poses.maps[:, :1] + (xy - xy[0]) @ poses.maps[:, 1:]
    distances, nearest = (column.reshape(images.shape[:2]) for column in target.tree.query(images.reshape(-1, d), 1))
    fits = (distances < WITHIN * noise * target.density(d)[nearest] ** (-1 / d)) & (scene.odds(probe, nearest) > 0)
    return np.where(fits, nearest, -1)
