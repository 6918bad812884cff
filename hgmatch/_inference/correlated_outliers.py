"""What chance can do with listed candidates: similar places have similar descriptors, so wrong ones come in herds.

A wrong map that lays a wall on a wall, or a window on the next, thus has real evidence. Exact matches rise far above
that. Rough ones count once per block of the set, and on a scan, by how well they join the surfaces.
"""

from functools import cached_property
from math import exp, log

import numpy as np
from scipy.special import expit

from .._candidates.putative_scene import PutativeScene
from .._core.inference.association import Association
from .._refine.fixed import ROUNDS, TAIL_WIDTH
from .._refine.hypothesis import Hypothesis
from .._refine.icp import Surfaces
from .._refine.piecewise.patches import credibility
from .._support.types import Floats, Ints
from .null_model import by_chance
from .posterior import Verdict

# Noise, in the candidates' unit, from which a point's neighbours are as good partners as its own. On a scanned surface
# it is lower, since the nearest point of any other scan is off by little more.
ROUGH, ROUGH_ON_SURFACES = 0.3, 0.15
CLOSENESS = 10.0  # the power of e by which the closeness of the surfaces multiplies the evidence
RATE = 0.15  # the odds that a point of a scan has its partner among its candidates
SAME_POSE = 3.0  # noise levels at its matches: a pose so near another would be merged into that
WRONG_CLOSENESS, RIGHT_CLOSENESS = 0.25, 0.33  # as wrong poses in the lead reach, and the worst right ones
OUTCLASSED = 4.0  # a pose with so many times less evidence than another is not tried on the surfaces
EXCELS = 5.0  # times the evidence of any rival, where a near miss reaches three
STEEPNESS, CONTACT = 10.0, 6.0  # of the log odds: in the logarithm of that lead, and so much more in the closeness


class Herds:
    def __init__(self, scene: PutativeScene) -> None:
        self.scene, self._most_support = scene, 0.0
        self.closeness: dict[Hypothesis, float] = {}  # of those that have been laid on the surfaces

    def assess(self, found: Hypothesis) -> Hypothesis | None:
        """With the evidence that is left once herds are allowed for. On a scan, it is a better hypothesis too."""
        if not self._is_rough(found):
            return found
        if not self._surfaces:
            found.log_bayes_factor *= self._independent(found) if found.log_bayes_factor > 0 else 1
            return found
        if any(_is_near(found, other) for other in self.closeness):
            return None
        found, closeness = self._supported(found, found.expected, found.rotation), WRONG_CLOSENESS
        self._most_support = max(self._most_support, found.log_bayes_factor)
        if OUTCLASSED * found.log_bayes_factor > self._most_support:
            found = self._supported(found, *self._surfaces.merge(found))
            closeness = self.closeness[found] = self._surfaces.closeness(found.expected)
        found.log_bayes_factor *= exp(CLOSENESS * (closeness - RIGHT_CLOSENESS))
        return found if self.scene.allows(found.rotation) else None

    def by_chance(self, found: Hypothesis) -> float:
        if not self._is_rough(found):
            return 0.0 if found.is_piecewise else by_chance(self.scene, found)
        if self._surfaces:  # the best of all the poses that three candidates fix
            return 3 * log(len(self.scene.candidates))
        return by_chance(self.scene, found) * self._independent(found)

    def doubt(self, verdict: Verdict, rival: Hypothesis | None) -> Verdict:
        """A rough pose must join the surfaces, or excel. An exact one must fit better than its echoes."""
        leader, belief = verdict.leader, 1.0
        if leader in self.closeness:
            ahead = log(
                max(leader.log_bayes_factor, 1)
                / max(rival.log_bayes_factor if rival else 0, self.by_chance(leader))
                / EXCELS
            )
            belief = float(expit(STEEPNESS * max(CONTACT * (self.closeness[leader] - RIGHT_CLOSENESS), ahead)))
        elif leader.n_sure and not (leader.is_piecewise or self._is_rough(leader)):
            matches = np.flatnonzero(self.scene.per_candidate(*leader.sure))
            belief = credibility(self.scene.candidates, matches, np.zeros(len(matches), int))[0]
        share = min(verdict.share, verdict.related * belief)
        return verdict._replace(confidence=verdict.confidence * share / max(verdict.share, 1e-300), share=share)

    def _is_rough(self, found: Hypothesis) -> bool:
        noise = found.noise / self.scene.gap
        return not found.is_piecewise and (noise > ROUGH or (noise > ROUGH_ON_SURFACES and self._surfaces is not None))

    def _independent(self, found: Hypothesis) -> float:
        """The share of its evidence that is left if a block of keypoints says little more than one."""
        alone = np.log1p(np.bincount(found.links.sources, found.likelihoods)).sum()
        return self._by_blocks(found) / max(alone, 1e-300)

    def _supported(self, like: Hypothesis, expected: Floats, turn: Floats) -> Hypothesis:
        """A pose, with what its candidates say for it. That few are right casts no doubt: it is so on all scans."""
        association = Association.at(self.scene.geometry, like.points, expected, 0)
        association.run(like.noise**2, TAIL_WIDTH, RATE, ROUNDS)
        found = Hypothesis.of(association, like.points, like.noise, like.relative_noise)
        found.rotation[:], found.log_bayes_factor = turn, self._by_blocks(found)
        return found

    def _by_blocks(self, found: Hypothesis) -> float:
        blocks = (side[ends] for side, ends in zip(self._blocks, found.links, strict=False))
        return float(min(np.log1p(np.bincount(own, found.likelihoods)).sum() for own in blocks))

    @cached_property
    def _blocks(self) -> list[Ints]:
        """Of each point of either set."""
        scene, sides = self.scene, (self.scene.candidates.source, self.scene.candidates.target)
        return [
            layout.blocks[np.argsort(layout.rows)[points.rows]]
            for layout, points in zip(sides, (scene.source, scene.target), strict=True)
        ]

    @cached_property
    def _surfaces(self) -> Surfaces | None:
        return Surfaces.of(self.scene, self.scene.gap)


def _is_near(found: Hypothesis, other: Hypothesis) -> bool:
    gaps = np.linalg.norm(found.expected_of(points := found.sure.sources) - other.expected_of(points), axis=1)
    return len(points) > 0 and bool(gaps.mean() < SAME_POSE * found.noise)
