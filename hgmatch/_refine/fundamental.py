"""Fit a fundamental matrix to putative matches by locally optimised RANSAC, and test whether it is determined.

Matches on one plane, or from a camera that only turned, fit a whole family of fundamental matrices. Any of them keeps
the right matches, but its lines say nothing about other candidates. So the matches off the plane are weighed alone.
"""

from typing import NamedTuple

import numpy as np

from .._candidates.putative import MOST_PRIOR, Candidates
from .._models import epipolar
from .._support.student import student
from .._support.types import Floats, Ints, Mask

POOL, LEAST_WEIGHT = 800, 0.03  # Budget: the most matches that are fitted, and the least weight of one
MINIMAL = 8  # matches in a sample of the eight-point algorithm
BATCH, MAX_BATCHES = 200, 40  # Budget: samples
MISSED = 1e-3  # Tolerance: samples are drawn until one without outliers is this unlikely to have been missed
POLISHED, POLISH_STEPS = 3, 6  # Budget: the best of a batch are refitted to all matches, in so many steps
PLANES, PLANE_STEPS = 60, 3  # Budget: samples and refits for the dominant plane
LEAST_NOISE, MOST_NOISE = 0.01, 0.2  # Prior: spacings; any more, and the lines of a wrong geometry would do as well
OFF_PLANE = 6.0  # Tolerance: noise levels from which a match shows parallax
PARALLAX_MARGIN = 10.0  # Prior: the log Bayes factor needed beyond what the best of all samples has by chance
WIDTH = 3.5  # of a uniform distribution, in standard deviations


class Lines(NamedTuple):
    """An epipolar geometry, as seen by n candidates. Lengths are in spacings."""

    squares: Floats  # (n,), each candidate's squared Sampson distance
    noise: float
    width: float  # of the target: chance spreads the distances over this
    is_determined: bool  # whether matches off the dominant plane fix the lines

    @property
    def odds(self) -> Floats:
        """How much likelier each distance is for a right match than for a wrong one."""
        return student(self.squares, self.noise**2, 1) * self.width


