"""Pair the tracks with one new frame.

A track's step is predicted from its own last steps and from the flow around it. What that misses is in part shared with
its neighbours, so pairs that are clear correct the predictions of those that are not.
"""

from typing import NamedTuple

import numpy as np

from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from ..field import LEVEL_WEIGHT, Sample, Variation, first_guess, learn, squared, trust
from ..links import LEAST_MATCHES
from ..pairing import Expected, Pairing, pair_off
from ..poses import fit_pose
from .tracks import Experience, Tracks

NEIGHBOURS = 7  # per dimension: the steps that predict the flow at a place
TAILS = (3.0, 5.0, 10.0, 200.0)  # of Student's t: limbs jerk, and diffusion is normal
MAX_ROUNDS = 6  # of pairing and predicting in turn; an easy frame needs two
QUIET = 0.01  # the share of pairs that may still change in the last round


class Outcome(NamedTuple):
    pairing: Pairing
    predicted: Floats  # each track's position, judged by the other pairs
    variation: Variation
    sample: Sample  # what the cues have missed
    errors: Floats  # of the pairs: squared, per coordinate, in units of their variance
    products: Floats  # for `Experience`
    evidence: float  # log odds against points at random


class Step:
    def __init__(self, tracks: Tracks, experience: Experience, cloud: Cloud, settings: Settings, unit: float) -> None:
        self.tracks, self.experience, self.cloud, self.settings = tracks, experience, cloud, settings
        self.k = NEIGHBOURS * min(tracks.positions.shape[1], 3)
        self.centre = tracks.positions.mean(axis=0)
        self.radius = float(np.sqrt(squared(tracks.positions - self.centre).mean())) or 1.0
        self.places = (tracks.positions - self.centre) / self.radius
        flow = experience.flow.at(tracks.positions, self.k) if experience.flow else tracks.steps[:, 0]
        self.cues = np.concatenate([flow[:, None], tracks.steps], axis=1)
        self.doubts, self.levels = experience.doubts(tracks), tracks.levels(experience.calm)
        self.least_noise = cloud.least_noise if len(cloud) else 0.0
        reach = None if settings.max_shift is None else settings.max_shift / unit * (1 + tracks.gaps)
        traits = tracks.traits[:, : len(experience.likeness)]
        self.expected = Expected(
            experience.rates(tracks), tracks.kinds, traits, experience.likeness, tracks.seen_at, reach
        )

    def guess(self, products: Floats | float = 0) -> Floats:
        return self.tracks.positions + self.experience.weights(products) @ self.cues

    def follow(self) -> Outcome | None:
        """As the film has gone so far. At its start, from the nearest points."""
        if self.experience.variation:
            return self._settle(self.experience.variation, *np.zeros((2, 0), np.intp))
        distances, nearest = (column[:, 0] for column in self.cloud.tree.query(self.guess(), 1))
        order = np.argsort(distances, kind="stable")
        objects = order[np.unique(nearest[order], return_index=True)[1]]
        return self.start_from(objects, nearest[objects])

    def start_from(self, objects: Ints, points: Ints) -> Outcome | None:
        """With the variation that these pairs show."""
        if len(objects) < LEAST_MATCHES:
            return None
        sample = Sample(self.places[objects], self.cloud.xy[points] - self.guess()[objects], self.doubts[objects])
        variation = learn([sample], first_guess(sample, True, self.least_noise), self.k, self.least_noise, TAILS)
        return self._settle(variation, objects, points)

    def _settle(self, variation: Variation, objects: Ints, points: Ints) -> Outcome | None:
        cloud, d, share = self.cloud, self.cloud.xy.shape[1], self.experience.new_share
        doubts, strays = self.doubts * self.levels, np.log(share) - d * np.log(cloud.gaps)
        guess, weights, level = self.guess(), np.ones(len(objects)), 1.0
        for number in range(MAX_ROUNDS):
            sample = Sample(self.places[objects], cloud.xy[points] - guess[objects], doubts[objects] / weights)
            if self.settings.model.deforms_freely or len(objects) <= 2 * d:
                predicted, variances = self._corrected(guess, sample, objects, variation, doubts)
            else:
                predicted, variances = self._moved_as_one(objects, points)
            pairing = pair_off(self.expected, predicted, level * variances, variation.tail, cloud, cloud.tree, strays)
            before = np.full(len(guess), -1)
            before[objects] = points
            objects, points = pairing.objects, pairing.points
            if not len(objects):
                return None
            errors = squared(cloud.xy[points] - predicted[objects]) / variances[objects]
            trusted = trust(errors / level, d, variation.tail)
            weights = pairing.probability * trusted + 1e-6
            products = self._products(objects, points, weights / doubts[objects], guess)
            if number and np.mean(before[objects] != points) <= QUIET:
                break
            guess, level = self.guess(products), (LEVEL_WEIGHT + trusted @ errors) / (LEVEL_WEIGHT + d * len(errors))
        evidence = pairing.log_odds + np.log1p(-self.expected.rates).sum() + len(cloud) * (np.log(share) + 1 - share)
        sample = Sample(self.places[objects], cloud.xy[points] - guess[objects], doubts[objects])
        return Outcome(pairing, predicted, variation, sample, errors * trusted / d / level, products, float(evidence))

    def _corrected(
        self, guess: Floats, sample: Sample, objects: Ints, variation: Variation, doubts: Floats
    ) -> tuple[Floats, Floats]:
        """Each track's position and its variance, given what the other pairs show."""
        own = np.full(len(guess), -1)
        own[objects] = np.arange(len(objects))
        bends, unsure = sample.predict(variation, self.places, self.k, own)
        return guess + bends, unsure * self.levels * (1 + self.tracks.gaps) + doubts * variation.noise**2

    def _moved_as_one(self, objects: Ints, points: Ints) -> tuple[Floats, Floats]:
        """The same, if the user allows only a stiff map between frames."""
        positions, partners = self.tracks.positions, self.cloud.xy[points]
        near = np.ones(len(objects), bool)
        for _ in range(2):
            pose = fit_pose(positions[objects[near]], partners[near], self.settings)
            predicted = np.nan_to_num(pose(positions), posinf=0, neginf=0)
            squares = squared(partners - predicted[objects])
            near = squares <= 3**2 * np.median(squares)
        variance = max(squares[near].mean() / positions.shape[1], self.least_noise**2)
        return predicted, variance * (1 + positions.shape[1] * pose.leverage(positions, int(near.sum())))

    def _products(self, objects: Ints, points: Ints, weights: Floats, guess: Floats) -> Floats:
        """Each frame counts by how well it was predicted, so that one jolt does not undo what was learned."""
        xy, tracks = self.cloud.xy[points], self.tracks
        missed = np.square(xy - guess[objects]).mean() + self.least_noise**2
        columns = np.concatenate([self.cues[objects], (xy - tracks.positions[objects])[:, None]], axis=1)
        columns *= np.sqrt(weights * (tracks.gaps[objects] == 0) / missed)[:, None, None]
        flat = columns.swapaxes(0, 1).reshape(columns.shape[1], -1)
        return flat @ flat.T
