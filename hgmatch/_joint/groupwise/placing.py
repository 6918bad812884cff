"""Place one set on an atlas: fit its pose and its bend, and pair its points with objects, in turn."""

from typing import NamedTuple

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints, Mask
from ..clouds import Cloud
from ..field import LEVEL_WEIGHT, Sample, log_density, squared, trust
from ..links import LEAST_MATCHES
from ..pairing import Pairing, pair_off
from ..poses import Footprint, fit_pose
from .atlas import Atlas

NEIGHBOURS = 32  # matches that predict the bend at an object
MAX_STEPS = 10  # most placings need two or three
MARGIN = 0.3  # gaps: a set's ground reaches so far beyond its outermost points
SUPPLENESS_DOUBT = 0.5  # the standard deviation of the log of a set's bends about the usual
ODD = 12.0  # log odds against a set whose rates are unlike the others'; a poor start must not pass for one
QUIET = 0.02  # the share of pairs that may still change in the last step


class Placing(NamedTuple):
    """A set in the frame of the consensus, point by point."""

    labels: Ints  # -1 for a point that is no known object
    probability: Floats  # of that label, if the placing is broadly right
    placed: Floats
    bends: Floats  # what was taken from the stiffly moved point to place it
    leanings: Floats  # from the point to the mean of those that may be its object
    weights: Floats  # of the point in its object's mean
    errors: Floats  # squared, per coordinate, in units of a usual object's variance; NaN without a label
    sample: Sample  # what the pose has left unexplained
    scores: Floats  # on the modes
    gap: float
    evidence: float  # log odds against points at random

    @classmethod
    def first(cls, xy: Floats, sample: Sample, gap: float) -> "Placing":
        """With no objects to be placed on."""
        ones = np.ones(len(xy))
        return cls(
            np.full(len(xy), -1), 0 * ones, xy, 0 * xy, 0 * xy, ones, np.nan * ones, sample, np.zeros(0), gap, 0.0
        )


def place(
    atlas: Atlas, cloud: Cloud, points: Ints, labels: Ints, settings: Settings, heat: float = 1
) -> Placing | None:
    """Start from some points with their labels. None if too few pairs are left.

    ``heat`` is a factor on the variances in pairing, which lets doubtful pairs come loose.
    """
    objects = np.minimum(np.searchsorted(atlas.labels, labels), len(atlas.labels) - 1)
    known = atlas.labels[objects] == labels
    fit = _Fit(atlas, cloud, settings, objects[known], points[known])
    for _ in range(MAX_STEPS):
        if len(fit.points) < LEAST_MATCHES or not fit.move():
            return None
        if len(fit.scores):
            fit.score()
            fit.move()
        fit.predict()
        if not fit.pair(heat):
            break
    return fit.placing() if len(fit.points) >= LEAST_MATCHES else None


