"""Weigh whole assignments of one set against each other (doc/collections.md, equation 5)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._inputs.settings import Settings
from ..._support.procrustes import fit_similarity
from ..._support.types import Floats
from ..clouds import Cloud
from ..links import DECISIVE
from .consensus import NEARLY_COMPLETE, Consensus, Parameters
from .placing import Placing, Start, place, undo_pose
from .slides import slide_starts

MAX_STARTS = 12  # Budget: that are followed for one set
MAX_SLIDES = 3  # Budget: steps by which the labels of one set are slid, as long as each raises the evidence
SAME = 0.5  # Tolerance: two placings that share so many of their labels have one pose
SHORTEST_SLIP = 3  # Tolerance: labels; association itself weighs a swap of two
TEMPERATURE = 2.0  # Prior: real sets fit the model only roughly, so differences in evidence count for half
NEGLIGIBLE = 4.0  # Tolerance: log odds behind the best placing, from which another changes no confidence
BELIEF = 6.0  # Prior: the evidence that it is worth when the pairwise matcher, by its own model, believes in a pose
TYPICAL = 0.6  # Prior: of the members' evidence per match; with so much, a set needs no search of other poses
ACCEPTABLE = 1 / 3  # Prior: and with less than this, it is not one of them


class Choice(NamedTuple):
    """The best placing of a set. Its probabilities allow for the other placings."""

    placing: Placing
    share: float  # the probability that its pose is right, against the other placings
    is_believed: bool  # whether a search of all poses has chosen that pose

    def is_typical(self, parameters: Parameters) -> bool:
        """Whether it fits as the members do, and leaves little room for a better pose."""
        placing = self.placing
        enough = TYPICAL * parameters.usual_evidence * placing.n_matches
        return placing.evidence > enough and (placing.evidence > DECISIVE or self._is_complete(parameters))

    def is_acceptable(self, parameters: Parameters, log_prior_odds: float) -> bool:
        """After a search of all poses, whether the set belongs to the group.

        The null model has points at random, which a wrong pose of a curve or a cluster easily beats. So unless the
        search and the evidence agree, the members show how much evidence a true fit earns here.
        """
        placing = self.placing
        is_decisive = placing.evidence > DECISIVE
        if self.is_believed and is_decisive:
            return True
        if not (self.is_believed or is_decisive or self._is_complete(parameters)):
            return False
        enough = ACCEPTABLE * parameters.usual_evidence * placing.n_matches
        return placing.evidence + log_prior_odds + self.is_believed * BELIEF > enough

    def _is_complete(self, parameters: Parameters) -> bool:
        """A few landmarks never give decisive evidence. But if each set shows nearly all, few poses are possible."""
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
    with_slides: bool = True,
) -> Choice | None:
    """The best placing that any start leads to, or if ``is_hasty`` the first that is typical; or a slide of that.

    ``consensus_near`` gives the consensus around some positions of the set's points.
    """
    placings: list[Placing] = []

    def follow(start: Start) -> Placing | None:
        moved = undo_pose(cloud, start, parameters, settings)
        if moved is None or not (start.is_believed or _is_rotation_allowed(cloud.xy, moved, settings)):
            return None
        least = max((placing.evidence for placing in placings), default=-np.inf) - NEGLIGIBLE * TEMPERATURE
        consensus = consensus_near(moved)
        return consensus and place(consensus, cloud, start, moved, settings, reach, least)

    believed: list[Start] = []
    n_tried = 0
    for start in starts:
        if start.is_believed:
            believed.append(start)
        if _leads_back(start, placings):
            continue
        if n_tried == MAX_STARTS:
            break
        n_tried += 1
        if placing := follow(start):
            placings.append(placing)
            if is_hasty and Choice(placing, 1.0, False).is_typical(parameters):
                break
    if not placings:
        return None
    slid = None
    for _ in range(MAX_SLIDES if with_slides and parameters.is_one_view else 0):
        best = max(placings, key=lambda placing: placing.evidence)
        if slid is not None and np.array_equal(best.labels, slid.labels):
            break
        slid, consensus = best, consensus_near(best.placed)
        # A growing group has not yet learned how rare a missing object is, and would take a slip for the better fit.
        for start in slide_starts(consensus, best, along_rows=not is_hasty) if consensus else ():
            if not _leads_back(start, placings) and (placing := follow(start)):
                placings.append(placing)
    best, share = weigh(placings)
    return Choice(best, share, any(np.mean(best.labels[start.points] == start.labels) > SAME for start in believed))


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


def _leads_back(start: Start, placings: list[Placing]) -> bool:
    """Whether following the start would only find one of these placings again."""
    if not len(start.points):
        return True
    for placing in placings:
        differs = placing.labels[start.points] != start.labels
        if differs.sum() < min(SHORTEST_SLIP, len(differs)) or (differs.mean() < SAME and not start.is_assignment):
            return True
    return False


def _is_rotation_allowed(xy: Floats, moved: Floats, settings: Settings) -> bool:
    if settings.max_rotation is None:
        return True
    rotation = fit_similarity(xy, moved, may_mirror=settings.allow_reflection).rotation
    return bool(np.degrees(np.abs(np.angle(np.linalg.eigvals(rotation))).max()) <= settings.max_rotation)
