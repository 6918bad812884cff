"""The state of a search: the hypotheses so far, and how sure the best one is."""

from math import inf
from typing import Protocol

import numpy as np

from .._core.inference.hypothesis import DECISIVE, Hypothesis
from .._core.inference.ranking import Ranking
from .._inference.posterior import lead
from .._inference.priors import has_knowledge, log_prior
from .._inputs.scene import Scene
from .._refine.diagnostics import is_uneven
from .._refine.propagation import MAX_REGION, NEARLY_ALL, Propagation
from .._refine.seeds import NEARLY_RIGID
from .._support.types import Ints


class Candidates(Protocol):
    """What the search must know about which pairs may match.

    `piece.AllPairs` is for bare points, and `putative_matches.PutativeMatches` for descriptors and lists of matches.
    """

    @property
    def scene(self) -> Scene: ...

    def finish(self, found: Hypothesis) -> Hypothesis | None:
        """Set the fields of a refined hypothesis that depend on the candidates, and return it, or None to reject it."""

    def null(self, found: Hypothesis) -> float:
        """The log Bayes factor that a hypothesis like this would have if the sets were unrelated."""


class Hypotheses:
    """Only `add` changes it, and that brings these up to date.

    margin : the best one's log odds, less what the null model expects. Minus infinity while there is none
    is_final : whether the best one is so good that other seeds could at most tie with it
    """

    def __init__(self, candidates: Candidates, hint: tuple[Ints, Ints] | None = None) -> None:
        self.candidates, self.scene, self.hint = candidates, candidates.scene, hint
        self.ranking = Ranking(len(self.scene.target))
        self.propagation = Propagation(self.scene, candidates.null)
        self.margin, self.is_final = -inf, False
        self._has_knowledge = has_knowledge(self.scene)

    def __bool__(self) -> bool:
        return bool(self.ranking.hypotheses)

    @property
    def best(self) -> Hypothesis:
        return self.ranking.hypotheses[0]

    @property
    def share_matched(self) -> float:
        """By the best hypothesis, of the smaller set."""
        return self.best.n_matches / min(len(self.scene.source), len(self.scene.target))

    def beats_all_by(self, log_odds: float) -> bool:
        """Whether the best is so far ahead both of the null model and of every alternative."""
        return self.margin > log_odds and lead(self.competing()) > log_odds

    def competing(self) -> Ranking:
        """The ranking, less the hypotheses that are other occurrences of the target, if those are asked for."""
        if not self.scene.settings.target_may_recur:
            return self.ranking
        side = 1 if self.scene.swapped else 0  # of a match, that is the user's source
        own = self.best.matches[side]
        others = (found for found in self.ranking.hypotheses[1:] if np.isin(found.matches[side], own).any())
        return Ranking(len(self.scene.target), [self.best, *others])

    def add(self, refined: Hypothesis) -> None:
        """Enter a hypothesis, with what its candidates and the user say about it."""
        found = self.candidates.finish(refined)
        if found is None:
            return
        if self._has_knowledge:
            found.log_prior = log_prior(self.scene, found)
        self.ranking.add(found)
        if found is self.best:
            self.margin = found.log_odds - self.candidates.null(found)
            self.is_final = self.margin > DECISIVE and self._cannot_have_slipped(found)

    def _cannot_have_slipped(self, found: Hypothesis) -> bool:
        """Whether no part of its matches can be off by one point.

        That holds if it was extended beyond one region, which repairs such errors. Otherwise it must be precise, and
        either nearly rigid or match nearly all points with even residuals.
        """
        if self.propagation.has_regions and len(found.points) > MAX_REGION:
            return True
        if not found.is_precise:
            return False
        return found.nonrigidity < NEARLY_RIGID or (
            self.share_matched >= NEARLY_ALL and not is_uneven(self.scene, found)
        )
