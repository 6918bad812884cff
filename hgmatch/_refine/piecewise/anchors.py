"""From the solver's answer to the matches that verification starts from, each with a local linear map."""

from typing import NamedTuple

import numpy as np

from ..._candidates.putative import Candidates
from ..._support.types import Floats, Ints, Mask
from ..._tensor.putative import least_cosine

FLATTEST = 0.3  # Tolerance: the sine of a triangle's widest angle, below which it does not fix a map


class Anchors(NamedTuple):
    """Matches that predict their neighbours, the surest first."""

    candidates: Ints  # (n,)
    maps: Floats  # (n, d, d), the Jacobian of the motion at each, acting on columns

    def take(self, which: Ints | Mask) -> "Anchors":
        return Anchors(self.candidates[which], self.maps[which])

    def followed_by(self, others: "Anchors") -> "Anchors":
        return Anchors(np.r_[self.candidates, others.candidates], np.concatenate([self.maps, others.maps]))

    def thinned(self, candidates: Candidates) -> "Anchors":
        """One anchor for each feature: copies of it are no further evidence."""
        return self.take(candidates.one_per_feature(self.candidates))


def seed(
    candidates: Candidates, triples: Ints, values: Floats, picked: Mask, handedness: int, max_rotation: float | None
) -> Anchors:
    """The picked candidates that form triangles with each other, each with the linear map of its best triangle.

    ``triples``, (k, 3), and ``values``, (k,), are the tensor, and ``picked`` marks the solver's matches.
    A triangle in space does not show whether it is mirrored, so there ``handedness`` is the sign of the maps.
    """
    whole = np.flatnonzero(picked[triples[:, 0]] & picked[triples[:, 1]] & picked[triples[:, 2]])
    triples, values = triples[whole], values[whole]
    support = np.bincount(triples.ravel(), np.repeat(values, 3), len(candidates))
    source, target = candidates.starts, candidates.ends
    corners = np.ascontiguousarray(triples.T)
    area, sine = _spread(source, corners)
    sine_after = _spread(target, corners)[1]
    # Large triangles fix a map best, and well supported corners are the likeliest to be right.
    merit = values * np.sqrt(area) * support[corners].min(axis=0) * (np.minimum(sine, sine_after) > FLATTEST)
    best, triangle = np.zeros(len(candidates)), np.full(len(candidates), -1)
    for corner in corners:
        np.maximum.at(best, corner, merit)
    for corner in corners:
        wins = np.flatnonzero((merit == best[corner]) & (merit > 0))
        triangle[corner[wins]] = wins
    seeds = np.flatnonzero(triangle >= 0)
    seeds = seeds[np.argsort(-support[seeds], kind="stable")]
    chosen = triples[triangle[seeds]]
    maps = _axes(target[chosen], handedness) @ np.linalg.inv(_axes(source[chosen], 1))
    return Anchors(seeds, maps).take(is_upright(maps, max_rotation)).thinned(candidates)


def is_upright(maps: Floats, max_rotation: float | None) -> Mask:
    """Which of (n, d, d) linear maps rotate by at most ``max_rotation`` degrees, with some slack."""
    return np.ones(len(maps), bool) if max_rotation is None else _rotation_cosine(maps) >= least_cosine(max_rotation)


def _spread(xy: Floats, corners: Ints) -> tuple[Floats, Floats]:
    """Twice the area of each triangle, and the sine of the angle at its first corner."""
    first, second, third = (xy.take(corner, axis=0) for corner in corners)
    u, v = second - first, third - first
    uu, vv, uv = (np.einsum("ij,ij->i", a, b) for a, b in ((u, u), (v, v), (u, v)))
    area = np.sqrt(np.maximum(uu * vv - uv * uv, 0))
    return area, area / np.sqrt(uu * vv)


def _axes(triangles: Floats, handedness: int) -> Floats:
    """Two sides as columns and, in space, a normal that scales as they do."""
    sides = triangles[:, 1:] - triangles[:, :1]
    if triangles.shape[2] == 3:
        normals = np.cross(sides[:, :1], sides[:, 1:])
        sides = np.hstack([sides, handedness * normals / np.sqrt(np.linalg.norm(normals, axis=2, keepdims=True))])
    return sides.transpose(0, 2, 1)


def _rotation_cosine(maps: Floats) -> Floats:
    """The cosine of the rotation nearest to each map. A reflection is first flipped along its best axis."""
    left, _, right = np.linalg.svd(maps)
    diagonal = np.einsum("nij,nji->ni", left, right)
    trace = diagonal.sum(axis=1) - 2 * diagonal.min(axis=1) * (np.linalg.det(maps) < 0)
    return (trace - (maps.shape[1] - 2)) / 2
