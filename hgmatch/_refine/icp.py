"""Lay one scanned surface on the other, by the points themselves.

Two scans share no points, and their descriptors match a little way off, often all to one side. The surfaces fix the
pose better (Chen and Medioni, 1992), and test it: under a wrong pose they cross, where under the right one they merge.
"""

from typing import Self

import numpy as np

from .._inputs.scene import Scene
from .._support.types import Floats
from .hypothesis import Hypothesis

AROUND = 10  # points that give a normal
THIN = 0.45  # of its narrower width: a neighbourhood this thick is a volume, as random points give 0.6
SAMPLE, MATCH_SAMPLE = 500, 50  # source points, and matches
NEAR, BESIDE = 3.0, 0.8  # spacings from the nearest target: in all, and along the surface, beyond which it has ended
STEPS, ERROR, FIRST_WIDENING, NARROWING = 12, 0.2, 3.0, 0.8  # the error is in spacings, and starts wider
MATCH_WEIGHT = 0.1  # descriptors err together. They only keep the surfaces from sliding where these cannot tell
LEAST_THICKNESS, THICKNESS_OF_BOTH = 0.15, 1.4
STILL = 0.01  # spacings: a step this small is the last
FLAT = 0.015  # the variance of the normals of a noisy plane, which merges with any other
FEW = 10.0  # points that count as misses, so that a tiny overlap proves little


class Surfaces:
    """Lengths are in ``gap``, within which the target has about one point, if it is counted as a volume."""

    def __init__(self, scene: Scene, gap: float) -> None:
        self.scene, self.gap, self.model, self.targets = scene, gap, scene.settings.model, scene.target.xy / gap
        self.sample = np.arange(0, len(scene.source), len(scene.source) // SAMPLE + 1)
        around = self.targets[scene.target.tree.neighbours(AROUND, scene.settings.n_threads)[1]]
        around -= around.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(around.swapaxes(1, 2) @ around / around.shape[1])
        self.normals, self.widths = axes[:, :, 0], np.sqrt(np.median(variances, axis=0).clip(0))

    @classmethod
    def of(cls, scene: Scene, gap: float) -> Self | None:
        """None unless the target is a surface in space, and the model keeps shapes."""
        if scene.target.xy.shape[1] != 3 or scene.settings.model.stretches or len(scene.target) < AROUND**2:
            return None
        surfaces = cls(scene, gap)
        return surfaces if surfaces.widths[0] < THIN * surfaces.widths[1] else None

    def merge(self, found: Hypothesis) -> tuple[Floats, Floats]:
        """Where the source points go once the surfaces are as close as they get, and the turn of that."""
        motion = self._closest(found)
        turn = found.rotation @ motion[:3, :3] / np.cbrt(np.linalg.det(motion))
        return found.expected @ motion[:3, :3] + self.gap * motion[3, :3], turn

    def _closest(self, found: Hypothesis) -> Floats:
        """The further motion of homogeneous rows that brings them so close, by Gauss-Newton steps."""
        sources, targets, _ = found.links.take(slice(None, None, len(found.likelihoods) // MATCH_SAMPLE + 1))
        moved, ends = found.expected[np.r_[self.sample, sources]] / self.gap, self.targets[targets]
        free = np.r_[[True] * 3, [self.model.rotates] * 3, self.model.scales]
        whole = np.eye(4)
        for step in range(STEPS):
            points, normals, heights = self._heights(moved[: len(self.sample)])
            if len(points) < FEW:
                break
            error, matched = ERROR * max(1, FIRST_WIDENING * NARROWING**step), moved[len(self.sample) :]
            pull = MATCH_WEIGHT * _weights(np.square(ends - matched).sum(axis=1), found.noise / self.gap)
            weights, centre = np.r_[_weights(heights**2, error), np.repeat(pull, 3)], points.mean(axis=0)
            arms, normals = (
                np.r_[points, np.repeat(matched, 3, axis=0)] - centre,
                np.r_[normals, np.tile(np.eye(3), (len(ends), 1))],
            )
            slopes = np.c_[normals, np.cross(arms, normals), np.einsum("ij,ij->i", arms, normals)][:, free]
            change, weighted = np.zeros(7), slopes.T * weights
            gaps = np.r_[heights, (ends - matched).ravel()]
            change[free] = np.linalg.solve(weighted @ slopes + np.eye(len(weighted)), weighted @ gaps)
            half = np.cross(np.eye(3), change[3:6] / 2)
            linear = np.exp(change[6]) * np.linalg.solve(np.eye(3) + half, np.eye(3) - half)  # Cayley's rotation
            update = np.block([[linear, np.zeros((3, 1))], [centre + change[:3] - centre @ linear, 1]])
            moved, whole = moved @ linear + update[3, :3], whole @ update
            if step and np.square(slopes @ change[free]).mean() < STILL**2:
                break
        return whole

    def closeness(self, expected: Floats) -> float:
        """The share of the source points near the target's surface that lie on it, in the two directions with least.

        Floor lies on floor under many wrong poses, so each principal direction of the normals is counted on its own.
        """
        _, normals, heights = self._heights(expected[self.sample] / self.gap)
        contact = np.exp(-np.square(heights / max(LEAST_THICKNESS, THICKNESS_OF_BOTH * self.widths[0])) / 2)
        facing = np.square(normals @ np.linalg.eigh(normals.T @ normals)[1])
        return float(np.sort(contact @ facing / (facing.sum(axis=0) + FEW / 3 + FLAT * len(facing)))[:2].mean())

    def _heights(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Those of the points that lie over the surface, its normals there, and its distance along them."""
        distances, nearest = (column[:, 0] for column in self.scene.target.tree.query(points * self.gap, 1))
        normals = self.normals[nearest]
        heights = np.einsum("ij,ij->i", self.targets[nearest] - points, normals)
        over = (distances < NEAR * self.gap) & ((distances / self.gap) ** 2 - heights**2 < BESIDE**2)
        return points[over], normals[over], heights[over]


def _weights(squares: Floats, error: float) -> Floats:
    return 1 / (error * (1 + squares / (2 * error) ** 2)) ** 2
