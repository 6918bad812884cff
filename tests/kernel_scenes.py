"""What the kernels of the search read, built from plain arrays in frames of the test's choice."""

import numpy as np

from hgmatch._core.candidates.pair_odds import PairOdds
from hgmatch._core.inference.hypothesis import Hypothesis, Links
from hgmatch._core.spatial.geometry import Cloud, Geometry
from hgmatch._core.spatial.point_grid import PointGrid
from hgmatch._core.spatial.point_tree import PointTree

FREE = {"rotates": True, "stretches": True, "may_mirror": False, "scale": 0, "max_angle": np.pi}


def neighbours_of(xy):
    """The eight nearest others of each point, and the distances to them."""
    distances, numbers = PointTree(xy).neighbours(min(9, len(xy)))
    return numbers[:, 1:], distances[:, 1:]


def cloud_of(xy, axes=None):
    xy = np.ascontiguousarray(xy, float)
    return Cloud(xy, np.eye(xy.shape[1]) if axes is None else axes.copy(), PointTree(xy), *neighbours_of(xy))


def geometry_of(source, target, density=1.0, dims=None, odds=None, axes=(None, None), **motion):
    target = np.ascontiguousarray(target, float)
    clouds, densities = map(cloud_of, (source, target), axes), np.full(len(target), density, float)
    grid, dims = PointGrid(PointTree(target), target), dims or target.shape[1]
    return Geometry(*clouds, grid, densities, dims, odds or PairOdds(), FREE | motion)


def hypothesis_of(sources, targets, weights=1.0, *, evidence=1.0, points=None, expected=None, turn=None, **fields):
    """With these links. It covers their sources, unless ``points`` says otherwise."""
    links, d = (
        Links(sources, targets, np.full(len(sources), weights, float)),
        2 if expected is None else len(expected[0]),
    )
    points, turn = np.unique(sources) if points is None else points, np.eye(d) if turn is None else turn
    noises = fields.pop("noise", 0.1), fields.pop("relative_noise", 0.01)
    found = Hypothesis(evidence, points, 0 if expected is None else expected, 0, links, links.weights, turn, *noises)
    for name, value in fields.items():
        setattr(found, name, value)
    return found
