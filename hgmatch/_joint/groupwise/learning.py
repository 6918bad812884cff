"""Learn the covariance of the displacements from matched sets, by maximising their marginal likelihood.

Each set has its own factor on the whole covariance, its *level*. That has an inverse gamma prior, so a set's
displacements follow a multivariate t distribution.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..._core.spatial.point_tree import PointTree
from ..._support.types import Floats
from .arrays import radius_of, squared
from .deformation import Kernel, whitening

LEVEL_WEIGHT = 6.0  # Prior: a set's level is the usual one, with the weight of so many coordinates
LOG_WIDTH = 2.0  # Prior: the standard deviation of the log of each size about its first guess
SHORTEST, LONGEST = 2.0, 5.0  # Prior: a bend's length in point spacings, as a shorter one is noise, and in radii
SIGNIFICANT = 3.0  # Prior: log odds against modes, where a field and noise may do
NEGLIGIBLE = 0.02  # Tolerance: log odds per coordinate; a field that gains less is not worth predicting
MAX_SETS, MAX_MATCHES, MAX_PER_SET = 16, 400, 100  # Budget: to learn from; they fix each size within a tenth
MAX_EVALUATIONS = 15  # Budget: of the likelihood
MODE_WEIGHTS = np.r_[0, 2.0 ** np.arange(-3, 11)]  # Budget: the values that are tried
LEVELS = np.geomspace(1e-3, 2, 60)  # Budget: those of the usual level


class Sample(NamedTuple):
    """The displacements of one set's n matches."""

    places: Floats  # (n, d)
    values: Floats  # (n, d) to the mean of each object's likely partners
    noise: Floats  # (n,) the variance of each value, in units of the noise's
    scatter: Floats  # (n,) the variance of the likely partners about their mean, per coordinate
    pose_features: Floats  # (n, d, p)
    modes: Floats  # (n, d, k)


class Covariance(NamedTuple):
    """The fields of `Parameters` that are learned here."""

    noise: float
    kernel: Kernel
    mode_weight: float
    level: float


def learn_covariance(
    samples: Sequence[Sample], deforms: bool, least_noise: float, before: Covariance | None
) -> Covariance:
    """``deforms`` says whether there may be a field and modes. The search starts from what was learned ``before``."""
    size = min(float(np.mean([len(sample.places) for sample in samples])), MAX_PER_SET)
    chosen = np.unique(np.linspace(0, len(samples) - 1, min(int(MAX_MATCHES / size), MAX_SETS)).round().astype(int))
    samples = [_without_pose(_thinned(samples[number])) for number in chosen]
    freedom = sum(_freedom(sample) for sample in samples)
    squares = sum((squared(s.values) + s.values.shape[1] * s.scatter) @ (1 / s.noise) for s in samples)
    if before is not None and not freedom:
        return before
    noise = max(np.sqrt(squares / max(freedom, 1)), least_noise)
    samples = [sample for sample in samples if _freedom(sample) and len(sample.places) > 2]
    if not deforms or not samples:
        return Covariance(noise, Kernel(), 0.0, 1.0)
    noise, kernel = _learn_kernel(samples, noise, least_noise, before)
    return Covariance(noise, kernel, *_learn_mode_weight(samples, noise, kernel))


def _freedom(sample: Sample) -> int:
    return max(sample.values.size - sample.pose_features.shape[2], 0)


def _thinned(sample: Sample) -> Sample:
    """Half of the matches that are kept lie close together and show short bends. The rest are spread out."""
    if len(sample.places) <= MAX_PER_SET:
        return sample
    order, half = np.argsort(squared(sample.places), kind="stable"), MAX_PER_SET // 2
    rows = np.r_[order[:half], order[np.linspace(half, len(order) - 1, half).astype(int)]]
    return Sample(*(column[rows] for column in sample))


def _without_pose(sample: Sample) -> Sample:
    features = sample.pose_features.reshape(sample.values.size, -1)
    pose = np.linalg.lstsq(features, sample.values.ravel(), rcond=None)[0]
    return sample._replace(values=sample.values - sample.pose_features @ pose)


def _log_t(squares: Floats, log_determinant: Floats, size: Floats | int) -> Floats:
    """The log density of ``size`` coordinates with the level integrated out, up to a constant."""
    return -log_determinant / 2 - (LEVEL_WEIGHT + size) / 2 * np.log(LEVEL_WEIGHT + squares)


