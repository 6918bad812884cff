"""Move all sets of a group at once, so that the points of each label agree best. No error piles up along a chain."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..poses import generators, pose_jacobian, pose_model
from .arrays import means, squared

STEPS = 8  # Budget: of Gauss-Newton, at most; a loop that was open by a right angle needs about five
SETTLED = 0.02  # Tolerance: of the scatter within labels: a smaller move ends the steps
RIDGE = 1e-10  # Tolerance: it holds the group as a whole in place, and whatever else the labels leave free
SET_RIDGE = 1e-6  # Tolerance: it holds the motions of one set that its few shared points leave free


def adjust(placed: list[Floats], labels: list[Ints], settings: Settings) -> tuple[list[Floats], float]:
    """Each set (n, d) moved by a pose, and the sum of squared distances from the labels' means."""
    sizes = [len(own) for own in labels]
    xy, owners = np.concatenate(placed), np.repeat(np.arange(len(sizes)), sizes)
    _, objects, counts = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
    shared = np.flatnonzero(counts[objects] > 1)
    if not len(shared):
        return placed, 0.0
    objects, d = np.unique(objects[shared], return_inverse=True)[1], xy.shape[1]
    model = pose_model(settings)
    for _ in range(STEPS):
        centres = means(xy, owners)
        radii = np.sqrt(means(squared(xy - centres[owners])[:, None], owners))
        local, goals = (xy - centres[owners]) / radii[owners], means(xy[shared], objects)[objects]
        # Slopes are taken at the labels' means. At the noisy points, shrinking the sets would seem to be a gain.
        at = (goals - centres[owners[shared]]) / radii[owners[shared]]
        motions = _solve(pose_jacobian(model, at), goals - xy[shared], owners[shared], objects, len(sizes))
        maps = _exponential(np.einsum("sp,pij->sij", motions / radii, generators(model, d)))
        lifted = np.einsum("nij,nj->ni", maps[owners], np.column_stack([local, np.ones(len(xy))]))
        before, xy = xy, lifted[:, :d] / lifted[:, d:] * radii[owners] + centres[owners]
        squares = squared(xy[shared] - means(xy[shared], objects)[objects])
        if squared(xy - before).mean() <= SETTLED**2 * squares.mean():
            break
    return np.split(xy, np.cumsum(sizes)[:-1]), float(squares.sum())


def _exponential(matrices: Floats) -> Floats:
    """Cayley's approximation, which gives an exact rotation for a skew-symmetric matrix."""
    identity = np.eye(matrices.shape[1])
    return np.linalg.solve(identity - matrices / 2, identity + matrices / 2)


def _solve(slopes: Floats, errors: Floats, owners: Ints, objects: Ints, n_sets: int) -> Floats:
    """The motions of the sets that minimise the errors, if each label's mean moves freely too.

    Both kinds of unknown are whitened. Then the more numerous kind drops out: sets in a collection, labels in a mosaic.
    """
    n, d, p = slopes.shape
    normal = np.zeros((n_sets, p, p))
    np.add.at(normal, owners, np.einsum("nip,niq->npq", slopes, slopes))
    whiten = np.linalg.inv(np.linalg.cholesky(normal + SET_RIDGE * np.eye(p))).swapaxes(1, 2)
    starts = np.arange(n + 1)
    by_set = sparse.bsr_array((slopes @ whiten[owners], owners, starts), shape=(n * d, n_sets * p)).tocsr()
    shares = np.eye(d) / np.sqrt(np.bincount(objects))[objects, None, None]
    by_label = sparse.bsr_array((shares, objects, starts), shape=(n * d, (objects.max() + 1) * d)).tocsr()
    by_label.eliminate_zeros()
    coupling, gradient = (by_set.T @ by_label).tocsr(), by_set.T @ errors.ravel()

    def solve_reduced(product: sparse.sparray, right: Floats) -> Floats:
        return splu(sparse.csc_array((1 + RIDGE) * sparse.eye_array(len(right)) - product)).solve(right)

    if coupling.shape[0] <= coupling.shape[1]:
        motions = solve_reduced(coupling @ coupling.T, gradient)
    else:
        motions = (gradient + coupling @ solve_reduced(coupling.T @ coupling, coupling.T @ gradient)) / (1 + RIDGE)
    return np.einsum("spq,sq->sp", whiten, motions.reshape(n_sets, p))
