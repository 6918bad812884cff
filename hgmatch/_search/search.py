"""Collect hypotheses until the verdict is sure or the proposals run out. This one loop serves all candidates."""

from collections.abc import Iterable
from itertools import chain
from math import inf

from .._candidates.odds import learn_traits
from .._candidates.traits import has_traits
from .._core.inference.ranking import DECISIVE
from .._inputs.scene import Scene
from .._proposals.proposal import Proposal
from .._refine.diagnostics import is_regular
from .._refine.refiner import STIFF, THRIVING
from .._support.types import Ints
from . import starts
from .hypotheses import Contest
from .restarts import PROGRESS, Reviser

SEEDS_PER_REGION = 2  # in a large source, the best seeds of one solve stand or fall together
N_RELEARNED = 4  # hypotheses that grow again with the learned traits
# Each solve that proposes the leader again makes a better, unseen one less likely, and so counts towards its lead.
CONFIRMATION, LEAST_LEAD = 5.0, 3.0
MOST = 0.7  # a bent leader that matches less of the smaller set may be a part of a better one,
PATIENCE = 3  # until so many solves have not improved on it


class Search:
    def __init__(self, scene: Scene) -> None:
        self.contest = Contest(scene)
        self.proposals: list[Proposal] = []
        self._reviser = Reviser(self.contest)
        self._evidences: list[float] = []  # of the leader after each proposal
        self._has_tried_outlines = False

    def run(
        self, proposals: Iterable[Proposal], hint: tuple[Ints, Ints] | None = None, *, glance: bool = False
    ) -> None:
        """A ``glance`` looks only for an answer that is plain."""
        contest, scene, remaining = self.contest, self.contest.scene, iter(proposals)
        if hint is not None:
            starts.from_hint(contest, *hint)
        if contest.has_knowledge:
            starts.from_knowledge(contest)
        self._reviser.restart()
        while not self._is_settled() and (proposal := next(remaining, None)):
            self._verify(proposal)
            self._reviser.restart()
            # Small sets of one size are likely to show one whole object.
            if not glance and contest.grower.is_small and scene.is_even and self._may_be_turned():
                self._try_outlines()
            self._evidences.append(contest.leader.log_bayes_factor if contest else -inf)
        if not (glance or self._is_settled()):
            self._try_outlines()
            self._reviser.close()
        self._relearn()
        if not glance or self.contest.beats_chance_by(THRIVING):
            self._reviser.challenge()

    def finds(self, proposals: Iterable[Proposal], evidence: float) -> bool:
        """Whether they lead to a plain answer with more than this evidence."""
        contest = self.contest
        for proposal in proposals:
            self._verify(proposal)
        if not contest.beats_chance_by(evidence / 2):
            return False
        self._reviser.restart()
        self._reviser.challenge()
        is_plain = contest.is_strong or contest.leader.is_precise
        return is_plain and contest.leader.log_bayes_factor > evidence and contest.beats_all_by(DECISIVE)

    def _verify(self, proposal: Proposal) -> None:
        """Grow its best seeds."""
        contest = self.contest
        self.proposals.append(proposal)
        contest.add(proposal.grown)

        def is_done() -> bool:
            return contest.is_strong or (contest.beats_chance_by(contest.enough) and contest.share_matched() >= MOST)

        for seeds in chain(filter(None, [proposal.seeds]), proposal.later):
            count = 1 if is_done() else SEEDS_PER_REGION if contest.grower.is_regional else proposal.n_seeds
            contest.grow_all(seeds.queue(*proposal.starts, count=count), is_done)
            if is_done() and contest.share_matched() > 0.5:  # or a larger part may be left
                return

    def _is_settled(self) -> bool:
        """A leader that seems good enough meets its rivals first. Precise ties are a pattern, which no seed breaks."""
        contest = self.contest
        if not (contest.is_strong or (self.proposals and self._has_lead())):
            return False
        self._reviser.challenge()
        return (contest.is_strong and contest.leader.is_precise) or self._has_lead()

    def _has_lead(self) -> bool:
        contest = self.contest
        if not contest.beats_chance_by(LEAST_LEAD):
            return False
        is_stale = len(self._evidences) > PATIENCE and self._evidences[-1] < self._evidences[-1 - PATIENCE] + PROGRESS
        if contest.grower.is_small and contest.share_matched() < MOST and not is_stale:
            return False
        confirmations = sum(contest.confirms(proposal.seeds) for proposal in self.proposals if proposal.seeds)
        return contest.beats_all_by(max(contest.enough - CONFIRMATION * confirmations, LEAST_LEAD))

    def _may_be_turned(self) -> bool:
        """Whether another turn may fit better. A bend can lay a regular board over itself the wrong way round."""
        contest = self.contest
        return not contest.beats_chance_by(contest.enough) or (
            contest.leader.nonrigidity > STIFF and is_regular(contest.scene.source)
        )

    def _try_outlines(self) -> None:
        if not self._has_tried_outlines and (self.contest.grower.is_small or not self.contest.herds):
            self._has_tried_outlines = True
            starts.from_outlines(self.contest)
            self._reviser.restart()
            self._reviser.close()

    def _relearn(self) -> None:
        """Weigh brightness and features as the leader's matches show, and let the best hypotheses use that."""
        pair = self.contest.scene.pair
        for _ in range(2 if has_traits(pair.source.points, pair.target.points) else 0):
            if not (before := self.contest) or before.leader.log_bayes_factor < 0:
                return
            contest = Contest(learn_traits(before.scene, *before.leader.sure[:2]))
            for found in before.hypotheses[: N_RELEARNED if before.grower.is_small else 1]:
                contest.add(contest.grower.regrow(found))
            if contest:
                self.contest, self._reviser = contest, Reviser(contest)
                self._reviser.restart()
