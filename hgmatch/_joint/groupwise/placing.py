"""Place one set on a consensus, by expectation propagation (Minka, 2001) from a few matches.

Two steps take turns. Regression predicts each object's position in this set from the other objects. Association then
shares the points among the predictions, and sums up what each object's candidates say as one Gaussian observation of
its displacement, its *site*. An object that has one clear partner gets that point, with the noise's variance. One that
hesitates between several gets a wide site, and hardly moves its neighbours.
"""

from typing import NamedTuple

import numpy as np

from ..._core.groupwise.moments import student_log_densities
from ..._core.spatial.point_tree import PointTree
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints, Mask
from ..clouds import Cloud
from ..links import LEAST_MATCHES
from ..poses import Footprint, fit_pose, pose_jacobian, pose_model
from .arrays import radius_of, rows_of, squared
from .association import TAIL, associate, log_compatibility
from .consensus import Consensus, Parameters
from .deformation import Observations, interpolate, log_density, predict_each
from .learning import LEVEL_WEIGHT, Sample
from .rates import EXCEPTION, SetRates

CANDIDATES = 8  # Budget: the nearest points of each prediction
MAX_STEPS = 6  # Budget: most placings need one to three
SETTLED = 0.02  # Tolerance: the mean squared change of the sites at which the steps end
ONE_SITE = 0.15  # Tolerance: a further squared change, so that one site in the tail does not keep a small set going
LEVEL_CHANGE = 0.3  # Tolerance: of the level's log; a larger change is worth another prediction
LEAST_CURVATURE = 1 / 3  # Tolerance: of a site's weight; a flatter site would lie far off, and the steps overshoot
LEAST_WEIGHT = 0.05  # Tolerance: an object that is less likely to have a partner gets no site
MARGIN = 0.3  # Prior: in point spacings; a set covers so much beyond its outermost points
SHIFT_ONLY = 3.0  # Tolerance: in standard deviations; matches that agree so well on a shift need no other pose
NORMAL = 1e6  # Tolerance: with so many degrees of freedom, Student's t is the normal distribution


class Start(NamedTuple):
    """Points of a set, the labels that they may have, and where those are in the frame of the consensus."""

    points: Ints
    labels: Ints
    goals: Floats
    is_believed: bool  # whether a search of all poses has chosen this one
    is_assignment: bool = False  # whether it pairs all points, so that it may differ from another by a slip alone


class Placing(NamedTuple):
    """A set in the frame of the consensus. The first eight fields have a row for each of its points."""

    labels: Ints  # -1 for a point that is no known object
    probability: Floats  # of that label, if this placing is broadly right
    placed: Floats  # with the pose and the smooth field undone
    bends: Floats  # the displacement that was undone after the pose
    votes: Floats  # for the position of the point's object: the mean of its likely partners, as placed
    weights: Floats  # of the votes
    errors: Floats  # squared, per coordinate, in units of a usual object's variance; NaN without a label
    directions: Floats  # (n, d) of the errors, in standard deviations; 0 without a label
    absent: Ints  # the labels of the objects that the set does not show
    absent_at: Floats  # where the smooth field would put them, with only the pose undone
    sample: Sample | None  # to learn the covariance from
    margin: float  # of its footprint
    evidence: float  # the log Bayes factor against points at random

    @classmethod
    def alone(cls, xy: Floats, spacing: float) -> "Placing":
        """The first set of a group, which has no objects to be placed on."""
        n = len(xy)
        return cls(
            labels=np.full(n, -1),
            probability=np.zeros(n),
            placed=xy,
            bends=np.zeros_like(xy),
            votes=xy,
            weights=np.ones(n),
            errors=np.full(n, np.nan),
            directions=np.zeros_like(xy),
            absent=np.empty(0, np.intp),
            absent_at=xy[:0],
            sample=None,
            margin=MARGIN * spacing,
            evidence=0.0,
        )

    @property
    def n_matches(self) -> int:
        return int(np.count_nonzero(self.probability))

    def moved_to(self, placed: Floats) -> "Placing":
        """With its points at these positions."""
        return self._replace(placed=placed, votes=self.votes + (placed - self.placed))


def fewest_matches(settings: Settings) -> int:
    """With ``max_shift`` the pose is roughly known, so that even one match says something."""
    return LEAST_MATCHES if settings.max_shift is None else 1


