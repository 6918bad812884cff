"""What the kernels of the search read, built from plain arrays in frames of the test's choice."""

import numpy as np

from hgmatch._candidates.odds import set_scene
from hgmatch._core.candidates.pair_odds import PairOdds
from hgmatch._core.inference.hypothesis import Hypothesis, Links
from hgmatch._core.spatial.geometry import Cloud, Geometry
from hgmatch._core.spatial.point_grid import PointGrid
from hgmatch._core.spatial.point_tree import PointTree
from hgmatch._inputs.pair import pair_up, read_sides
from hgmatch._inputs.settings import Settings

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


def hypothesis_of(
    sources, targets, weights=1.0, *, log_bayes_factor=1.0, points=None, predicted=None, rotation=None, **fields
):
    """With these links. It covers their sources, unless ``points`` says otherwise."""
    links = Links(sources, targets, np.full(len(sources), weights, float))
    points = np.unique(sources) if points is None else points
    predicted = np.zeros((len(points), 2)) if predicted is None else predicted
    rotation = np.eye(len(predicted[0])) if rotation is None else rotation
    noises = fields.pop("noise", 0.1), fields.pop("relative_noise", 0.01)
    found = Hypothesis(log_bayes_factor, points, predicted, 0, links, links.weights, rotation, *noises)
    for name, value in fields.items():
        setattr(found, name, value)
    return found


def scene_of(source, target, **params):
    """The scene that `hgmatch.match` would search."""
    settings = Settings(**params)
    return set_scene(pair_up(*read_sides(source, target, settings), settings))
