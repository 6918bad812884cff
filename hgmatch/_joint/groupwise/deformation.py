"""Gaussian process regression of the displacements between a consensus and one set (doc/collections.md, equation 2).

The displacement at a place x is  F(x) c + f(x) + noise.  The *features* F (d, k) are the small motions of the pose and
the modes of the shape, scaled so that their coefficients c are standard normal. Each coordinate of the smooth field f
is an independent Gaussian process. The coefficients are integrated out as in Rasmussen and Williams (2006), section
2.7, and predictions that leave one observation out follow their section 5.4.2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._core.groupwise.moments import leave_one_out
from ..._support.distances import squared_distances
from ..._support.types import Floats, Ints
from .arrays import squared

BLOCK = 256  # Budget: observations in one exact regression, whose cost grows as their cube
MAX_ENTRIES = 10**6  # Budget: of the matrix between observations and queries
JITTER = 1e-12  # Tolerance: of the diagonal; it keeps Cholesky's method sound where places coincide


class Kernel(NamedTuple):
    """The covariance  slope^2 a.b + bend^2 / (1 + |a - b|^2 / length^2)  of the field at the places a and b."""

    slope: float = 0.0  # the standard deviation of its affine part, per unit of distance
    bend: float = 0.0  # and of the rest
    length: float = 1.0

    @property
    def is_zero(self) -> bool:
        return not (self.slope or self.bend)

    def scaled(self, factor: float) -> "Kernel":
        """That of a field so many times as strong."""
        return Kernel(factor * self.slope, factor * self.bend, self.length)

    def between(self, first: Floats, second: Floats) -> Floats:
        bends = (self.bend * self.length) ** 2 / (self.length**2 + squared_distances(first, second))
        return bends + self.slope**2 * first @ second.T

    def variance(self, places: Floats) -> Floats:
        return self.slope**2 * squared(places) + self.bend**2


class Observations(NamedTuple):
    """Displacements at m places, which are measured from the middle of the set."""

    places: Floats  # (m, d)
    features: Floats  # (m, d, k)
    values: Floats  # (m, d)
    noise: Floats  # (m,) the variance of each coordinate of a value; infinite where nothing was observed

    def take(self, rows: Ints) -> "Observations":
        return Observations(*(column[rows] for column in self))


class Prediction(NamedTuple):
    """The displacement at each place without its noise, given the observations at all the other places."""

    means: Floats  # (m, d)
    covariances: Floats  # (m, d, d)


def predict_each(kernel: Kernel, data: Observations) -> Prediction:
    """Predict every place from the others. At least one must be observed."""
    m, d = data.values.shape
    is_observed = np.isfinite(data.noise)
    if _is_small(kernel, int(is_observed.sum()), m):
        return _predict_exactly(kernel, data)
    means, covariances = np.empty((m, d)), np.empty((m, d, d))
    observed = np.flatnonzero(is_observed)
    for rows, near in _blocks(data.places, data.places[observed]):
        used = np.r_[rows, np.setdiff1d(observed[near], rows)]
        block = _predict_exactly(kernel, data.take(used))
        means[rows], covariances[rows] = block.means[: len(rows)], block.covariances[: len(rows)]
    return Prediction(means, covariances)


def interpolate(kernel: Kernel, data: Observations, places: Floats, features: Floats) -> Floats:
    """The posterior mean displacement (n, d) at other places, which have these features. All noise must be finite."""
    if _is_small(kernel, len(data.places), len(places)):
        return _interpolate_exactly(kernel, data, places, features)
    means = np.empty_like(places)
    for rows, near in _blocks(places, data.places):
        means[rows] = _interpolate_exactly(kernel, data.take(near), places[rows], features[rows])
    return means


def log_density(kernel: Kernel, data: Observations) -> float:
    """The joint log density of observations of finite noise. Those of a large set count as independent blocks."""
    if kernel.is_zero:
        return _Regression(kernel, data).log_density
    return sum(_Regression(kernel, data.take(rows)).log_density for rows in _split(data.places, BLOCK))


def whitening(covariance: Floats) -> Floats:
    """The lower triangular W for which W covariance W^T is the identity."""
    matrix = np.array(covariance, order="F")
    matrix.T.reshape(-1)[:: len(matrix) + 1] *= 1 + JITTER
    factor, failed = dpotrf(matrix, lower=True, clean=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance matrix is not positive definite")
    return dtrtri(factor, lower=True, overwrite_c=True)[0]


def _is_small(kernel: Kernel, n_observed: int, n_queries: int) -> bool:
    """Whether one exact regression serves. Without a field it costs little at any size."""
    return kernel.is_zero or (n_observed <= BLOCK and n_observed * n_queries <= MAX_ENTRIES)


class _Regression:
    """The posterior, given observations of finite noise. G is their covariance under the field and the noise."""

    def __init__(self, kernel: Kernel, data: Observations) -> None:
        n, d, k = data.features.shape
        columns = np.concatenate([data.values[:, :, None], data.features], axis=2).reshape(n, -1)
        if kernel.is_zero:
            self.precisions: Floats = 1 / data.noise
            white = columns * np.sqrt(self.precisions)[:, None]
            weights = columns * self.precisions[:, None]
            log_determinant = np.log(data.noise).sum()
        else:
            self.whiten = whitening(kernel.between(data.places, data.places) + np.diag(data.noise))
            self.precisions = squared(self.whiten.T)  # the diagonal of G^-1
            white = self.whiten @ columns
            weights = self.whiten.T @ white
            log_determinant = -2 * np.log(self.whiten.diagonal()).sum()
        self.weights = weights.reshape(n, d, 1 + k)  # G^-1 times the values, and times the features
        white = white.reshape(n * d, 1 + k)
        values, features = white[:, 0], white[:, 1:]
        self.root = whitening(np.eye(k) + features.T @ features).T  # the coefficients have the covariance root root^T
        self.coefficients = self.root @ (values @ features @ self.root)
        misfit = squared(values - features @ self.coefficients) + squared(self.coefficients)
        log_determinant = d * log_determinant - 2 * np.log(self.root.diagonal()).sum()
        self.log_density = -float(misfit + log_determinant + n * d * np.log(2 * np.pi)) / 2


def _predict_exactly(kernel: Kernel, data: Observations) -> Prediction:
    m, d, k = data.features.shape
    is_observed = np.isfinite(data.noise)
    observed, others = np.flatnonzero(is_observed), np.flatnonzero(~is_observed)
    fit = _Regression(kernel, data.take(observed))
    # Of the values and of the features, what the field at the other places does not predict.
    left = np.concatenate([data.values[:, :, None], data.features], axis=2)
    variances = kernel.variance(data.places)
    left[observed] = fit.weights / fit.precisions[:, None, None]
    variances[observed] = 1 / fit.precisions
    if len(others) and not kernel.is_zero:
        across = kernel.between(data.places[others], data.places[observed])
        left[others] -= (across @ fit.weights.reshape(len(observed), -1)).reshape(-1, d, 1 + k)
        variances[others] = np.maximum(variances[others] - squared(across @ fit.whiten.T), 0)
    features = left[:, :, 1:].reshape(m * d, k)
    residuals = left[:, :, 0] - (features @ fit.coefficients).reshape(m, d)
    loadings = (features @ fit.root).reshape(m, d, k)
    residuals, covariances = leave_one_out(residuals, variances, loadings, data.noise)
    return Prediction(data.values - residuals, covariances)


def _interpolate_exactly(kernel: Kernel, data: Observations, places: Floats, features: Floats) -> Floats:
    fit = _Regression(kernel, data)
    means = features @ fit.coefficients
    if not kernel.is_zero:
        means += kernel.between(places, data.places) @ (fit.weights @ np.r_[1, -fit.coefficients])
    return means


def _blocks(queries: Floats, places: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Compact blocks of the queries' rows, each with the rows of the `BLOCK` places that are nearest to it."""
    for rows in _split(queries, BLOCK // 2):
        own = queries[rows]
        to_box = squared(places - np.clip(places, own.min(axis=0), own.max(axis=0)))
        to_centre = squared(places - own.mean(axis=0))
        yield rows, np.argpartition(np.sqrt(to_box) + np.sqrt(to_centre), min(BLOCK, len(places)) - 1)[:BLOCK]


def _split(places: Floats, size: int) -> Iterator[Ints]:
    """The rows of the leaves of a k-d tree, which hold at most ``size`` places each."""
    pending = [np.arange(len(places))]
    while pending:
        rows = pending.pop()
        if len(rows) <= size:
            yield rows
        else:
            along = places[rows, places[rows].var(axis=0).argmax()]
            pending += np.array_split(rows[np.argsort(along, kind="stable")], 2)