def undo_pose(cloud: Cloud, start: Start, parameters: Parameters, settings: Settings) -> Floats | None:
    """All points of the set in the frame of the consensus. None if the pose collapses them or loses some."""
    own = cloud.xy[start.points]
    if settings.max_shift is not None:
        # A few matches along one edge would fix a rotation or a scale badly, and these are known to be small.
        shifts = start.goals - own
        variance = parameters.noise**2 + parameters.kernel.bend**2
        if len(own) < LEAST_MATCHES or shifts.var(axis=0).mean() < SHIFT_ONLY**2 * variance:
            return cloud.xy + shifts.mean(axis=0)
    moved = fit_pose(start.goals, own, settings).undo(cloud.xy)
    return moved if np.isfinite(moved).all() and np.ptp(moved, axis=0).any() else None


def place(
    consensus: Consensus,
    cloud: Cloud,
    start: Start,
    moved: Floats,
    settings: Settings,
    reach: float | None,
    least_evidence: float = -np.inf,
) -> Placing | None:
    """The placing that ``start`` leads to, or None if too few matches are left or it will not reach ``least_evidence``.

    ``moved`` is from `undo_pose`, and ``reach`` is ``max_shift`` in the collection's unit.
    """
    objects = rows_of(consensus.labels, start.labels)
    is_known = objects >= 0
    if is_known.sum() < fewest_matches(settings):
        return None
    fit = _Fit(consensus, cloud, moved, settings, reach)
    fit.begin(objects[is_known], start.points[is_known])
    before = -np.inf
    for step in range(1, MAX_STEPS + 1):
        fit.associate()
        # This leaves out the price of the pose and the deformation, and supposes that the gains go on.
        hope = fit.log_odds if fit.is_settled else fit.log_odds + max(fit.log_odds - before, 0) * (MAX_STEPS - step)
        if hope < least_evidence:
            return None
        before = fit.log_odds
        if np.count_nonzero(fit.curvatures) < fewest_matches(settings):
            return None
        if fit.is_settled or step == MAX_STEPS:
            break
        fit.predict()
    return fit.placing()


