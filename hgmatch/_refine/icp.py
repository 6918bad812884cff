"""Point-to-plane ICP, which refines the pose of a scan and tests it.

Two scans share no points, and their descriptors match a little way off, often all to one side. The surfaces fix the
pose better (Chen and Medioni, 1992), and test it: under a wrong pose they cross, where under the right one they merge.
"""

from typing import Self

import numpy as np

from .._core.inference.hypothesis import Hypothesis
from .._inputs.scene import Scene
from .._support.types import Floats

AROUND = 10  # Budget: points that give a normal
THIN = 0.45  # Prior: of its narrower width; a neighbourhood this thick is a volume, as random points give 0.6
SAMPLE, MATCH_SAMPLE = 500, 50  # Budget: source points, and matches
NEAR = 3.0  # Tolerance: spacings from the nearest target point, beyond which a point is not over the surface
BESIDE = 0.8  # Tolerance: the same along the surface, beyond which the surface has ended
STEPS = 12  # Budget: Gauss-Newton steps
ERROR = 0.2  # Prior: spacings between two scans of one surface
FIRST_WIDENING, NARROWING = 3.0, 0.8  # Budget: the error starts so much wider, and shrinks by this factor a step
MATCH_WEIGHT = 0.1  # Prior: descriptors err together, so they only keep the surfaces from sliding along each other
LEAST_THICKNESS = 0.15  # Prior: spacings within which two surfaces touch, however smooth they are
THICKNESS_OF_BOTH = 1.4  # Prior: two equally noisy surfaces differ by the square root of 2 times the noise of one
STILL = 0.01  # Tolerance: spacings; a step this small is the last
FLAT = 0.015  # Prior: the variance of the normals of a noisy plane, which merges with any other
FEW = 10.0  # Prior: points that count as misses, so that a tiny overlap proves little


class Surfaces:
    """The target as a surface with normals. Lengths are in spacings, of which one is ``gap`` in the scene's frame."""

    def __init__(self, scene: Scene, gap: float) -> None:
        self.scene, self.gap = scene, gap
        self.model = scene.settings.model
        self.targets = scene.target.xy / gap
        self.sample = np.arange(0, len(scene.source), len(scene.source) // SAMPLE + 1)
        around = self.targets[scene.target.tree.neighbours(AROUND, scene.settings.n_threads)[1]]
        around -= around.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(around.swapaxes(1, 2) @ around / around.shape[1])
        self.normals = axes[:, :, 0]
        self.widths = np.sqrt(np.median(variances, axis=0).clip(0))  # of a typical neighbourhood, ascending

    @classmethod
    def of(cls, scene: Scene, gap: float) -> Self | None:
        """None unless the target is a surface in space, and the model keeps shapes."""
        if scene.target.xy.shape[1] != 3 or scene.settings.model.stretches or len(scene.target) < AROUND**2:
            return None
        surfaces = cls(scene, gap)
        return surfaces if surfaces.widths[0] < THIN * surfaces.widths[1] else None

    def merge(self, found: Hypothesis) -> tuple[Floats, Floats]:
        """Refine a pose by ICP. Returns the moved source points, (n, 3), and the rotation, (3, 3)."""
        motion = self._closest(found)
        rotation = found.rotation @ motion[:3, :3] / np.cbrt(np.linalg.det(motion))
        return found.predicted @ motion[:3, :3] + self.gap * motion[3, :3], rotation

    def _closest(self, found: Hypothesis) -> Floats:
        """The further motion, (4, 4) on homogeneous rows, that minimises (D22), by Gauss-Newton steps."""
        sources, targets, _ = found.links.take(slice(None, None, len(found.likelihoods) // MATCH_SAMPLE + 1))
        moved, ends = found.predicted[np.r_[self.sample, sources]] / self.gap, self.targets[targets]
        free = np.r_[[True] * 3, [self.model.rotates] * 3, self.model.scales]
        whole = np.eye(4)
        for step in range(STEPS):
            points, normals, heights = self._heights(moved[: len(self.sample)])
            if len(points) < FEW:
                break
            error = ERROR * max(1, FIRST_WIDENING * NARROWING**step)
            matched = moved[len(self.sample) :]
            match_weights = MATCH_WEIGHT * robust_weights(np.square(ends - matched).sum(axis=1), found.noise / self.gap)
            weights = np.r_[robust_weights(heights**2, error), np.repeat(match_weights, 3)]
            centre = points.mean(axis=0)
            # A match is three point-to-plane terms, one along each axis.
            arms = np.r_[points, np.repeat(matched, 3, axis=0)] - centre
            normals = np.r_[normals, np.tile(np.eye(3), (len(ends), 1))]
            slopes = np.c_[normals, np.cross(arms, normals), np.einsum("ij,ij->i", arms, normals)][:, free]
            change = np.zeros(7)  # translation, rotation vector and log scale
            weighted = slopes.T * weights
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
        """The contact (D23): the share of the moved source points near the target's surface that lie on it.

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


def robust_weights(squares: Floats, error: float) -> Floats:
    """Geman and McClure's weights for residuals with these squared lengths."""
    return 1 / (error * (1 + squares / (2 * error) ** 2)) ** 2
