"""One search for a global transformation among putative matches, from descriptors or from the user's list."""

from dataclasses import replace
from functools import cached_property
from math import log

import numpy as np

from .._candidates.putative_scene import PutativeScene
from .._core.inference.hypothesis import DECISIVE, Hypothesis
from .._inference import correlated_outliers as correlated
from .._inference import reasons
from .._inference.calibration import probability_preferred
from .._inference.null_model import null_score
from .._inference.posterior import Posterior
from .._proposals.proposal import Proposal
from .._refine.icp import Surfaces
from .._refine.piecewise.patches import credibility
from .constraints import UNLIKELY_MARGIN, Relaxation, broken_constraint
from .hypotheses import Hypotheses
from .search import MOST, Search

SAME_POSE = 3.0  # Tolerance, in noise levels at its matches: ICP would take a pose so near another to that one
OUTCLASSED = 4.0  # Budget: a pose with so many times less support than an earlier one is not refined by ICP


class PutativeMatches:
    """The candidates of a list. ``contact`` has (D23) of each hypothesis that has been refined by ICP."""

    def __init__(self, scene: PutativeScene) -> None:
        self.scene, self.blocks = scene, correlated.Blocks(scene)
        self.contact: dict[Hypothesis, float] = {}
        self._most_support = 0.0

    def finish(self, found: Hypothesis) -> Hypothesis | None:
        """Allow for correlated outliers in a rough hypothesis. On a scan, also refine it by ICP and record that."""
        if not self._is_rough(found):
            return found
        if self._surfaces is None:
            if found.log_bayes_factor > 0:
                found.log_bayes_factor *= self.blocks.independent_share(found)
            return found
        if any(_is_same_pose(found, other) for other in self.contact):
            return None
        found, contact = self.blocks.scan_hypothesis(found, found.predicted, found.rotation), correlated.WRONG_CONTACT
        self._most_support = max(self._most_support, found.log_bayes_factor)
        if OUTCLASSED * found.log_bayes_factor > self._most_support:
            found = self.blocks.scan_hypothesis(found, *self._surfaces.merge(found))
            contact = self.contact[found] = self._surfaces.closeness(found.predicted)
        found.log_bayes_factor *= correlated.contact_factor(contact)
        return found if self.scene.allows(found.rotation) else None

    def null(self, found: Hypothesis) -> float:
        if found.is_piecewise:  # each of its motions has been tested by itself
            return 0.0
        if not self._is_rough(found):
            return null_score(self.scene, found)
        if self._surfaces is not None:  # the best of all the poses that three candidates fix
            return 3 * log(len(self.scene.candidates))
        return null_score(self.scene, found) * self.blocks.independent_share(found)

    def probabilities(self, state: Hypotheses, posterior: Posterior) -> tuple[float, float]:
        """That the sets are related, and that the best answer is right too.

        The answer must beat its alternatives. A scan's pose must also pass (D25), and an exact fit (D14).
        """
        best, belief = posterior.best, 1.0
        if best in self.contact:
            other = state.ranking.best_alternative()
            next_best = max(other.log_bayes_factor if other else 0, self.null(best))
            belief = correlated.probability_of_pose(best.log_bayes_factor, next_best, self.contact[best])
        elif best.n_matches and not self._is_rough(best):
            matches = np.flatnonzero(self.scene.per_candidate(*best.matches))
            belief = credibility(self.scene.candidates, matches, np.zeros(len(matches), int))[0]
        related = correlated.probability_related(state.best, state.margin)
        # The alternatives that the search has found cast the same doubt, which must not count twice.
        return related, related * min(probability_preferred(posterior), belief)

    def broken_constraint(self, search: Search, *, wants_reason: bool) -> str | None:
        """`constraints.broken_constraint`, from the same seeds, whose tensors know no handedness and no rotation."""
        state = search.state
        may_be_piece = state.margin > UNLIKELY_MARGIN and (state.margin <= DECISIVE or state.share_matched < MOST)
        if not (wants_reason or (may_be_piece and state.best not in self.contact)):  # scans often overlap mirrored too
            return None

        def start(relaxation: Relaxation) -> Search | None:
            if relaxation.reason == reasons.SHIFTED:
                return None  # the list has lost what lies beyond max_shift
            settings = relaxation.pair.settings
            settings = replace(settings, allow_reflection=settings.allow_reflection or relaxation.is_mirrored)
            scene = self.scene.under(replace(relaxation.pair, settings=settings))
            other = Search(Hypotheses(PutativeMatches(scene)), search.schedule)
            for seeds in search.tried:
                other.try_proposal(Proposal([seeds]))
            return other

        return broken_constraint(state, start)

    def _is_rough(self, found: Hypothesis) -> bool:
        """Whether its noise is so large that a keypoint's neighbours are as good partners as its own."""
        noise = found.noise / self.scene.gap
        if found.is_piecewise or noise <= correlated.ROUGH_ON_SURFACES:
            return False
        return noise > correlated.ROUGH or self._surfaces is not None

    @cached_property
    def _surfaces(self) -> Surfaces | None:
        return Surfaces.of(self.scene, self.scene.gap)


def _is_same_pose(found: Hypothesis, other: Hypothesis) -> bool:
    points = found.matches.sources
    distances = np.linalg.norm(found.predict(points) - other.predict(points), axis=1)
    return len(points) > 0 and bool(distances.mean() < SAME_POSE * found.noise)