class _Fit:
    """The state of one placing. Places are measured from the middle of the set, and variances are at level 1."""

    def __init__(
        self, consensus: Consensus, cloud: Cloud, moved: Floats, settings: Settings, reach: float | None
    ) -> None:
        self.consensus, self.cloud, self.settings, self.reach = consensus, cloud, settings, reach
        self.parameters = parameters = consensus.parameters
        self.moved, self.d = np.ascontiguousarray(moved), moved.shape[1]
        self.tree = PointTree(self.moved)
        self.radius = radius_of(moved)
        self.places = consensus.positions - moved.mean(axis=0)
        self.pose_features = self._pose_features(self.places)
        scale = self.radius / cloud.radius
        self.log_densities = -self.d * np.log(scale * cloud.gaps)  # of the set's own points: the null model
        self.margin = MARGIN * scale * cloud.spacing
        self.covered = consensus.covers(moved)
        self.noise = consensus.variances
        # Regression treats the axes alike. Association can afford each object's own ellipse.
        spreads = (parameters.noise**2 * consensus.spreads)[:, None, None]
        self.anisotropy = spreads * (consensus.ellipses - np.eye(self.d))
        self.level = parameters.level
        self.rates = SetRates(consensus.rates, parameters.outliers)
        self.site_values = np.zeros_like(self.places)
        self.site_noise = np.full(len(self.places), np.inf)
        self.curvatures = np.zeros(len(self.places))  # of each site, from 0 for none to 1 for a certain partner
        self.is_settled = False

    def begin(self, objects: Ints, points: Ints) -> None:
        """Take these matches for certain. If they disagree with each other, the level starts high."""
        self.site_values[objects] = self.moved[points] - self.consensus.positions[objects]
        self.site_noise[objects] = self.noise[objects]
        self.curvatures[objects] = 1
        self.covered[points] = True
        self.predict()
        squares = self._densities(objects, points, 0.0, TAIL)[1]
        for _ in range(3):
            errors = squares * self.predicted_level / self.level
            self._estimate_level(float((TAIL + self.d) * (errors / (TAIL + errors)).sum()), len(objects))
        if abs(np.log(self.level / self.predicted_level)) > LEVEL_CHANGE:
            self.predict()
        self.level = self.predicted_level

    def predict(self) -> None:
        """Each object's position from the sites of the others, and the scale matrix of its partner about that."""
        parameters, level = self.parameters, self.level
        self.kernel, self.features = parameters.kernel.scaled(np.sqrt(level)), self.pose_features
        if parameters.mode_weight:
            modes = np.sqrt(level * parameters.mode_weight) * self.consensus.modes
            self.features = np.concatenate([self.pose_features, modes], axis=2)
        sites = Observations(self.places, self.features, self.site_values, level * self.site_noise)
        self.displacements, covariances = predict_each(self.kernel, sites)
        self.means = self.consensus.positions + self.displacements
        self.scales = covariances + (level * self.noise)[:, None, None] * np.eye(self.d)
        self.widths = np.einsum("mii->m", self.scales) / self.d
        self.predicted_level = level

    def associate(self) -> None:
        """Share the points among the predictions, and then renew the sites, the level and the rates."""
        rates = self.rates
        candidates = self.tree.query(self.means, min(CANDIDATES, len(self.moved)))[1]
        log_outliers = self.log_densities + self.covered * np.log(rates.outliers)
        log_priors = log_compatibility(self.consensus, self.cloud, candidates, self.reach) - log_outliers[candidates]
        log_priors += np.log(rates.objects / (1 - rates.objects))[:, None]
        scales = self.scales + self.level * self.anisotropy
        self.association = associate(self.moved, candidates, self.means, scales, log_priors)
        self.presence = self.association.probabilities.sum(axis=1)

        change = self._renew_sites()
        self._estimate_level(self.association.moments.errors.sum(), self.presence.sum())
        in_view, log_view_prior = self._view()
        n_covered = int(self.covered.sum())
        self.log_odds = self.association.log_partition + log_view_prior + rates.log_all_unmatched(in_view, n_covered)
        self.rates = SetRates.estimate(
            self.consensus.rates, self.parameters.outliers, self.presence, in_view, n_covered
        )
        self.is_settled = (
            change < ONE_SITE + SETTLED * self.curvatures.sum()
            and abs(np.log(self.level / self.predicted_level)) < LEVEL_CHANGE
            and self.rates.log_prior == rates.log_prior
        )

    def _renew_sites(self) -> float:
        """Give each site the gradient and the curvature of its object's log likelihood at the prediction.

        Returns the summed squares of the changes: of the curvatures, and of the values in widths of the noise.
        """
        gradients, weights, variances, _ = self.association.moments
        used = weights > LEAST_WEIGHT
        curvatures = used * np.maximum(weights - variances, LEAST_CURVATURE * weights)
        divisors = np.where(used, curvatures, 1)
        values = self.displacements + gradients / divisors[:, None]
        moves = np.minimum(squared(values - self.site_values) / (4 * self.level * self.noise), 1)
        change = squared(curvatures - self.curvatures) + np.square(np.minimum(curvatures, self.curvatures)) @ moves
        self.site_values, self.curvatures = values, curvatures
        self.site_noise = np.where(
            used, self.noise + np.maximum(1 / divisors - 1, 0) * self.widths / self.level, np.inf
        )
        return float(change)

    def _estimate_level(self, errors: float, n_matches: float) -> None:
        """One step of EM. ``errors`` is the weighted sum of squared Mahalanobis distances at the present level."""
        level = (LEVEL_WEIGHT * self.parameters.level + self.level * errors) / (LEVEL_WEIGHT + self.d * n_matches)
        self.level = max(level, min(self.cloud.least_noise / self.parameters.noise, 1) ** 2)

    def _view(self) -> tuple[Mask, float]:
        """The objects that the set should show, and the log prior of that view."""
        is_matched, is_one_view = self.presence > 0.5, self.parameters.is_one_view
        surprises = -np.log1p(-self.consensus.rates) * ~is_matched
        if not is_one_view or surprises.sum() > EXCEPTION:
            inside = is_matched | Footprint.of(self.moved, self.margin).covers(self.means)
            if not is_one_view:
                return inside, 0.0
            if surprises[~inside].sum() > EXCEPTION:
                return inside, -EXCEPTION
        return np.ones(len(is_matched), bool), 0.0

    def placing(self) -> Placing | None:
        """The result, or None if too few matches are left."""
        found, consensus, d = self.association, self.consensus, self.d
        objects, points, probability = found.matches()
        if len(objects) < fewest_matches(self.settings):
            return None

        def by_point(values: np.ndarray, missing: float) -> np.ndarray:
            result = np.full((len(self.moved), *values.shape[1:]), missing, values.dtype)
            result[points] = values
            return result

        gradients, weights, _, errors = (column[objects] for column in found.moments)
        presence, spreads = self.presence[objects], consensus.spreads[objects]
        partners = self.means[objects] + gradients / weights[:, None]  # the mean of the likely ones
        misses = squared(self.moved[found.candidates[objects]] - partners[:, None])
        sample = Sample(
            places=self.places[objects],
            values=partners - consensus.positions[objects],
            noise=(spreads + consensus.uncertainty[objects]) * presence / weights,
            scatter=(found.probabilities[objects] * misses).sum(axis=1) / presence / d,
            pose_features=self.pose_features[objects],
            modes=consensus.modes[objects],
        )
        absent, relative_level = np.delete(np.arange(len(self.places)), objects), self.level / self.parameters.level
        bends, absent_bends = np.split(self._bends(objects, points, absent), [len(self.moved)])
        log_level_prior = -LEVEL_WEIGHT / 2 * (1 / relative_level + np.log(relative_level) - 1)
        evidence = self.log_odds + self._log_joint_ratio(objects, points) + log_level_prior
        return Placing(
            labels=by_point(consensus.labels[objects], -1),
            probability=by_point(probability, 0),
            placed=self.moved - bends,
            bends=bends,
            votes=self.moved - bends + by_point(partners - self.moved[points], 0),
            weights=by_point(weights, 1) / relative_level,
            errors=by_point(errors / presence / d * spreads, np.nan),
            directions=by_point(gradients / np.sqrt(weights * self.widths[objects])[:, None], 0),
            absent=consensus.labels[absent],
            absent_at=consensus.positions[absent] + absent_bends,
            sample=sample,
            margin=self.margin,
            evidence=float(evidence),
        )

    def _log_joint_ratio(self, objects: Ints, points: Ints) -> float:
        """The log of the joint density of these matches, over the product of their densities one by one (equation 4).

        Association judges each match by all the others, which lets a slipped run support itself, and never pays for
        the pose or the deformation that they share. A match in the tail of Student's t is widened in both densities.
        """
        squares = self._densities(objects, points, 0.0, TAIL)[1]
        widening = np.maximum((TAIL + squares) / (TAIL + self.d) - 1, 0) * self.widths[objects]
        values = self.moved[points] - self.consensus.positions[objects]
        noise = self.predicted_level * self.noise[objects] + widening
        joint = log_density(self.kernel, Observations(self.places[objects], self.features[objects], values, noise))
        return joint - float(self._densities(objects, points, widening, NORMAL)[0].sum())

    def _densities(self, objects: Ints, points: Ints, widening: Floats | float, tail: float) -> tuple[Floats, Floats]:
        """The log density and the squared Mahalanobis distance of each match, with ``widening`` more variance."""
        scales = self.scales[objects] + np.multiply.outer(widening, np.eye(self.d))
        partners = points.astype(np.int32)[:, None]
        logs, squares, _ = student_log_densities(self.moved, partners, self.means[objects], scales, tail)
        return logs[:, 0], squares[:, 0]

    def _bends(self, objects: Ints, points: Ints, absent: Ints) -> Floats:
        """The displacement of each point, and then of each ``absent`` object, by the pose and the smooth field."""
        # The field is a function of the objects' places. An outlier's place is guessed from its nearest match.
        nearest = PointTree(self.moved[points]).query(self.moved, 1)[1][:, 0]
        places = self.moved - self.moved[points[nearest]] + self.places[objects[nearest]]
        places = np.concatenate([places, self.places[absent]])
        sites = Observations(self.places, self.pose_features, self.site_values, self.site_noise)
        observed = np.flatnonzero(self.curvatures)
        return interpolate(self.parameters.kernel, sites.take(observed), places, self._pose_features(places))

    def _pose_features(self, places: Floats) -> Floats:
        """Each parameter of the pose may move the set by about its radius, or as far as ``max_shift`` allows."""
        width = self.radius if self.reach is None else min(self.radius, self.reach / 2)
        return width * pose_jacobian(pose_model(self.settings), places / self.radius)
