"""The search: refine one proposal after another until the best hypothesis is beyond doubt, or none is left."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from .._core.inference.hypothesis import Hypothesis
from .._core.inference.ranking import KNOWN
from .._proposals.proposal import Proposal, Solved, Source
from .._refine.seeds import Seeds
from .hypotheses import Hypotheses
from .schedule import Phase, Step, enough

PROGRESS = 2.0  # Budget: a hypothesis that gains less log odds on the one that it came from is not examined again
MAX_PASSES = 12  # Budget: over a phase's rows. In a lattice, each comes at least one step nearer to the best copy
CONFIRMATION = 5.0  # Budget: the lead that each proposal of the best answer is worth, as it makes a better one unlikely
LEAST_LEAD = 3.0  # Budget: but the lead must be at least this
MOST = 0.7  # Budget: a hypothesis that matches less of the smaller set may be a part of a better one,
PATIENCE = 3  # Budget: until so many proposals have not improved on it


class Search:
    """Runs the rows of a schedule on a ``state``.

    solves : the solver's answers so far
    tried : the first seeds of each proposal that has looked for a new hypothesis
    """

    def __init__(self, state: Hypotheses, schedule: Sequence[Step]) -> None:
        self.state, self.schedule = state, schedule
        self.solves: list[Solved] = []
        self.tried: list[Seeds] = []
        self._history: list[float] = []  # the margin after each proposal
        self._calls: Counter[Source] = Counter()
        self._examined: set[tuple[Source | Phase, Hypothesis]] = set()

    def run(self, max_proposals: int | None = None) -> None:
        for given in self._in_order(Phase.GIVEN, {}):
            self.refine(given)
            if self.state.is_final:
                break
        proposals = islice(self.new_proposals(), max_proposals)
        while not self._examine_and_decide():
            proposal = next(proposals, None)
            if proposal is None:
                if self.state:
                    self.examine(Phase.LAST)
                else:  # every seed has broken a constraint
                    for fallback in self._in_order(Phase.LAST, {}):
                        self.refine(fallback)
                self.examine(Phase.RESTART)
                break
            self.try_proposal(proposal)
        self.examine(Phase.TEST)

    def refine(self, proposal: Proposal) -> None:
        """Refine all its seeds."""
        for seeds in proposal.batches:
            for found in (proposal.refinement or self.state.propagation).refine(seeds, self.state.ranking):
                self.state.add(found)

    def try_proposal(self, proposal: Proposal) -> None:
        """Refine its seeds until one leads to a good hypothesis. If there already is one, one seed may challenge it."""
        state = self.state
        if proposal.solved:
            self.solves.append(proposal.solved)
        for number, seeds in enumerate(proposal.batches):
            if number == 0 and proposal.refinement is None and seeds.goals is None:
                self.tried.append(seeds)
            if seeds.count and self._is_good():
                seeds = seeds._replace(count=1)
            for found in (proposal.refinement or state.propagation).refine(seeds, state.ranking):
                margin = state.margin
                state.add(found)
                if state.margin != margin and self._is_good():
                    break
            if self._is_good() and state.share_matched > 0.5:  # or a larger part may be left
                break
        self._history.append(state.margin)

    def examine(self, phase: Phase) -> None:
        """Apply each row of a phase to the hypothesis that is then the best, and again while that makes progress."""
        state = self.state
        for _ in range(MAX_PASSES):
            if not state or (phase, state.best) in self._examined or (phase is Phase.RESTART and state.is_final):
                return
            before = state.best.log_odds
            for step in self.schedule:
                if step.phase is phase and self._is_due(step):
                    self._calls[step.source] += 1
                    self._examined.add((step.source, state.best))
                    for proposal in step.source(state):
                        self.refine(proposal)
            if state.best.log_odds < before + PROGRESS:
                self._examined.add((phase, state.best))

    def _is_due(self, step: Step) -> bool:
        best = self.state.best
        is_used_up = step.budget is not None and self._calls[step.source] >= step.budget
        if is_used_up or (step.source, best) in self._examined:
            return False
        # Piecewise motions have been tested one by one, and fewer than three matches fix no transformation.
        if step.needs_matches and (best.is_piecewise or best.n_matches < 3):
            return False
        return step.when(self.state)

    def _examine_and_decide(self) -> bool:
        """Restart and test the best hypothesis, and return whether the search can end.

        It ends at a final, precise hypothesis even if that is tied with others, since more seeds cannot break the tie.
        """
        state = self.state
        self.examine(Phase.RESTART)
        if not (state.is_final or self._has_lead()):
            return False
        self.examine(Phase.TEST)
        return (state.is_final and state.best.is_precise) or self._has_lead()

    def _is_good(self) -> bool:
        """Whether the best hypothesis is final, or far ahead of the null model with most points matched."""
        state = self.state
        return state.is_final or (state.margin > 0 and state.margin > enough(state) and state.share_matched >= MOST)

    def _has_lead(self) -> bool:
        """Whether it is so far ahead of the null model and of every alternative that the search may end."""
        state, history = self.state, self._history
        if state.margin <= LEAST_LEAD or not (history or state.is_final):
            return False
        is_stale = len(history) > PATIENCE and state.margin < history[-1 - PATIENCE] + PROGRESS
        if state.share_matched < MOST and not (is_stale or state.is_final):
            return False
        shares = chain.from_iterable(state.best.shares_held(each.sources[:1], each.targets[:1]) for each in self.tried)
        confirmations = sum(share > KNOWN for share in shares)
        return state.beats_all_by(max(enough(state) - CONFIRMATION * confirmations, LEAST_LEAD))

    def new_proposals(self) -> Iterator[Proposal]:
        """Those of the phases FIRST and IN_TURN, each made when it is asked for."""
        started: dict[Source, Iterator[Proposal]] = {}
        yield from self._in_order(Phase.FIRST, started)
        rows = [self._of_row(step, started) for step in self.schedule if step.phase is Phase.IN_TURN]
        while rows:
            row = rows.pop(0)
            if (proposal := next(row, None)) is not None:
                yield proposal
                rows.append(row)

    def _in_order(self, phase: Phase, started: dict[Source, Iterator[Proposal]]) -> Iterator[Proposal]:
        for step in self.schedule:
            if step.phase is phase:
                yield from self._of_row(step, started)

    def _of_row(self, step: Step, started: dict[Source, Iterator[Proposal]]) -> Iterator[Proposal]:
        if step.when(self.state):
            if step.source not in started:
                started[step.source] = step.source(self.state)
            yield from islice(started[step.source], step.budget)
