"""Score the poses of one source neighbourhood: hypothesise each from a few points, and verify it on the others.

This costs far more than looking up triangles by their shape. But a neighbourhood has tens of points, so it is
recognised under noise that hides any triangle, among targets a hundred times as dense, or where few of its points have
a partner. Lengths are in *gaps*: the target has one point per square or cube of that side.
"""

from typing import NamedTuple

import numpy as np

from .._core.proposals import neighbourhoods
from .._core.proposals.poses import PoseSampler
from .._core.proposals.screen import Screen
from .._inputs.point_set import PointSet, unit_ball
from .._inputs.scene import Scene
from .._support.types import Floats, Ints
from .triangle_tensors import least_cosine

FEWEST_SCREENED = 12  # Tolerance: points of a neighbourhood. With fewer, a right pose may not pass the screen


class Regime(NamedTuple):
    """What the sampling assumes about the pair of sets."""

    n_base: int  # the points that fix a pose: 1 for a shift, d for a similarity, 3 for an affine one in the plane
    noise: float  # in gaps
    share: float  # of the neighbourhood's points that have a partner
    stretch: float = 0.0  # the standard deviation of the linear part's entries about a similarity's
    least_rank: float = 0.0  # the base's first side is as long as the distance to at least so many targets,
    most_rank: float = 0.0  # and to at most so many;
    scale: float = 0.0  # or, unless this is 0, so many times its length in the source


class Poses(NamedTuple):
    """Pose p takes a neighbourhood's offsets from its first point to ``maps[p, 0] + offsets @ maps[p, 1:]``."""

    scores: Floats  # (k,) log likelihood ratios against targets that lie at random
    maps: Floats  # (k, d + 1, d)
    work: int = 0  # the look-ups that they took

    def take(self, which: Ints) -> "Poses":
        return Poses(self.scores[which], self.maps.take(which, axis=0), self.work)

    def best(self, count: int) -> "Poses":
        return self.take((-self.scores).argsort(kind="stable")[:count])


def rank_of_side(scene: Scene, points: Ints) -> float:
    """How many source points a ball holds on average whose radius is the distance between the first two."""
    source, d = scene.source, scene.source.xy.shape[1]
    return neighbourhoods.rank_of_side(source.cloud, source.density(d), points, unit_ball(d))


def score_poses(
    scene: Scene,
    points: Ints,
    xy: Floats,
    regime: Regime,
    anchors: Ints,
    *,
    per_anchor: int = 1,
    enough: float = np.inf,
    max_work: float = np.inf,
    is_screened: bool = False,
) -> Poses:
    """The best ``per_anchor`` poses that put the first of some source ``points`` on each of the ``anchors`` in turn.

    ``xy`` (k, d) shows the points without rotation. An anchor is a target, or a row of targets for the whole base.
    Sampling stops soon after a score reaches ``enough`` or the work reaches ``max_work``. If it ``is_screened``, poses
    whose score is low are rejected several times faster, and get 0.
    """
    settings, screen = scene.settings, None
    if not scene.odds.is_even:
        anchors = anchors[scene.odds(points[0], anchors if anchors.ndim == 1 else anchors[:, 0]) > 0]
    elif is_screened and len(points) >= FEWEST_SCREENED:
        screen = _screen(scene.target)
    rules = *regime, least_cosine(settings), settings.allow_reflection
    sampler = PoseSampler(scene.geometry, scene.target.density(xy.shape[1]), xy, points, rules, screen)
    return Poses(*sampler.sample(anchors.astype(np.int32), per_anchor, enough, max_work, settings.n_threads))


def partners_under(scene: Scene, points: Ints, xy: Floats, poses: Poses, noise: float) -> Ints:
    """The target that each pose gives each point, or -1: (n_poses, n_points). The noise is in gaps."""
    density = scene.target.density(xy.shape[1])
    return neighbourhoods.partners_under(scene.geometry, density, points, xy, poses.maps, noise)


def _screen(target: PointSet) -> Screen:
    if Screen not in target.derived:
        density = target.density(target.xy.shape[1])
        target.derived[Screen] = Screen(target.xy, density, float(np.median(density)) ** (-1 / target.xy.shape[1]))
    return target.derived[Screen]
