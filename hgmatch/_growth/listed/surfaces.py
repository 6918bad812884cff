"""Lay one scanned surface on the other, by the points themselves.

Two scans share no points, and their descriptors match a little way off, often all to one side. The surfaces fix the
pose better (Chen and Medioni, 1992), and test it: under a wrong pose they cross, where under the right one they merge.
"""

from typing import Self

import numpy as np

from ..._candidates.listed import Candidates
from ..._core.point_tree import PointTree
from ..._models.model import Model
from ..._support.types import Floats
from ..hypothesis import Hypothesis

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
    def __init__(self, candidates: Candidates, model: Model) -> None:
        source, target = candidates.source, candidates.target
        self.candidates, self.model, self.targets = candidates, model, target.xy
        self.sample, self.tree = np.arange(0, len(source), len(source) // SAMPLE + 1), PointTree(target.xy)
        around = target.xy[self.tree.query(target.xy, min(AROUND, len(target)), target.n_threads)[1]]
        around -= around.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(around.swapaxes(1, 2) @ around / around.shape[1])
        self.normals, self.widths = axes[:, :, 0], np.sqrt(np.median(variances, axis=0).clip(0))

    @classmethod
    def of(cls, candidates: Candidates, model: Model) -> Self | None:
        """None unless the target is a surface in space, and the model keeps shapes."""
        if candidates.starts.shape[1] != 3 or model.stretches or len(candidates.target) < AROUND**2:
            return None
        surfaces = cls(candidates, model)
        return surfaces if surfaces.widths[0] < THIN * surfaces.widths[1] else None

    def merge(self, found: Hypothesis) -> Floats:
        """Where the source points go once the surfaces are as close as they get, by Gauss-Newton steps."""
        sources, targets, _ = found.links.take(slice(None, None, len(found.links.sources) // MATCH_SAMPLE + 1))
        moved, ends = found.expected[np.r_[self.sample, sources]], self.targets[targets]
        free = np.r_[[True] * 3, [self.model.turns] * 3, self.model.scales]
        whole = np.eye(4)
        for step in range(STEPS):
            points, normals, heights = self._heights(moved[: len(self.sample)])
            if len(points) < FEW:
                break
            error, matched = ERROR * max(1, FIRST_WIDENING * NARROWING**step), moved[len(self.sample) :]
            pull = MATCH_WEIGHT * _weights(np.square(ends - matched).sum(axis=1), found.noise)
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
        return found.expected @ whole[:3, :3] + whole[3, :3]

    def closeness(self, found: Hypothesis) -> float:
        """The share of the source points near the target's surface that lie on it, in the two directions with least.

        Floor lies on floor under many wrong poses, so each principal direction of the normals is counted on its own.
        """
        _, normals, heights = self._heights(found.expected[self.sample])
        contact = np.exp(-np.square(heights / max(LEAST_THICKNESS, THICKNESS_OF_BOTH * self.widths[0])) / 2)
        facing = np.square(normals @ np.linalg.eigh(normals.T @ normals)[1])
        return float(np.sort(contact @ facing / (facing.sum(axis=0) + FEW / 3 + FLAT * len(facing)))[:2].mean())

    def _heights(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Those of the points that lie over the surface, its normals there, and its distance along them."""
        distances, nearest = (column[:, 0] for column in self.tree.query(points, 1))
        normals = self.normals[nearest]
        heights = np.einsum("ij,ij->i", self.targets[nearest] - points, normals)
        over = (distances < NEAR) & (distances**2 - heights**2 < BESIDE**2)
        return points[over], normals[over], heights[over]


def _weights(squares: Floats, error: float) -> Floats:
    return 1 / (error * (1 + squares / (2 * error) ** 2)) ** 2
