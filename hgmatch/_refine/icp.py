"""Point-to-plane ICP, which refines the pose of a scan and tests it.

Two scans share no points, and their descriptors match a little way off, often all to one side. The surfaces fix the
pose better (Chen and Medioni, 1992), and test it: under a wrong pose they cross, where under the right one they merge.
"""

from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from .._core.inference.hypothesis import Hypothesis
from .._inputs.scene import Scene
from .._support.types import Floats, Ints, Mask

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
DAMPING = 1e-5  # Tolerance: of the mean curvature of the cost, so that each step has a solution
FLAT = 0.015  # Prior: the variance of the normals of a noisy plane, which merges with any other
FEW = 10.0  # Prior: points that count as misses, so that a tiny overlap proves little


class Surfaces:
    """The target as a surface with normals. Lengths are in spacings, of which one is ``gap`` in the scene's frame."""

    def __init__(self, scene: Scene, gap: float) -> None:
        self.scene, self.gap = scene, gap
        self.model = scene.settings.model
        self.targets = scene.target.xy / gap
        self.sample = np.arange(0, len(scene.source), len(scene.source) // SAMPLE + 1)
        variances, axes = local_axes(self.targets, scene.target.tree.neighbours(AROUND, scene.settings.n_threads)[1])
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
        linear = motion[:3, :3].T
        rotation = found.rotation @ linear / np.cbrt(np.linalg.det(linear))
        return found.predicted @ linear + self.gap * motion[:3, 3], rotation

    def _closest(self, found: Hypothesis) -> Floats:
        """The further motion, (4, 4), that minimises (D22), by Gauss-Newton steps."""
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
            # A match is three point-to-plane terms, one along each axis.
            points, gaps = np.r_[points, np.repeat(matched, 3, axis=0)], np.r_[heights, (ends - matched).ravel()]
            normals = np.r_[normals, np.tile(np.eye(3), (len(ends), 1))]
            update, length = point_to_plane_step(points, normals, gaps, weights, free, DAMPING)
            moved, whole = moved @ update[:3, :3].T + update[:3, 3], update @ whole
            if step and length < STILL:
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


def point_to_plane_step(
    points: Floats, normals: Floats, gaps: Floats, weights: Floats, free: Mask, damping: float
) -> tuple[Floats, float]:
    """The Gauss-Newton step, (4, 4), that closes the ``gaps`` of (n, 3) points along their normals; and its length.

    ``free``, (7,), marks the unknowns among a translation, a rotation vector and a log scale. The last two are taken
    times the points' radius, so that all are lengths. ``damping`` is a share of the mean curvature of the cost.
    """
    centre = points.mean(axis=0)
    radius = np.sqrt(np.square(points - centre).sum(axis=1).mean())
    arms = (points - centre) / radius
    slopes = np.c_[normals, np.cross(arms, normals), np.einsum("ij,ij->i", arms, normals)][:, free]
    weighted, change, update = slopes.T * weights, np.zeros(7), np.eye(4)
    curvature = weighted @ slopes
    curvature += damping * curvature.diagonal().mean() * np.eye(len(curvature))
    change[free] = np.linalg.solve(curvature, weighted @ gaps)
    update[:3, :3] = np.exp(change[6] / radius) * Rotation.from_rotvec(change[3:6] / radius).as_matrix()
    update[:3, 3] = centre + change[:3] - update[:3, :3] @ centre
    return update, float(np.linalg.norm(change))


def local_axes(points: Floats, neighbours: Ints) -> tuple[Floats, Floats]:
    """The ascending variances, (n, 3), and the axes, as columns, of each row of ``neighbours``, the normal first."""
    around = points.take(neighbours, axis=0)
    around -= around.mean(axis=1, keepdims=True)
    return np.linalg.eigh(around.swapaxes(1, 2) @ around / around.shape[1])


def robust_weights(squares: Floats, error: float) -> Floats:
    """Geman and McClure's weights for residuals with these squared lengths."""
    return 1 / (error * (1 + squares / (2 * error) ** 2)) ** 2
