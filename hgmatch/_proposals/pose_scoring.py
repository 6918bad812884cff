"""Candidates from poses: lay a small piece of the source, a *probe*, over the target in every possible way.

This costs far more than looking up triangles by their shape. But a probe has tens of points, so it is recognised under
noise that hides any triangle, among targets a hundred times as dense, or where few of its points have a partner.
"""

from math import cos, radians
from typing import NamedTuple

import numpy as np

from .._core.proposals import probes
from .._core.proposals.poses import Probe
from .._core.proposals.screen import Screen
from .._inputs.point_set import PointSet, unit_ball
from .._inputs.scene import Scene
from .._support.types import Floats, Ints

FEWEST_SCREENED = 12  # points of a probe: with fewer, a right pose may not pass
SIDE_TURN = 30.0  # degrees that noise and bending add to the rotation of one side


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
        return Poses(self.scores[which], self.maps.take(which, axis=0), self.work)

    def best(self, count: int) -> "Poses":
        return self.take((-self.scores).argsort(kind="stable")[:count])


def rank_of_side(scene: Scene, probe: Ints) -> float:
    """How many source points a ball holds on average whose radius is the probe's first side."""
    source, d = scene.source, scene.source.xy.shape[1]
    return probes.rank_of_side(source.cloud, source.density(d), probe, unit_ball(d))


def lay(
    scene: Scene,
    probe: Ints,
    xy: Floats,
    terms: Terms,
    anchors: Ints,
    per_anchor: int = 1,
    limits: Limits = NO_LIMITS,
    *,
    is_screened: bool = False,
) -> Poses:
    """The best poses that put the probe's first point on each anchor in turn. ``xy`` shows the probe unturned.

    An anchor is a target, or a row of targets for the whole base.
    """
    settings = scene.settings
    if not scene.odds.is_even:
        anchors = anchors[scene.odds(probe[0], anchors if anchors.ndim == 1 else anchors[:, 0]) > 0]
    is_free = settings.max_rotation is None or settings.allow_reflection
    limit = 180 if is_free or settings.max_rotation is None else min(settings.max_rotation + SIDE_TURN, 180)
    is_screened &= xy.shape[1] == 2 and scene.odds.is_even and len(probe) >= FEWEST_SCREENED
    rules = *terms, cos(radians(limit)), settings.allow_reflection
    kernel = Probe(
        scene.geometry,
        scene.target.density(xy.shape[1]),
        xy,
        probe,
        rules,
        _screen(scene.target) if is_screened else None,
    )
    return Poses(*kernel.lay(anchors.astype(np.int32), per_anchor, *limits, settings.n_threads))


def _screen(target: PointSet) -> Screen:
    if Screen not in target.derived:
        target.derived[Screen] = Screen(target.xy, target.density(2), float(np.median(target.distances[:, 0])))
    return target.derived[Screen]


def partners_under(scene: Scene, probe: Ints, xy: Floats, poses: Poses, noise: float) -> Ints:
    """The target that each pose gives each point of the probe, or -1: (n_poses, n_points)."""
    return probes.partners_under(scene.geometry, scene.target.density(xy.shape[1]), probe, xy, poses.maps, noise)
