"""Rate every candidate by how well the matches around it predict it.

A candidate's odds are its prior times the density that the local motions predict at its target, over the density of
chance. No motion reaches beyond a point's nearest matches, so objects may move apart and depth may jump.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ..._candidates.putative import Candidates
from ..._core.refine.local_motion import Field
from ..._inputs.layout import APART, nearest
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints, Mask
from .anchors import Anchors

NEIGHBOURS = 20  # Budget: anchors that predict a point, enough for a quadratic on each side of a boundary
SURE = 0.8  # Prior: the confidence from which a match may predict others
NEGLIGIBLE = 1e-3  # Tolerance: odds below which a candidate is not followed up

# Budget: a point is rated again when one of this many nearest anchors comes or goes.
WATCHED_IF_DECIDED, WATCHED = 2, 6
DECIDED = 0.99  # Tolerance: the confidence from which a point is decided
FIRST_FITS = 3  # Budget: rounds in which the scatter is fitted, as long as it changes
REFIT_GROWTH = 0.3  # Budget: it is fitted again when the anchors have grown by this share

# Prior: in sets so small that geometry cannot vouch for a motion, descriptors do. They count with a third of their log
# odds, as they err together, and with this much at most.
MAX_CREDIT = 5.0
# Prior: a candidate further from its prediction than this, in spacings or in noise levels, may look right and move with
# its neighbours, but is as likely to be a neighbouring feature.
TOLERANCE, TOLERANCE_IN_NOISE = 0.4, 6.0
FINAL_TOLERANCE_IN_NOISE = 4.0  # Fitted: the same for a match that is returned, on blurred and bent images
# Prior: ORB finds one corner at many scales, so its spacing understates how far apart features are. Its patch size,
# up to so many spacings, does not.
TOLERANCE_IN_SIZE, LARGEST_SIZE = 0.12, 15.0
LEAST_UNMATCHED = 0.05  # Prior: no descriptor makes it certain that a keypoint has a partner
PRIOR_WEIGHT = 5.0  # Prior: in matches, how firmly the ratio test's prior is held against this pair's own rates


class Scatter(NamedTuple):
    """How far matches stray from a local affine map, in spacings: sigma, rho and beta of (D7)."""

    noise: float = 0.1
    roughness: float = 0.02
    bend: float = 0.005


# Prior: from subpixel keypoints on a plane to errors that no longer tell neighbours apart.
LEAST_SCATTER, MOST_SCATTER = Scatter(0.01, 1e-3, 1e-4), Scatter(0.4, 0.1, 0.05)
SCATTER_STEPS = Scatter(1.5, 2.5, 2.5)  # Tolerance: the factors by which the fit moves
SCATTER_SAMPLE = 192  # Budget: matches, which fix the scatter to well within a step


class LocalOdds:
    """The state of match propagation on one pair: each candidate's odds, the scatter, and the rates of (D13)."""

    def __init__(self, candidates: Candidates, settings: Settings) -> None:
        self.candidates, self.settings = candidates, settings
        source, target = candidates.source, candidates.target
        d = source.xy.shape[1]
        self.starts, self.ends, self.chance = candidates.starts, candidates.ends, candidates.chance
        # Candidates whose priors lie within one octave are of one kind, and share a learned factor on those priors.
        self.kinds = np.log2(candidates.prior / candidates.prior.min()).astype(np.intp)
        self.rates = np.ones(self.kinds.max() + 1)
        self.scatter = Scatter()
        self.most_scatter = MOST_SCATTER
        self.scatter_anchors = 0  # the most anchors that the scatter has been fitted to
        self.n_fits = 0
        if candidates.noise:
            self.scatter = Scatter(max(candidates.noise, LEAST_SCATTER.noise))
            self.most_scatter = MOST_SCATTER._replace(noise=max(candidates.noise, MOST_SCATTER.noise))
        finest = 0.0 if target.log_sizes is None else np.exp(min(target.log_sizes.min(), np.log(LARGEST_SIZE)))
        self.least_tolerance = max(TOLERANCE, TOLERANCE_IN_SIZE * finest)
        # Per source point.
        self.trust: Floats = np.zeros(len(source))  # that it lies in a real motion
        self.decided: Mask = np.zeros(len(source), bool)
        self.watched = np.full((len(source), 2), np.inf)  # the squared radii that hold those anchors
        self.anchors: Ints = np.empty(0, np.intp)
        # Per candidate. ``linked`` is its odds of moving with its neighbours, if only as a neighbouring feature.
        self.odds, self.linked, self.confidence = np.zeros((3, len(candidates)))
        self.squared_errors = np.zeros(len(candidates))  # expected, given the residual and its variance
        self.maps = np.zeros((len(candidates), d, d))

    def update(self, anchors: Anchors, doubt: float, *, is_final: bool = True) -> Anchors:
        """One round: rate the candidates by these anchors (D11, D12), and return the anchors of the next round.

        A motion needs a log Bayes factor ``doubt`` above what chance gives (D8). Unless ``is_final``, the points that
        have any odds are rated again in the next round, whether or not their anchors change.
        """
        candidates = self.candidates
        prior = np.minimum(candidates.prior * self.rates[self.kinds], 1)
        field = self._field(anchors, prior, doubt)
        self._refit_scatter(field, anchors.candidates, prior)
        is_open, neighbours = self._reopen_points(anchors.candidates)
        rated = np.flatnonzero(is_open[candidates.sources])
        blocks = np.r_[0, np.cumsum(np.diff(candidates.block_start) * is_open)].astype(np.int32)
        ends = self.ends.take(rated, axis=0)  # several times as fast as indexing, on narrow rows
        trust, density, squares, variances, maps = field.predict(
            candidates.source.xy, neighbours, blocks, ends, *self.scatter, self.settings.n_threads
        )
        self.trust = trust = np.where(is_open, trust, self.trust)

        unmatched = np.maximum(1 - trust * np.bincount(candidates.sources, prior, len(trust)), LEAST_UNMATCHED)
        odds = prior[rated] * density / (self.chance[rated] * unmatched[candidates.sources[rated]])
        self.odds[rated] = self.linked[rated] = self.confidence[rated] = odds

        # Only the few candidates near their predictions need the remaining factors.
        kept = np.flatnonzero(odds > NEGLIGIBLE)
        near = rated[kept]
        self.maps[near] = maps = maps.take(kept, axis=0)
        self.linked[near] = linked = odds[kept] * candidates.frame_odds(near, maps)
        tolerance = max(self.least_tolerance, TOLERANCE_IN_NOISE * self.scatter.noise)
        self.odds[near] = odds = linked / (1 + (squares[kept] / (tolerance**2 + variances[kept])) ** 2)
        self.squared_errors[near] = squares[kept] + self.starts.shape[1] * variances[kept]
        same_place = max(APART, 3 * self.scatter.noise)
        self.confidence[near] = odds / (1 + linked + candidates.rival_odds(near, odds, same_place))

        self._learn(is_final)
        sure = np.flatnonzero(self.confidence > SURE)
        sure = sure[np.argsort(-self.odds[sure], kind="stable")]
        return Anchors(sure, self.maps[sure]).thinned(candidates)

    def final_confidence(self) -> Floats:
        """The confidence, (D12), `without_near_misses`. Those still show the motion, so this is for the end."""
        tolerance = max(self.least_tolerance, FINAL_TOLERANCE_IN_NOISE * self.scatter.noise)
        return without_near_misses(self.candidates, self.confidence, self.squared_errors / tolerance**2)

    def odds_per_point(self) -> Floats:
        """The odds that each source keypoint moves with its neighbours to any of its candidates."""
        return np.bincount(self.candidates.sources, self.linked, len(self.trust)).astype(float, copy=False)

    def _refit_scatter(self, field: Field, anchors: Ints, prior: Floats) -> None:
        """Fit the scatter if it may have changed. If it has, all points with any odds must be rated again."""
        if self.n_fits >= FIRST_FITS and len(anchors) <= (1 + REFIT_GROWTH) * self.scatter_anchors:
            return
        before = self.scatter
        self.scatter_anchors = max(self.scatter_anchors, len(anchors))
        self._fit_scatter(field, anchors, prior)
        if self.scatter == before:
            self.n_fits += FIRST_FITS
        else:
            self.n_fits += 1
            self.watched[self.odds_per_point() > NEGLIGIBLE] = np.inf

    def _reopen_points(self, anchors: Ints) -> tuple[Mask, Ints]:
        """Record the new anchors. Returns the source points whose nearest anchors have changed, and those anchors."""
        starts, points = self.starts[anchors], self.candidates.source.xy
        n_threads = self.settings.n_threads
        changed = self.starts[np.setxor1d(anchors, self.anchors, assume_unique=True)]
        self.anchors = anchors
        radii = np.where(self.decided, *self.watched.T)
        is_open = np.isinf(radii)
        rest = np.flatnonzero(~is_open)
        if len(changed) and len(rest):
            closest = changed[nearest(changed, points[rest], 1, n_threads)]
            is_open[rest] = _squares(points[rest], closest)[:, 0] <= radii[rest]
        neighbours = np.zeros((len(points), min(NEIGHBOURS, len(anchors))), np.int32)
        opened = points.compress(is_open, axis=0)
        if len(opened):
            neighbours[is_open] = found = nearest(starts, opened, NEIGHBOURS, n_threads)
            if len(anchors) > WATCHED:
                self.watched[is_open] = _squares(opened, starts[found[:, [WATCHED_IF_DECIDED - 1, WATCHED - 1]]])
        return is_open, neighbours

    def _learn(self, is_final: bool) -> None:
        """Note which points are decided, and how often each kind of candidate is right (D13)."""
        candidates = self.candidates
        totals = self.odds_per_point()
        n_kinds = len(self.rates)
        self.decided = (self.trust > SURE) & (totals < NEGLIGIBLE)
        if is_final:
            self.decided[candidates.sources[self.confidence > DECIDED]] = True
        else:
            self.watched[~self.decided] = np.inf
        some = np.flatnonzero(self.odds > NEGLIGIBLE)
        shares = self.odds[some] / (1 + totals[candidates.sources[some]])
        expected = np.bincount(self.kinds, candidates.prior * self.trust[candidates.sources], n_kinds)
        self.rates = (np.bincount(self.kinds[some], shares, n_kinds) + PRIOR_WEIGHT) / (expected + PRIOR_WEIGHT)

    def _field(self, anchors: Anchors, prior: Floats, doubt: float) -> Field:
        """The kernel that predicts each point from these anchors (D7 to D9)."""
        chosen = anchors.candidates
        n, d = self.candidates.source.xy.shape
        credit = np.clip(logit(self.candidates.prior[chosen]) / 3, 0, MAX_CREDIT) * min(1, (d + 3) / n) ** 2
        return Field(
            self.starts[chosen],
            self.ends[chosen],
            anchors.maps,
            self.chance[chosen] * self.candidates.clustering[chosen] / prior[chosen],
            credit,
            APART,
            np.log(len(self.candidates)) + doubt,
            self.settings.allow_reflection,
        )

    def _fit_scatter(self, field: Field, anchors: Ints, prior: Floats) -> None:
        """Climb to the scatter under which the anchors best predict each other, one coordinate at a time."""
        sample = anchors[:: len(anchors) // SCATTER_SAMPLE + 1]
        starts, ends, chance = self.starts[sample], self.ends[sample], self.chance[sample] / prior[sample]
        neighbours = nearest(self.starts[anchors], starts, NEIGHBOURS, self.settings.n_threads)
        blocks = np.arange(len(sample) + 1, dtype=np.int32)

        def likelihood(scatter: Scatter) -> float:
            density = field.predict(starts, neighbours, blocks, ends, *scatter, self.settings.n_threads)[1]
            return float(np.log(density + chance).sum())

        best = likelihood(self.scatter)
        for name, step, low, high in zip(Scatter._fields, SCATTER_STEPS, LEAST_SCATTER, self.most_scatter, strict=True):
            before = self.scatter
            for factor in 1 / step, step:
                while low <= (value := getattr(self.scatter, name) * factor) <= high:
                    trial = self.scatter._replace(**{name: value})
                    if (found := likelihood(trial)) <= best:
                        break
                    best, self.scatter = found, trial
                if self.scatter != before:
                    break


def without_near_misses(candidates: Candidates, confidence: Floats, squares: Floats) -> Floats:
    """Lower each ``confidence`` where neither the position nor the descriptor singles out the very feature.

    ``squares``, (n,), are the expected squared errors in tolerances. The doubt sets in as steeply as in (D20), so that
    matches well within the tolerance stay sure.
    """
    if not candidates.has_descriptors:
        return confidence
    return confidence / (1 + confidence * squares**4 * (candidates.prior**-0.5 - 1))


def _squares(points: Floats, others: Floats) -> Floats:
    """The squared distances from each point to its own row of others."""
    gaps = others - points[:, None]
    return np.einsum("nki,nki->nk", gaps, gaps)
