"""Rate every candidate by how well the matches around it predict it, and let the sure ones predict in turn.

A candidate's odds are its prior times the density that the local motions predict at its target, over the density of
chance. No motion reaches beyond a point's nearest matches, so objects may move apart and depth may jump.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e, logit

from .._candidates.listed import Candidates
from .._core.greedy import first_come
from .._core.local_motion import Field
from .._inputs.layout import APART, nearest
from .._inputs.settings import Settings
from .._support.types import Floats, Ints, Mask
from .anchors import Anchors

NEIGHBOURS = 20  # matches that predict a point: enough for a quadratic on each side of a boundary
MAX_ROUNDS = 8  # twice what growth usually takes
SETTLED = 0.06  # the rounds end when less than this share of the anchors comes or goes
SURE = 0.8  # the confidence at which a match may predict others
NEGLIGIBLE = 1e-3  # odds

# The best of n candidates has an evidence of log n by chance; this covers the choice of its fellows. Seeds are
# sparse, so they get one lenient round in which to gather support.
DOUBT, FIRST_DOUBT = 4.0, 1.0
# In sets so small that geometry cannot vouch for a motion, descriptors do: by a third of their log odds, as they err
# together, and by this much at most.
MAX_CREDIT = 5.0
# A candidate further from its prediction than this, in spacings or in noise levels, may look right and move with its
# neighbours, but is as likely the feature next door.
TOLERANCE, TOLERANCE_IN_NOISE = 0.4, 6.0
# ORB finds one corner at many scales, so its spacing understates how far apart features are. Its patch size does not.
TOLERANCE_IN_SIZE, LARGEST_SIZE = 0.12, 15.0
LEAST_UNMATCHED = 0.05  # no descriptor makes it certain that a keypoint has a partner
PRIOR_WEIGHT = 5.0  # in matches: how firmly the ratio test's prior is held against this pair's own rates

# Keypoints' angles (radians) and sizes (logarithms) follow the motion within this, but for a share that is arbitrary.
FRAME_ERROR, ARBITRARY_FRAMES = 0.27, 0.2
CHANCE_ZOOM_ERROR = 0.8  # the sizes of unrelated keypoints differ by about an octave


class Scatter(NamedTuple):
    """How far matches stray from a local affine map, in spacings. See `Field`."""

    noise: float = 0.1
    roughness: float = 0.02
    bend: float = 0.005


# From subpixel keypoints on a plane to errors that no longer tell neighbours apart.
LEAST_SCATTER, MOST_SCATTER = Scatter(0.01, 1e-3, 1e-4), Scatter(0.4, 0.1, 0.05)
SCATTER_STEPS = Scatter(1.5, 2.5, 2.5)
SCATTER_SAMPLE = 192  # matches; they fix the scatter to well within a step


class Rating(NamedTuple):
    """Per candidate."""

    odds: Floats
    confidence: Floats

    @property
    def evidence(self) -> float:
        return float(np.log1p(self.odds).sum())


def verify(candidates: Candidates, seeds: Anchors, settings: Settings) -> Rating:
    """Rate the candidates by the seeds and then, if ``settings.refine``, by the matches that grow from them."""
    verifier, anchors = _Verifier(candidates, settings), seeds
    rating = Rating(np.zeros(len(candidates)), np.zeros(len(candidates)))
    if settings.refine and len(anchors.candidates):
        anchors = verifier.rate(anchors, FIRST_DOUBT)[1]
    for _ in range(MAX_ROUNDS if settings.refine else 1):
        if not len(before := anchors.candidates):
            break
        rating, anchors = verifier.rate(anchors, DOUBT)
        if len(np.setxor1d(before, anchors.candidates, assume_unique=True)) <= SETTLED * len(before):
            break
    return rating


class _Verifier:
    """Holds what the rounds learn about this pair: the scatter, and how often each kind of candidate is right."""

    def __init__(self, candidates: Candidates, settings: Settings) -> None:
        self.candidates, self.settings = candidates, settings
        source, target = candidates.source, candidates.target
        self.starts, self.ends = source.xy.take(candidates.sources, axis=0), target.xy.take(candidates.targets, axis=0)
        self.chance = target.density[candidates.targets] / (target.places[-1] + 1)
        self.source_cells, self.target_cells = _cells(source.xy), _cells(target.xy)
        self.kinds = np.log2(candidates.prior / candidates.prior.min()).astype(np.intp)
        self.rates = np.ones(self.kinds.max() + 1)
        self.scatter = Scatter()
        self.trust: Floats = np.zeros(len(source))  # that each point lies in a real motion
        self.ruled_out: Mask = np.zeros(len(source), bool)
        self.closest = np.zeros((len(source), 2), np.intp)
        finest = 0.0 if target.log_sizes is None else np.exp(min(target.log_sizes.min(), np.log(LARGEST_SIZE)))
        self.least_tolerance = max(TOLERANCE, TOLERANCE_IN_SIZE * finest)

    def rate(self, anchors: Anchors, doubt: float) -> tuple[Rating, Anchors]:
        """One round: the rating by these anchors, and the anchors for the next."""
        candidates, anchors = self.candidates, self._thin(anchors)
        prior = np.minimum(candidates.prior * self.rates[self.kinds], 1)
        field = self._field(anchors, prior, doubt)
        is_open, neighbours = self._open_points(anchors.candidates)
        self._fit_scatter(field, anchors.candidates, neighbours, prior)
        rated = np.flatnonzero(is_open[candidates.sources])
        blocks = np.r_[0, np.cumsum(np.diff(candidates.block_start) * is_open)].astype(np.int32)
        ends = self.ends.take(rated, axis=0)  # several times as fast as indexing, on narrow rows
        trust, density, squares, variances, maps = field.predict(
            candidates.source.xy, neighbours, blocks, ends, *self.scatter, self.settings.n_threads
        )
        self.trust = trust = np.where(is_open, trust, self.trust)

        unmatched = np.maximum(1 - trust * np.bincount(candidates.sources, prior, len(trust)), LEAST_UNMATCHED)
        odds = np.zeros(len(candidates))
        odds[rated] = prior[rated] * density / (self.chance[rated] * unmatched[candidates.sources[rated]])
        kept = np.flatnonzero(odds[rated] > NEGLIGIBLE)
        near, maps = rated[kept], maps.take(kept, axis=0)
        linked = odds[near] * self._frame_factor(near, maps)
        tolerance = max(self.least_tolerance, TOLERANCE_IN_NOISE * self.scatter.noise)
        odds[near] = linked / (1 + (squares[kept] / (tolerance**2 + variances[kept])) ** 2)
        confidence = odds.copy()
        confidence[near] = self._confidence(near, odds[near], linked - odds[near])
        self._learn(near, odds[near], linked)

        sure = np.flatnonzero(confidence[near] > SURE)
        sure = sure[np.argsort(-odds[near[sure]], kind="stable")]
        return Rating(odds, confidence), Anchors(near[sure], maps[sure])

    def _open_points(self, anchors: Ints) -> tuple[Mask, Ints]:
        """The source points to predict, and their nearest anchors.

        A point whose candidates a real motion has ruled out stays out until its two nearest anchors change.
        """
        starts, points, n_threads = self.starts[anchors], self.candidates.source.xy, self.settings.n_threads
        is_open = ~self.ruled_out
        if self.ruled_out.any():
            closest = np.sort(anchors[nearest(starts, points.compress(self.ruled_out, axis=0), 2, n_threads)])
            is_open[self.ruled_out] = (closest != self.closest[self.ruled_out]).any(axis=1)
        neighbours = np.zeros((len(points), min(NEIGHBOURS, len(anchors))), np.int32)
        neighbours[is_open] = nearest(starts, points.compress(is_open, axis=0), NEIGHBOURS, n_threads)
        self.closest[is_open] = np.sort(anchors[neighbours[is_open, :2]])
        return is_open, neighbours

    def _learn(self, near: Ints, odds: Floats, linked: Floats) -> None:
        """Note which points have no candidate near their prediction, and how often each kind of candidate is right."""
        candidates, sources, n_kinds = self.candidates, self.candidates.sources[near], len(self.rates)
        self.ruled_out = self.trust > SURE
        self.ruled_out[sources] = False
        shares = odds / (1 + np.bincount(sources, linked)[sources])
        expected = np.bincount(self.kinds, candidates.prior * self.trust[candidates.sources], n_kinds)
        self.rates = (np.bincount(self.kinds[near], shares, n_kinds) + PRIOR_WEIGHT) / (expected + PRIOR_WEIGHT)

    def _thin(self, anchors: Anchors) -> Anchors:
        """One anchor for each feature: copies of it are no further evidence."""
        rows = self.source_cells[self.candidates.sources[anchors.candidates]]
        columns = self.target_cells[self.candidates.targets[anchors.candidates]]
        keep = first_come(rows, columns, len(self.source_cells), len(self.target_cells))
        return Anchors(anchors.candidates[keep], anchors.maps[keep])

    def _field(self, anchors: Anchors, prior: Floats, doubt: float) -> Field:
        chosen, (n, d) = anchors.candidates, self.candidates.source.xy.shape
        credit = np.clip(logit(self.candidates.prior[chosen]) / 3, 0, MAX_CREDIT) * min(1, (d + 3) / n) ** 2
        return Field(
            self.starts[chosen],
            self.ends[chosen],
            anchors.maps,
            self.chance[chosen] / prior[chosen],
            credit,
            APART,
            np.log(len(self.candidates)) + doubt,
            self.settings.allow_reflection,
        )

    def _fit_scatter(self, field: Field, anchors: Ints, neighbours: Ints, prior: Floats) -> None:
        """Climb to the scatter under which the anchors best predict each other, one coordinate at a time."""
        sample = anchors[:: len(anchors) // SCATTER_SAMPLE + 1]
        starts, ends, chance = self.starts[sample], self.ends[sample], self.chance[sample] / prior[sample]
        neighbours, blocks = neighbours[self.candidates.sources[sample]], np.arange(len(sample) + 1, dtype=np.int32)

        def likelihood(scatter: Scatter) -> float:
            density = field.predict(starts, neighbours, blocks, ends, *scatter, self.settings.n_threads)[1]
            return float(np.log(density + chance).sum())

        best = likelihood(self.scatter)
        for name, step, low, high in zip(Scatter._fields, SCATTER_STEPS, LEAST_SCATTER, MOST_SCATTER, strict=True):
            before = self.scatter
            for factor in 1 / step, step:
                while low <= (value := getattr(self.scatter, name) * factor) <= high:
                    trial = self.scatter._replace(**{name: value})
                    if (found := likelihood(trial)) <= best:
                        break
                    best, self.scatter = found, trial
                if self.scatter != before:
                    break

    def _frame_factor(self, chosen: Ints, maps: Floats) -> Floats:
        """How much likelier the keypoints' angles and sizes are under these maps than by chance."""
        turns, zooms, ratios = self.candidates.turns, self.candidates.zooms, []
        (a, b), (c, d) = maps[:, :2, :2].transpose(1, 2, 0)
        if turns is not None:
            error = turns[chosen] - np.arctan2(c - b, a + d)
            ratios.append(np.exp((np.cos(error) - 1) / FRAME_ERROR**2) / i0e(FRAME_ERROR**-2))
        if zooms is not None:
            error = zooms[chosen] - np.log(np.abs(a * d - b * c) + 1e-30) / 2
            ratios.append(np.exp(-np.square(error / FRAME_ERROR) / 2) * CHANCE_ZOOM_ERROR / FRAME_ERROR)
        return np.prod([ARBITRARY_FRAMES + (1 - ARBITRARY_FRAMES) * ratio for ratio in ratios], axis=0)

    def _confidence(self, chosen: Ints, odds: Floats, missed: Floats) -> Floats:
        """The probability that each target is at the right place. Candidates at that same place are no rivals."""
        sources, ends = self.candidates.sources[chosen], self.ends.take(chosen, axis=0)
        same_place = max(APART, 3 * self.scatter.noise) ** 2
        rivals = np.zeros(len(chosen))
        left = np.arange(len(chosen))
        for gap in range(1, len(chosen)):
            left = left[left + gap < len(chosen)]
            left = left[sources[left] == sources[left + gap]]
            if not len(left):
                break
            apart = left[np.square(ends.take(left, axis=0) - ends.take(left + gap, axis=0)).sum(axis=1) > same_place]
            rivals[apart] += odds[apart + gap]
            rivals[apart + gap] += odds[apart]
        return odds / (1 + odds + missed + rivals)


def _cells(xy: Floats) -> Ints:
    """Number the cells of a fine grid, and give each point that of its own."""
    cells = np.floor(xy / (2 * APART))
    order = np.lexsort(cells.T)
    numbers = np.empty(len(xy), np.int32)
    numbers[order] = np.r_[0, np.cumsum(np.diff(cells[order], axis=0).any(axis=1))]
    return numbers