def find_lines(
    candidates: Candidates, weights: Floats, noise: float, is_sure: bool, rng: np.random.Generator
) -> Lines | None:
    """The epipolar geometry with the best score (D17), or None if there are too few matches to fix one.

    ``weights``, (n,), are the candidates' probabilities so far, and ``noise`` their error in spacings. ``is_sure`` says
    that local motions vouch for some of them.
    """
    order = np.flatnonzero(weights > LEAST_WEIGHT)
    order = order[np.argsort(-weights[order], kind="stable")]
    pool = order[candidates.one_per_feature(order)]
    if len(pool) <= MINIMAL:
        return None
    if weights[pool[:POOL][-1]] >= weights[pool[0]] / 2:  # more than enough are likely, so take them evenly
        pool = pool[:: len(pool) // POOL + 1]
    pool = pool[:POOL]
    ransac = _Ransac(candidates, pool, np.minimum(weights[pool], MOST_PRIOR), noise, rng)
    if is_sure:  # more noise than local motions show would let wrong patches in
        ransac.most_noise = ransac.noise
    cost = (2 if is_sure else MINIMAL - 1) * np.log(len(pool)) + PARALLAX_MARGIN
    ransac.search(0 if is_sure else cost)
    squares = ransac.size**2 * epipolar.line_errors(ransac.best, *ransac.lift(candidates.starts, candidates.ends))[0]
    return Lines(squares, ransac.noise * ransac.size, ransac.width * ransac.size, ransac.parallax_evidence() > cost)


class _Ransac:
    """The search over a pool of matches. Lengths are in units of ``size``, which conditions the linear fits."""

    def __init__(self, candidates: Candidates, pool: Ints, weights: Floats, noise: float, rng: np.random.Generator):
        starts, ends = candidates.starts[pool], candidates.ends[pool]
        self.centres = starts.mean(axis=0), ends.mean(axis=0)
        self.size = float(np.hstack([starts, ends]).std(axis=0).mean())
        self.points, self.partners = self.lift(starts, ends)
        self.weights = weights
        self.rng = rng
        self.noise = np.clip(noise, LEAST_NOISE, MOST_NOISE) / self.size
        self.width = WIDTH * float(np.sqrt(self.partners[:, :2].std(axis=0).prod()))
        blocks = candidates.source.blocks[candidates.sources[pool]]
        self.votes = np.bincount(blocks)[blocks] ** -0.5 * weights**2  # neighbours err together
        self.most_noise = MOST_NOISE / self.size
        self.best, self.score = np.eye(3), -np.inf

    def lift(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Both ends of (n, 2) matches in normalised homogeneous coordinates, (n, 3)."""
        first, second = (
            np.c_[(xy - c) / self.size, np.ones(len(xy))] for xy, c in zip((starts, ends), self.centres, strict=True)
        )
        return first, second

    def search(self, least_score: float) -> None:
        """Leave the best fundamental matrix in ``best``, and its noise in ``noise``.

        A geometry that scores below ``least_score`` is of no use, so sampling ends once any better one would have been
        found. On unrelated images that is soon.
        """
        chances = self.weights * self.votes
        peak = student(np.zeros(1), self.noise**2, 1) * self.width
        least_share = min(least_score / max(float(np.log1p(self.weights * (peak - 1)) @ self.votes), 1e-9), 1)
        record = -np.inf
        for batch in range(1, MAX_BATCHES + 1):
            matrices = epipolar.fundamental(*self._sample(chances, BATCH, MINIMAL))
            scores = self._scores(matrices, 2)
            if scores.max() > record:  # refitting costs more than a batch of samples
                record = scores.max()
                self._try(matrices, scores)
            clean = max(self._shares(self.best) @ chances / chances.sum(), least_share) ** MINIMAL
            if (1 - clean) ** (batch * BATCH) < MISSED:
                break
        self._fit_noise()
        if least_share == 1:
            return
        # Samples seldom hold two of the few matches off a dominant plane.
        plane, off = self._plane()
        if np.count_nonzero(off) >= 2:
            matrices = epipolar.from_parallax(plane, *self._sample(chances * off, 2 * BATCH, 2))
            self._try(matrices, self._scores(matrices, 2))
            self._fit_noise()

    def parallax_evidence(self) -> float:
        """The log Bayes factor (D18) of the matches off the dominant plane."""
        off = self._plane()[1]
        rates = self.weights[off] * 0.3 ** np.arange(4)[:, None]  # few of those that the plane leaves may be right
        return float((np.log1p(rates * (self._odds(self.best)[off] - 1)) @ self.votes[off]).max())

    def _sample(self, chances: Floats, count: int, size: int) -> tuple[Floats, Floats]:
        """``count`` weighted samples of ``size`` matches without replacement, by exponential keys."""
        usable = np.flatnonzero(chances > 0)
        times = self.rng.standard_exponential((count, len(usable)), np.float32) / chances[usable].astype(np.float32)
        rows = usable[np.argpartition(times, size - 1, axis=1)[:, :size]]
        return self.points[rows], self.partners[rows]

    def _odds(self, matrices: Floats, widening: float = 1.0) -> Floats:
        squares = epipolar.line_errors(matrices, self.points, self.partners)[0]
        return student(squares, (widening * self.noise) ** 2, 1) * self.width

    def _shares(self, matrices: Floats, widening: float = 1.0) -> Floats:
        """The probability that each match is right."""
        odds = self.weights * self._odds(matrices, widening)
        return odds / (odds + 1 - self.weights)

    def _scores(self, matrices: Floats, widening: float = 1.0) -> Floats:
        """The score (D17) of each matrix, with the noise multiplied by ``widening``."""
        return np.log1p(self.weights * (self._odds(matrices, widening) - 1)) @ self.votes

    def _try(self, matrices: Floats, scores: Floats) -> None:
        """Refit the best of (k, 3, 3) matrices by reweighted least squares, and keep one that beats ``best``."""
        matrices = matrices[np.argsort(-scores)[:POLISHED]]
        points, partners = (
            np.broadcast_to(side, (len(matrices), *side.shape)) for side in (self.points, self.partners)
        )
        for widening in np.geomspace(3, 1, POLISH_STEPS):
            squares, slopes = epipolar.line_errors(matrices, self.points, self.partners)
            weights = self._shares(matrices, widening) * self.votes / (1 + squares / (2 * widening * self.noise) ** 2)
            matrices = epipolar.fundamental(
                points, partners, weights / (slopes + 0.01 * slopes.mean(axis=1, keepdims=True))
            )
        if (scores := self._scores(matrices)).max() > self.score:
            self.best, self.score = matrices[np.argmax(scores)], scores.max()

    def _fit_noise(self) -> None:
        """Estimate the noise under ``best`` by EM."""
        squares = epipolar.line_errors(self.best, self.points, self.partners)[0]
        for _ in range(POLISH_STEPS):
            shares = self._shares(self.best)
            spread = shares @ (5 * squares / (4 + squares / self.noise**2))  # Student's t
            variance = (spread + MINIMAL * self.noise**2) / (max(shares.sum() - MINIMAL, 0) + MINIMAL)
            self.noise = np.clip(np.sqrt(variance), LEAST_NOISE / self.size, self.most_noise)
        self.score = float(self._scores(self.best))

    def _plane(self) -> tuple[Floats, Mask]:
        """The homography of most matches that lie on their lines, and which of all matches are off it."""
        shares, limit = self._shares(self.best) + 1e-9, (OFF_PLANE * self.noise) ** 2
        planes = epipolar.homography(*self._sample(shares, PLANES, 4))
        plane = planes[np.argmax((epipolar.plane_errors(planes, self.points, self.partners) < limit) @ shares)]
        for _ in range(PLANE_STEPS):
            if np.count_nonzero(on := epipolar.plane_errors(plane, self.points, self.partners) < limit) > 4:
                plane = epipolar.homography(self.points[on], self.partners[on])
        return plane, epipolar.plane_errors(plane, self.points, self.partners) > limit
