"""Weigh whole assignments of one set against each other (doc/collections.md, equation 5)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._inputs.settings import Settings
from ..._support.procrustes import fit_similarity
from ..._support.types import Floats
from ..clouds import Cloud
from ..links import CONVINCING
from .arrays import radius_of
from .beam_starts import SHORTEST_SLIP, beam_starts, may_slip
from .consensus import NEARLY_COMPLETE, Consensus, Parameters
from .deformation import Kernel
from .placing import Placing, Start, place, undo_pose

MAX_STARTS = 12  # Budget: that are followed for one set
SAME = 0.5  # Tolerance: two placings that share so many of their labels have one pose
TEMPERATURE = 2.0  # Prior: real sets fit the model only roughly, so differences in evidence count for half
NEGLIGIBLE = 4.0  # Tolerance: log odds behind the best placing, from which another changes no confidence
BELIEF = 6.0  # Prior: the evidence that it is worth when the pairwise matcher, by its own model, believes in a pose
TYPICAL = 0.6  # Prior: of the members' evidence per match; with so much, a set needs no search of other poses
ACCEPTABLE = 1 / 3  # Prior: and with less than this, it is not one of them
SURE = 0.9  # Budget: the mean probability of a set's labels from which no stronger deformation is tried
MANY = 10  # Budget: members; with fewer, one new set in ten deforms more than all of them, so that is always tried
OWN_SLOPE, OWN_BEND = 0.15, 0.1  # Prior: in radii; how much two views of one kind of object differ, if nothing is known


class Choice(NamedTuple):
    """The best placing of a set. Its probabilities allow for the other placings."""

    placing: Placing
    share: float  # the probability that its pose is right, against the other placings
    is_believed: bool  # whether a search of all poses has chosen that pose

    def is_typical(self, parameters: Parameters) -> bool:
        """Whether it fits as the members do, and leaves little room for a better pose."""
        placing = self.placing
        enough = TYPICAL * parameters.usual_evidence * placing.n_matches
        return placing.evidence > enough and (placing.evidence > CONVINCING or self._is_complete(parameters))

    def is_acceptable(self, parameters: Parameters, log_prior_odds: float) -> bool:
        """After a search of all poses, whether the set belongs to the group.

        The null model has points at random, which a wrong pose of a curve or a cluster easily beats. So unless the
        search and the evidence agree, the members show how much evidence a true fit earns here.
        """
        placing = self.placing
        is_convincing = placing.evidence > CONVINCING
        if self.is_believed and is_convincing:
            return True
        if not (self.is_believed or is_convincing or self._is_complete(parameters)):
            return False
        enough = ACCEPTABLE * parameters.usual_evidence * placing.n_matches
        return placing.evidence + log_prior_odds + self.is_believed * BELIEF > enough

    def _is_complete(self, parameters: Parameters) -> bool:
        """A few landmarks never give convincing evidence. But if each set shows nearly all, few poses are possible."""
        placing = self.placing
        return parameters.rate > NEARLY_COMPLETE and placing.n_matches >= parameters.rate * len(placing.labels)


def choose(
    cloud: Cloud,
    starts: Iterable[Start],
    consensus_near: Callable[[Floats], Consensus | None],
    parameters: Parameters,
    settings: Settings,
    reach: float | None,
    *,
    is_hasty: bool = False,
    with_beam: bool = True,
) -> Choice | None:
    """The best placing that any start leads to, or if ``is_hasty`` the first that is typical.

    ``consensus_near`` gives the consensus around some positions of the set's points. ``with_beam`` also searches
    whole assignments near the placings that the starts have led to.
    """
    search = _Search(cloud, consensus_near, settings, reach)
    believed: list[Start] = []
    for start in starts:
        if start.is_believed:
            believed.append(start)
        if len(search.followed) == MAX_STARTS:
            break
        placing = search.follow(start, parameters)
        if is_hasty and placing and Choice(placing, 1.0, False).is_typical(parameters):
            break
    # Where points may well be missing or false, a loose fit is no evidence.
    is_whole_shape = parameters.is_one_view and parameters.rate > NEARLY_COMPLETE
    if is_whole_shape and settings.model.deforms_freely and not search.fits_well(parameters):
        search.try_own_deformation(parameters)
    if not search.placings:
        return None
    if with_beam and parameters.is_one_view:
        search.try_other_assignments(parameters)
    best, share = weigh(search.placings)
    return Choice(best, share, any(np.mean(best.labels[start.points] == start.labels) > SAME for start in believed))


class _Search:
    """The placings of one set that have been found so far. The arguments are those of `choose`."""

    def __init__(
        self,
        cloud: Cloud,
        consensus_near: Callable[[Floats], Consensus | None],
        settings: Settings,
        reach: float | None,
    ) -> None:
        self.cloud, self.consensus_near, self.settings, self.reach = cloud, consensus_near, settings, reach
        self.placings: list[Placing] = []
        self.followed: list[tuple[Start, Floats]] = []  # each with the set's points as it puts them

    @property
    def best(self) -> Placing:
        return max(self.placings, key=lambda placing: placing.evidence)

    def follow(self, start: Start, parameters: Parameters) -> Placing | None:
        """The placing that the start leads to, if that is new, allowed, and not far behind the best."""
        if not len(start.points) or any(_leads_back(start, placing) for placing in self.placings):
            return None
        moved = undo_pose(self.cloud, start, parameters, self.settings)
        if moved is None or not (start.is_believed or _is_rotation_allowed(self.cloud.xy, moved, self.settings)):
            return None
        self.followed.append((start, moved))
        consensus = self.consensus_near(moved)
        return consensus and self._place(consensus, start, moved)

    def fits_well(self, parameters: Parameters) -> bool:
        """Whether the best placing is convincing, or else fits as many members do and is sure of its labels."""
        if not self.placings:
            return False
        best = self.best
        is_usual = best.evidence > TYPICAL * parameters.usual_evidence * best.n_matches
        consensus = self.consensus_near(best.placed)
        are_many = consensus is not None and len(consensus.footprints) >= MANY
        return best.evidence > CONVINCING or bool(are_many and is_usual and best.probability.mean() > SURE)

    def try_own_deformation(self, parameters: Parameters) -> None:
        """Follow the starts again under a wide prior on the field, unless the group's is as wide.

        A group starts from its two likest sets, so the next one may well be deformed more than any member. By
        Laplace's rule, the odds of that are 1 to the number of members.
        """
        for start, moved in self.followed:
            radius, consensus = radius_of(moved), self.consensus_near(moved)
            if consensus is None or parameters.kernel.slope > OWN_SLOPE or parameters.kernel.bend > OWN_BEND * radius:
                return
            loose = parameters._replace(kernel=Kernel(OWN_SLOPE, OWN_BEND * radius, radius), mode_weight=0.0, level=1.0)
            self._place(consensus._replace(parameters=loose), start, moved, -np.log(len(consensus.footprints)))

    def try_other_assignments(self, parameters: Parameters) -> None:
        """Follow the best whole assignments near the best placing's pose, or near any pose if it fits unusually ill."""
        best = self.best
        poses: list[Floats] = [best.placed + best.bends]
        if not Choice(best, 1.0, False).is_typical(parameters):
            poses += [moved for _, moved in self.followed]
        consensus = self.consensus_near(best.placed)
        if consensus is None:
            return
        has_spare = len(poses) > 1 or best.n_matches < max(len(best.labels), int(np.sum(consensus.rates > 0.5)))
        if may_slip(consensus.positions[consensus.common], has_spare=has_spare):
            for start in beam_starts(consensus, self.cloud, poses, self.settings, self.reach):
                self.follow(start, parameters)

    def _place(self, consensus: Consensus, start: Start, moved: Floats, log_prior: float = 0.0) -> Placing | None:
        least = self.best.evidence - NEGLIGIBLE * TEMPERATURE - log_prior if self.placings else -np.inf
        placing = place(consensus, self.cloud, start, moved, self.settings, self.reach, least)
        if placing:
            placing = placing._replace(evidence=placing.evidence + log_prior)
            self.placings.append(placing)
        return placing