class _Fit:
    def __init__(self, atlas: Atlas, cloud: Cloud, settings: Settings, objects: Ints, points: Ints) -> None:
        self.atlas, self.cloud, self.settings, self.objects, self.points = atlas, cloud, settings, objects, points
        self.variation, self.d = atlas.habits.variation, cloud.xy.shape[1]
        self.may_bend_more = True  # or less; until a change has not helped
        self.level = 1.0  # the variance of this set's noise, in units of the usual
        self.weights = np.ones(len(points))
        self.pairing: Pairing | None = None
        self.expected, self.strays, self.oddity = atlas.expected, atlas.habits.strays, 0.0
        self.scores = np.zeros(len(atlas.habits.modes))
        self.positions, self.doubts = atlas.shape.at(self.scores)
        self.bends = np.zeros_like(self.positions)

    def move(self) -> bool:
        """Bring the points stiffly into the atlas's frame, unless the pose sends some to infinity."""
        pose = fit_pose(self.positions[self.objects], self.cloud.xy[self.points], self.settings)
        self.moved, self.slack = pose.undo(self.cloud.xy), 1 + pose.leverage(self.positions, len(self.points))
        if not (np.isfinite(self.moved).all() and np.ptp(self.moved, axis=0).any()):
            return False
        self.centre = self.moved.mean(axis=0)
        self.radius = np.sqrt(squared(self.moved - self.centre).mean())
        self.places = (self.positions - self.centre) / self.radius
        self.gaps = self.cloud.gaps * self.radius / np.sqrt(self.cloud.xy.var(axis=0).sum())
        return True

    def score(self) -> None:
        """Take the objects to where the modes put them in this set."""
        shape, objects, noise = self.atlas.shape, self.objects, self.variation.noise
        offsets = self.moved[self.points] - (self.atlas.positions + self.bends)[objects]
        normal, right = shape.pulls(objects, offsets, self.weights / self._doubts()[objects], noise)
        covariance = np.linalg.inv(normal.sum(axis=0) + np.eye(len(self.scores)))
        self.scores, loadings = covariance @ right.sum(axis=0), shape.terms[:, 1:] / noise
        self.positions, self.doubts = shape.at(self.scores)
        self.doubts += (covariance @ loadings * loadings).sum(axis=(1, 2)) / self.d

    def predict(self) -> None:
        """Where each object should be, judged by the others, and how exact this set is."""
        objects, noise = self.objects, self.variation.noise**2
        seen, scatter = self.pairing.blend(self.moved) if self.pairing else (self.moved[self.points], 0)
        doubts = (self._doubts()[objects] + scatter / noise) / self.weights
        self.sample = Sample(self.places[objects], seen - self.positions[objects], doubts)
        own = np.full(len(self.places), -1)
        own[objects] = np.arange(len(objects))
        self.bends, self.unsure = self.sample.predict(self.variation, self.places, NEIGHBOURS, own)
        if not self.variation.is_flat and self.may_bend_more:
            self._choose_suppleness(own)
        squares, before = self._squares(), self._variances()[objects] / self.level
        for _ in range(3):
            errors = squares / before
            total = trust(errors / self.level, self.d, self.variation.tail) @ errors
            self.level = (LEVEL_WEIGHT + total) / (LEVEL_WEIGHT + self.d * len(errors))

    def _choose_suppleness(self, own: Ints) -> None:
        """Try a field twice as strong, or half: some sets are bent more than others."""

        def fitness() -> float:
            fit = log_density(self._squares(), self._variances()[self.objects], self.d, self.variation.tail)
            return fit @ np.minimum(self.weights, 1) - np.log(
                self.variation.bend / self.atlas.habits.variation.bend
            ) ** 2 / (2 * SUPPLENESS_DOUBT**2)

        before, top = (self.variation, self.bends, self.unsure), fitness()
        for factor in 2, 0.5:
            self.variation = before[0].scaled(factor)
            self.bends, self.unsure = self.sample.predict(self.variation, self.places, NEIGHBOURS, own)
            if fitness() > top:
                return
        self.variation, self.bends, self.unsure = before
        self.may_bend_more = False

    def pair(self, heat: float) -> bool:
        """Whether the pairs have changed."""
        if self.pairing is None:
            self.covered: Mask = self.atlas.covers(self.moved - self._bends_at_points())
        predicted, variances, tail = self.positions + self.bends, self._variances(), self.variation.tail
        if self.pairing is not None:
            self._count(predicted)
        self.covered[self.points] = True
        strays = self.covered * np.log(self.strays) - self.d * np.log(self.gaps)
        found = pair_off(self.expected, predicted, variances * heat, tail, self.cloud, PointTree(self.moved), strays)
        before, after = np.full((2, len(self.cloud)), -1)
        before[self.points], after[found.points] = self.objects, found.objects
        has_changed = self.pairing is None or np.count_nonzero(before != after) > QUIET * len(found.points)
        self.pairing, self.objects, self.points = found, found.objects, found.points
        is_present = found.weights[found.objects].sum(axis=1)
        self.weights = is_present * trust(self._squares() / variances[found.objects], self.d, tail)
        return bool(has_changed)

    def _count(self, predicted: Floats) -> None:
        """A set that clearly shows fewer of the objects than usual, or more strays, is allowed its own rates."""
        rates, usual, n = self.atlas.expected.rates, self.atlas.habits.strays, len(self.points)
        self.in_view = Footprint.of(self.moved, MARGIN * np.median(self.gaps)).covers(predicted)
        self.in_view[self.objects] = self.covered[self.points] = True
        self.expected, self.strays, self.oddity = self.atlas.expected, usual, 0.0
        missed, depth = self.in_view.copy(), min(n / rates[self.in_view].sum(), 1)
        missed[self.objects] = False
        if n * np.log(depth) + np.log((1 - depth * rates[missed]) / (1 - rates[missed])).sum() > ODD:
            self.expected, self.oddity = self.expected._replace(rates=depth * rates), ODD
        share = max(1 - n / self.covered.sum(), usual)
        if self.covered.sum() * (share * np.log(share / usual) + usual - share) > ODD:
            self.strays, self.oddity = share, self.oddity + ODD

    def placing(self) -> Placing:
        atlas, objects, points, n = self.atlas, self.objects, self.points, len(self.cloud)
        assert self.pairing is not None
        variances, left = self._variances()[objects], self.moved[points] - self.positions[objects]
        sample = Sample(self.places[objects], left, self._doubts()[objects])
        bends = self._bends_at_points()
        bends[points] = self.bends[objects] + (self.unsure[objects] / variances)[:, None] * (left - self.bends[objects])
        labels, probability, errors = np.full(n, -1), np.zeros(n), np.full(n, np.nan)
        labels[points], probability[points] = atlas.labels[objects], self.pairing.probability
        errors[points] = self._squares() / variances / self.d * atlas.spreads[objects]
        leanings, weights = np.zeros_like(bends), np.full(n, 1 / self.level)
        leanings[points] = self.pairing.blend(self.moved)[0] - self.moved[points]
        weights[points] *= self.weights
        gap, evidence = float(np.median(self.gaps)), self._evidence(sample)
        return Placing(
            labels,
            probability,
            self.moved - bends,
            bends,
            leanings,
            weights,
            errors,
            sample,
            self.scores,
            gap,
            evidence,
        )

    def _evidence(self, sample: Sample) -> float:
        """That of the pairing, for the objects in view and the points on known ground, less the price of the fit."""
        assert self.pairing is not None
        variation, d, variances = self.variation, self.d, self._variances()[self.objects]
        self.in_view[self.objects] = self.covered[self.points] = True
        missed = np.log1p(-self.expected.rates[self.in_view]).sum()
        strays = self.covered.sum() * (np.log(self.strays) + 1 - self.strays)
        # The pairing has judged each match by all the others. Their joint likelihood also pays for the bend.
        rows, earlier = sample.earlier(NEIGHBOURS)
        mean, unsure = sample.krige(variation, sample.places[rows], earlier)
        vague = (variances - self.unsure[self.objects])[rows] + unsure
        joint = log_density(squared(sample.values[rows] - mean), vague, d, variation.tail)
        bend = log_density(self._squares(), variances, d, variation.tail).sum() - joint.sum()
        # A few points fit whatever they are matched to, and they were chosen among all.
        gain = max(np.mean(joint + d * np.log(self.gaps[self.points[rows]])), 0)
        pose = min(d, 3) * (np.log(len(self.cloud)) + gain)
        level = LEVEL_WEIGHT / 2 * (1 / self.level + np.log(self.level) - 1)
        return float(self.pairing.log_odds + missed + strays - bend - pose - level - self.oddity)

    def _doubts(self) -> Floats:
        return self.level * self.atlas.spreads + self.doubts

    def _variances(self) -> Floats:
        return self.unsure + self.variation.noise**2 * self._doubts() * self.slack

    def _squares(self) -> Floats:
        return squared(self.moved[self.points] - (self.positions + self.bends)[self.objects])

    def _bends_at_points(self) -> Floats:
        """The field is known over the objects' positions, which for a point takes a step to find."""
        bends = np.zeros_like(self.moved)
        for k in NEIGHBOURS // 4, NEIGHBOURS:
            bends = self.sample.predict(self.variation, (self.moved - bends - self.centre) / self.radius, k)[0]
        return bends