class _Likelihood:
    """Of the logs of the noise, the slope, the bend and its length. The samples are padded to one length."""

    def __init__(self, samples: Sequence[Sample], size: float) -> None:
        longest = max(len(sample.places) for sample in samples)

        def padded(name: str) -> Floats:
            result = np.zeros((len(samples), longest, *getattr(samples[0], name).shape[1:]))
            for row, sample in zip(result, samples, strict=True):
                row[: len(sample.places)] = getattr(sample, name)
            return result

        places, self.values, noise, self.scatter = map(padded, ("places", "values", "noise", "scatter"))
        self.d = places.shape[2]
        self.both = (noise[:, :, None] > 0) & (noise[:, None] > 0)
        self.noise = noise[:, :, None] * np.eye(longest)
        self.products = places @ places.swapaxes(1, 2)
        self.distances = squared(places)[:, :, None] + squared(places)[:, None] - 2 * self.products
        # The shift is integrated out under a wide prior. Fitting the rest of the pose has shrunk the values.
        self.fixed = (10 * size) ** 2 * self.both + (noise == 0)[:, :, None] * np.eye(longest)
        self.sizes = np.array([sample.values.size - self.d for sample in samples])
        self.values *= np.sqrt(self.sizes / [_freedom(sample) for sample in samples])[:, None, None]

    def __call__(self, logs: Floats) -> tuple[float, Floats]:
        """The log likelihood, and its gradient (Rasmussen and Williams, 2006, equation 5.9)."""
        noise, slope, bend, length = np.exp(2 * logs)
        falls = self.both / (1 + self.distances / length)
        terms = noise * self.noise, slope * self.products, bend * falls
        whiten = np.array([whitening(matrix) for matrix in sum(terms) + self.fixed])
        inverse = whiten.swapaxes(1, 2) @ whiten
        weights = inverse @ self.values
        squares = (weights * self.values).sum(axis=(1, 2)) + self.d * np.einsum("sii,si->s", inverse, self.scatter)
        log_determinants = -2 * self.d * np.log(np.einsum("sii->si", whiten)).sum(axis=1)
        outer = weights @ weights.swapaxes(1, 2) + self.d * (inverse * self.scatter[:, None]) @ inverse
        slopes = ((LEVEL_WEIGHT + self.sizes) / (LEVEL_WEIGHT + squares))[:, None, None] * outer - self.d * inverse
        gradient = [np.vdot(slopes, term) for term in (*terms, terms[2] * (1 - falls))]
        return float(_log_t(squares, log_determinants, self.sizes).sum()), np.array(gradient)


def _learn_kernel(
    samples: Sequence[Sample], size: float, least_noise: float, before: Covariance | None
) -> tuple[float, Kernel]:
    """The noise and the kernel. ``size`` is what the noise would be without a field."""
    places = max((sample.places for sample in samples), key=len)
    radius = max(radius_of(places), size)
    spacing = np.median(PointTree(places).query(places, 2)[0][:, 1])
    shortest = np.clip(SHORTEST * spacing, 1e-3 * radius, radius / 2)
    guess = np.log([size / 2, size / 2 / radius, size / 2, 0.7 * radius])
    lowest = np.log([max(least_noise, 1e-3 * size), 1e-3 * size / radius, 1e-3 * size, shortest])
    highest = np.log([10 * size, 10 * size / radius, 30 * size, LONGEST * radius])
    likelihood = _Likelihood(samples, size)

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(logs)
        drift = (logs - guess) / LOG_WIDTH
        return float(drift @ drift) / 2 - value, drift / LOG_WIDTH - gradient

    start = guess
    if before is not None and not before.kernel.is_zero:
        start = np.log([before.noise, *before.kernel])
    options = {"maxfun": MAX_EVALUATIONS, "gtol": 1.0}
    best = minimize(
        loss, np.clip(start, lowest, highest), jac=True, bounds=np.column_stack([lowest, highest]), options=options
    )
    drift = (best.x - guess) / LOG_WIDTH
    without_field = likelihood(np.array([np.log(size), -np.inf, -np.inf, 0]))[0]
    if drift @ drift / 2 - best.fun < without_field + NEGLIGIBLE * likelihood.sizes.sum():
        return size, Kernel()
    noise, *sizes = np.exp(best.x).tolist()
    return noise, Kernel(*sizes)


def _learn_mode_weight(samples: Sequence[Sample], noise: float, kernel: Kernel) -> tuple[float, float]:
    """The weight of the modes and the usual level. A sample's modes are other sets, so this cross-validates."""
    total = np.zeros((len(MODE_WEIGHTS), len(LEVELS)))
    for sample in samples:
        n, d, k = sample.modes.shape
        if not k:
            continue
        whiten = whitening(kernel.between(sample.places, sample.places) + np.diag(noise**2 * sample.noise))
        columns = np.concatenate([sample.values[:, :, None], sample.modes, sample.pose_features], axis=2)
        white, pose = np.split((whiten @ columns.reshape(n, -1)).reshape(n * d, -1), [1 + k], axis=1)
        pose = np.linalg.qr(pose)[0]
        white = white - pose @ (pose.T @ white)
        gram = white.T @ white
        strengths, directions = np.linalg.eigh(gram[1:, 1:])
        gains = 1 + MODE_WEIGHTS[:, None] * strengths.clip(0)
        explained = MODE_WEIGHTS * (np.square(gram[0, 1:] @ directions) / gains).sum(axis=1)
        squares = np.maximum(gram[0, 0] - explained, 0) + d * squared(whiten.T) @ sample.scatter
        log_determinants = np.log(gains).sum(axis=1)[:, None] + _freedom(sample) * np.log(LEVELS)
        total += _log_t(squares[:, None] / LEVELS, log_determinants, _freedom(sample))
    if total.max() < total[0].max() + SIGNIFICANT:
        return 0.0, 1.0
    weight, level = np.unravel_index(total.argmax(), total.shape)
    return float(MODE_WEIGHTS[weight]), float(LEVELS[level])
