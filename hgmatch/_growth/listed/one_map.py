"""Growth under one map for all listed candidates: fit the model to the matches, rate the candidates, and repeat."""

import numpy as np

from ..._candidates.listed import Candidates
from ..._inputs.point_set import standardise
from ..._inputs.settings import Settings
from ..._models.model import Matches
from ..._support.procrustes import fit_similarity
from ..._support.types import Floats, Ints
from ..hypothesis import Hypothesis, Links, Seed
from .anchors import is_upright
from .errors import student

MAX_STEPS = 12
GUIDING = 10_000  # likeliest candidates, to which the map is fitted; all are rated by it
DRIFTING, DRIFTING_STEPS = 0.5, 2  # with so many spacings of noise, further steps follow herds of near misses
SETTLED, SETTLED_NOISE = 0.05, 0.12  # growth ends when the matches and the noise change by less than these shares
LEAST_NOISE = 0.005  # spacings
REACH = 10.0  # noise levels beyond which a candidate has no chance
FITTED = 3.0  # and within which it shapes the map
NOISE_WEIGHT = 2.0  # in matches: how firmly the last estimate of the noise is held
MOST_PRIOR = 0.9
RATES = 0.3 ** np.arange(7)  # of right candidates, against what their priors promise
FAR = 1e9  # spacings: where a point on a homography's horizon goes


class OneMap:
    def __init__(self, candidates: Candidates, settings: Settings) -> None:
        self.candidates, self.settings = candidates, settings
        self.fewest = settings.model.min_matches(candidates.starts.shape[1])
        prior = np.minimum(candidates.prior, MOST_PRIOR)
        self.gains = prior / candidates.chance
        self._likeliest = self
        if len(candidates) > GUIDING:
            kept = np.sort(np.argpartition(-candidates.prior, GUIDING)[:GUIDING])
            self._likeliest = OneMap(candidates.take(kept), settings)

    def grow(self, seed: Seed) -> Hypothesis | None:
        """The seed's noise is the most that the matches may have."""
        candidates, (points, goals), noise = self._likeliest.candidates, seed[:2], seed.start.noise
        d = goals.shape[1]
        for step in range(1, MAX_STEPS + 1):
            if len(points) < self.fewest:
                return None
            expected, before = self._fit(points, goals), (len(points), noise)
            near, squares, odds = self._likeliest._rate(expected, noise)
            fitted = np.flatnonzero((squares < (FITTED * noise) ** 2) & (odds > 1))
            fitted = fitted[np.argsort(-odds[fitted])]
            fitted = fitted[candidates.one_per_feature(near[fitted])]
            points, goals = candidates.sources[near[fitted]], candidates.ends[near[fitted]]
            # Those beyond the cut, in the long tails, make up for those that the fit has drawn in.
            spare = max(len(fitted) - self.fewest, 0)
            variance = (squares[fitted].sum() / d + NOISE_WEIGHT * noise**2) / (spare + NOISE_WEIGHT)
            noise = float(np.clip(np.sqrt(variance), min(LEAST_NOISE, seed.start.noise), seed.start.noise))
            has_grown = len(points) > (1 + SETTLED) * before[0] and (noise < DRIFTING or step < DRIFTING_STEPS)
            if not has_grown and noise >= (1 - SETTLED_NOISE) * before[1]:
                break
        return self.judge(expected, noise)

    def judge(self, expected: Floats, noise: float) -> Hypothesis | None:
        """The hypothesis that the source points go to these places, unless the user has ruled it out."""
        candidates = self.candidates
        near, _, odds = self._rate(expected, noise)
        sources = candidates.sources[near]
        if np.count_nonzero(likely := odds > 1) < max(self.fewest, 2):
            return None
        points = sources[likely][:: np.count_nonzero(likely) // 100 + 1]
        turn = fit_similarity(candidates.source.xy[points], expected[points], may_mirror=True).turn
        is_mirrored = len(turn) == 2 and np.linalg.det(turn) < 0 and not self.settings.allow_reflection
        if is_mirrored or not is_upright(turn.T[None], self.settings.max_rotation)[0]:
            return None
        # Descriptors of neighbours overlap, so a block of them is little more evidence than one.
        blocks = candidates.source.blocks[sources], candidates.target.blocks[candidates.targets[near]]
        evidence = min(np.log1p(np.bincount(side, odds)).sum() for side in blocks)
        links = Links(sources, candidates.targets[near], odds / (1 + np.bincount(sources, odds)[sources]))
        everything, spread = np.arange(len(expected)), np.zeros(len(expected))
        return Hypothesis(float(evidence), everything, expected, spread, links, odds, turn, noise, noise, flex=0.0)

    def significance(self, found: Hypothesis) -> float:
        """The log odds against candidates that lie at random, having paid for the misses and for the fit."""
        candidates, model, d = self.candidates, self.settings.model, found.expected.shape[1]
        odds = np.bincount(candidates.source.cells[found.links.sources], found.likelihoods)
        promised = np.minimum(candidates.prior, MOST_PRIOR).sum()
        gain = (np.log1p(RATES[:, None] * odds[odds > 0]).sum(axis=1) - RATES * promised).max()
        n_linear = d * d if model.stretches else model.turns * d * (d - 1) // 2 + model.scales
        n_parameters = d + n_linear + 2 * bool(model.own_parameters)
        return float(gain - n_parameters * np.log1p(len(candidates.target) ** (1 / d) / found.noise))

    def _fit(self, points: Ints, goals: Floats) -> Floats:
        source = self.candidates.source
        (own, origin, unit), (partners, image, scale) = standardise(source.xy[points]), standardise(goals)
        true_scale = self.candidates.true_scale * unit / scale
        fitted = self.settings.model.fit(Matches(own, partners, self.settings.allow_reflection, true_scale))
        expected = fitted((source.xy - origin) / unit) * scale + image
        return expected if np.abs(expected).max() < FAR else np.nan_to_num(expected, nan=FAR).clip(-FAR, FAR)

    def _rate(self, expected: Floats, noise: float) -> tuple[Ints, Floats, Floats]:
        """The candidates within reach, their squared errors and their odds."""
        errors = expected.take(self.candidates.sources, axis=0)
        errors -= self.candidates.ends
        squares = np.einsum("ij,ij->i", errors, errors)
        near = np.flatnonzero(squares < (REACH * noise) ** 2)
        return near, squares[near], self.gains[near] * student(squares[near], noise**2, errors.shape[1])