def weigh(placings: list[Placing]) -> tuple[Placing, float]:
    """The placing with the most evidence, with its probabilities averaged over all; and the probability of its pose."""
    distinct = list({p.labels.tobytes(): p for p in sorted(placings, key=lambda p: p.evidence)}.values())
    best = max(distinct, key=lambda placing: placing.evidence)
    if len(distinct) == 1:
        return best, 1.0
    weights = np.exp((np.array([placing.evidence for placing in distinct]) - best.evidence) / TEMPERATURE)
    weights /= weights.sum()
    labelled = best.labels >= 0
    agrees = np.array([placing.labels == best.labels for placing in distinct])
    own = np.array([placing.probability for placing in distinct])
    # Where a placing has another label, this one has at most the rest of its probability.
    otherwise = np.where(own > 0, np.minimum(1 - own, np.minimum(own, best.probability)), 0)
    probability = labelled * (weights @ np.where(agrees, own, otherwise))
    return best._replace(probability=probability), float(weights @ (agrees[:, labelled].mean(axis=1) > SAME))


def _leads_back(start: Start, placing: Placing) -> bool:
    """Whether following the start would only find this placing again."""
    differs = placing.labels[start.points] != start.labels
    return bool(differs.sum() < min(SHORTEST_SLIP, len(differs)) or (differs.mean() < SAME and not start.is_assignment))


def _is_rotation_allowed(xy: Floats, moved: Floats, settings: Settings) -> bool:
    if settings.max_rotation is None:
        return True
    rotation = fit_similarity(xy, moved, may_mirror=settings.allow_reflection).rotation
    return bool(np.degrees(np.abs(np.angle(np.linalg.eigvals(rotation))).max()) <= settings.max_rotation)
