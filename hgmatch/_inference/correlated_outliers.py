"""The null model for putative matches: similar places have similar descriptors, so wrong matches are correlated.

A wrong transformation that lays a wall on a wall, or a window on the next, thus has a real log Bayes factor. Exact
matches score far above that. *Rough* ones count once per block of the set and, on a scan, by how well they join the
surfaces. The equations are in doc/model-descriptors.md.
"""

from functools import cached_property
from math import exp, log

import numpy as np
from scipy.special import expit

from .._candidates.putative_scene import PutativeScene
from .._core.inference.association import TAIL_WIDTH, Association
from .._core.inference.hypothesis import Hypothesis
from .._support.types import Floats, Ints

# Tolerance: the noise, in the candidates' unit, from which a point's neighbours are as good partners as its own. On a
# scanned surface it is lower, since the nearest point of any other scan is off by little more.
ROUGH, ROUGH_ON_SURFACES = 0.3, 0.15
RELATED_LOG_ODDS = -3.0  # Prior: people list candidates between any two images, to find out whether they are related
SCAN_ODDS = 0.15  # Prior: that a point of a scan has its partner among its candidates
SCAN_ROUNDS = 20  # Budget: of belief propagation
WRONG_CONTACT, RIGHT_CONTACT = 0.25, 0.33  # Fitted: what the best wrong poses reach, and the worst right ones
CONTACT_POWER = 10.0  # Fitted: in (D24)
EXCELS, STEEPNESS, CONTACT_WEIGHT = 5.0, 10.0, 6.0  # Fitted: in (D25). A near miss leads by a factor of three at most


class Blocks:
    """Pools the likelihood ratios of neighbouring keypoints, which err together."""

    def __init__(self, scene: PutativeScene) -> None:
        self.scene = scene

    def log_bayes_factor(self, found: Hypothesis) -> float:
        """The sum in (D24), over the blocks of whichever set gives less."""
        blocks = self._blocks[0][found.links.sources], self._blocks[1][found.links.targets]
        return float(min(np.log1p(np.bincount(own, found.likelihoods)).sum() for own in blocks))

    def independent_share(self, found: Hypothesis) -> float:
        """The share of a log Bayes factor that is left if a block of keypoints says little more than one."""
        alone = np.log1p(np.bincount(found.links.sources, found.likelihoods)).sum()
        return self.log_bayes_factor(found) / max(alone, 1e-300)

    def scan_hypothesis(self, like: Hypothesis, predicted: Floats, rotation: Floats) -> Hypothesis:
        """A pose of a scan, scored by its candidates. That few are right casts no doubt: it is so on all scans."""
        association = Association.at(self.scene.geometry, like.points, predicted, 0)
        association.run(like.noise**2, TAIL_WIDTH, SCAN_ODDS, SCAN_ROUNDS)
        found = Hypothesis.of(association, like.points, like.noise, like.relative_noise)
        found.rotation[:], found.log_bayes_factor = rotation, self.log_bayes_factor(found)
        return found

    @cached_property
    def _blocks(self) -> list[Ints]:
        """The block of each source point, and of each target point."""
        scene = self.scene
        sides = (scene.candidates.source, scene.source), (scene.candidates.target, scene.target)
        return [layout.blocks[np.argsort(layout.rows)[points.rows]] for layout, points in sides]


def probability_related(best: Hypothesis, margin: float) -> float:
    """By Bayes' rule from the ``margin`` over the null model. A small overlap has many ways to fit, so it is less likely."""
    return float(expit(margin + RELATED_LOG_ODDS + log(max(best.n_expected, 1) / len(best.points))))


def contact_factor(contact: float) -> float:
    """The factor in (D24), by which a pose that joins the surfaces has a larger log Bayes factor."""
    return exp(CONTACT_POWER * (contact - RIGHT_CONTACT))


def probability_of_pose(log_bayes_factor: float, next_best: float, contact: float) -> float:
    """(D25): a pose of a scan is believed if it joins the surfaces, or excels the next best and the null model."""
    ahead = log(max(log_bayes_factor, 1) / next_best / EXCELS)
    return float(expit(STEEPNESS * max(CONTACT_WEIGHT * (contact - RIGHT_CONTACT), ahead)))
