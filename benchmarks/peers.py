"""Other libraries as matchers: each takes a source and a target, and gives a target row or -1 per source row."""

import os
from functools import cache, partial
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array, eye_array, hstack
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import Delaunay, cKDTree
from scipy.spatial.distance import cdist

from common import Unavailable

os.environ["RAYON_NUM_THREADS"] = "1"  # rustcpd reads it at its first call

STAR_RADIUS = 10  # pixels within which an aligned star takes its nearest neighbour
EDGE_VARIANCE = 0.1  # of the Gaussian on edge lengths, which are at most 1


@cache
def library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise Unavailable(f"Install {name}, which is in the extra named peers.") from None


def compiled_point_drift(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """rustcpd on centred and scaled sets: affine, then deformable, then an assignment."""
    rustcpd, moved, fixed = library("rustcpd"), _standardised(source), _standardised(target)
    moved = rustcpd.register_affine(fixed, moved).points
    moved = rustcpd.register_deformable(fixed, moved, alpha=2, beta=2).points
    return _assignment(cdist(moved, fixed, "sqeuclidean"))


def coherent_point_drift(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """pycpd with its defaults on centred and scaled sets: affine, then deformable, then an assignment."""
    pycpd, moved, fixed = library("pycpd"), _standardised(source), _standardised(target)
    for registration in pycpd.AffineRegistration, pycpd.DeformableRegistration:
        moved, _ = registration(X=fixed, Y=moved).register()
    return _assignment(cdist(moved, fixed, "sqeuclidean"))


def random_walks(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """pygmtools' RRWM on Delaunay graphs with edge-length affinities, as in its tutorial on image matching."""
    pygmtools = library("pygmtools")
    (edges1, lengths1), (edges2, lengths2) = (pygmtools.utils.dense_to_sparse(_graph(p)) for p in (source, target))
    n1, n2 = np.array([len(source)]), np.array([len(target)])
    gaussian = partial(pygmtools.utils.gaussian_aff_fn, sigma=EDGE_VARIANCE)
    affinity = pygmtools.utils.build_aff_mat(
        None, lengths1, edges1, None, lengths2, edges2, n1, None, n2, None, edge_aff_fn=gaussian
    )
    return _assignment(-pygmtools.rrwm(affinity, n1, n2))


def asterisms(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """astroalign with all points as control points."""
    astroalign = library("astroalign")
    try:
        transform, _ = astroalign.find_transform(source, target, max_control_points=max(len(source), len(target)))
    except astroalign.MaxIterError:
        return np.full(len(source), -1)
    distances, nearest = cKDTree(target).query(transform(source))
    return np.where(distances <= STAR_RADIUS, nearest, -1)


def mutual_neighbours(source: np.ndarray, target: np.ndarray, max_shift: float) -> np.ndarray:
    distances, nearest = cKDTree(target).query(source)
    is_mutual = cKDTree(source).query(target)[1][nearest] == np.arange(len(source))
    return np.where(is_mutual & (distances <= max_shift), nearest, -1)


def gated_assignment(source: np.ndarray, target: np.ndarray, max_shift: float) -> np.ndarray:
    """The least sum of squared distances, where a row without a partner costs ``max_shift`` squared, as in trackpy."""
    near = cKDTree(source).sparse_distance_matrix(cKDTree(target), max_shift, output_type="ndarray")
    links = coo_array((1 + (near["v"] / max_shift) ** 2, (near["i"], near["j"])), (len(source), len(target)))
    columns = min_weight_full_bipartite_matching(hstack([links, 2 * eye_array(len(source))], "csr"))[1]
    return np.where(columns < len(target), columns, -1)


def _standardised(points: np.ndarray) -> np.ndarray:
    centred = points - points.mean(axis=0)
    return centred / np.sqrt(np.square(centred).sum(axis=1).mean())


def _graph(points: np.ndarray) -> np.ndarray:
    triangles = Delaunay(points).simplices
    joined = np.zeros((len(points),) * 2, bool)
    joined[triangles, np.roll(triangles, 1, axis=1)] = True
    lengths = cdist(points, points) * (joined | joined.T)
    return (lengths / lengths.max()).astype(np.float32)


def _assignment(costs: np.ndarray) -> np.ndarray:
    found = np.full(len(costs), -1)
    rows, columns = linear_sum_assignment(costs)
    found[rows] = columns
    return found
