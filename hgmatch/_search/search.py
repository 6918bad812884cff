"""Collect hypotheses until the verdict is sure or the ideas run out."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from .._candidates.odds import learn_traits
from .._candidates.traits import has_traits
from .._growth import seeds
from .._growth.grower import NEARLY_ALL, REGION, STIFF, THRIVING, Grower
from .._growth.hypothesis import Hypothesis, Seed, Start
from .._growth.local import lands_on_target
from .._growth.region import TYPICAL_BEND, Region
from .._growth.seeds import FROM_SOLVER, Group
from .._inputs.scene import Scene
from .._support.types import Ints
from .._verdict.chance import by_chance
from .._verdict.weighing import DECISIVE
from . import rivals
from .contest import Contest
from .plan import ideas
from .proposals import Proposal, propose

SEEDS_PER_SOLVE, SEEDS_PER_REGION = 6, 2  # a region's best seeds stand or fall together
# A seed does not tell its noise. A loose start loses an exact seed among crowded targets, so it is also tried at a
# third and a tenth of that.
TIGHTER = FROM_SOLVER.noise / 3, FROM_SOLVER.noise / 10
EXACT = 0.03  # in spacings: a seed that fits a similarity so well is first grown as one
FROM_POSE = Start(noise=0.1, affine=0.3, bend=0.05)  # a probe has shown that the warp is nearly straight
FROM_GUESS = Start(noise=0.5, affine=0.1, bend=0.1, horizon=np.inf)
CLOSED = Start(noise=0.6, affine=0.15, bend=0.12, horizon=np.inf, closed=True)
STRAIGHTENED = Start(noise=0.6, affine=0.05, bend=0.01)  # too stiff to follow matches that have slid along a curve
FINE_TURNS = 48  # half a step moves the rim of a region by less than a spacing
LOOSEN = 1.5  # the factor on a hypothesis' noise for a new start
PROGRESS = 2.0  # a restart that gains less evidence than this is not restarted in turn
N_RESTARTS = 3  # after each solve: enough for the two best hypotheses and one that they lead to
N_CLOSED, N_RELEARNED = 3, 4  # hypotheses that try to match every point; that grow again with the learned traits
LOCAL_FROM = 30  # matches: with fewer, a neighbourhood is the whole set
FEW = 20  # matches: with fewer, the noise is hard to learn, so halves also start tightly

# The search ends when the leader is so far ahead of chance and of every other answer. Each solve that proposes the
# leader again makes a better, unseen one less likely, and so counts towards that lead.
ENOUGH, CONFIRMATION, LEAST_LEAD = 25.0, 5.0, 3.0
MOST = 0.7  # a bent leader that matches less of the smaller set may be a part of a better one,
PATIENCE = 3  # until so many solves have not improved on it
MAX_CHALLENGES = 12  # each takes a leader in a pattern at least one step nearer to the best


class Search:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.grower, self.contest = scene, _grower(scene), Contest(scene)
        self.proposals: list[Proposal] = []
        self._copies = rivals.Copies(scene)
        self._favourites: list[Group] = []  # the first seed of each solve
        self._evidences: list[float] = []  # of the leader after each solve
        self._restarted: set[Hypothesis] = set()
        self._challenged: set[Hypothesis] = set()
        self._has_tried_outlines = False

    def run(self, max_ideas: int | None = None, hint: Group | None = None) -> "Search":
        """With ``max_ideas``, a glance for an answer that is plain."""
        self._start_from_knowledge(hint)
        remaining = islice(ideas(self.scene), max_ideas)
        while not self._is_settled() and (idea := next(remaining, None)):
            self.proposals.append(propose(self.scene, idea))
            self._verify(self.proposals[-1].groups)
            self._restart()
            if (
                max_ideas is None
                and self.scene.is_even
                and self.grower.is_small
                and not self.contest.beats_chance_by(self._enough)
            ):
                self._try_outlines()  # sets of one size are likely to show one whole object
            self._evidences.append(self.contest.leader.evidence if self.contest else -np.inf)
        if max_ideas is None and not self._is_settled():
            self._try_outlines()
            self._close()
        self._relearn()
        if max_ideas is None or self.contest.beats_chance_by(THRIVING):
            self._challenge()
        return self

    @property
    def is_strong(self) -> bool:
        """Whether further seeds of the same kind are of no use."""
        return self.contest.is_final if self.grower.is_small else self.contest.beats_chance_by(DECISIVE)

    @property
    def _enough(self) -> float:
        """The more the leader bends, the more other bends there are that might fit better."""
        return ENOUGH * max(self.contest.leader.flex / TYPICAL_BEND if self.contest else 1, 1) ** 2

    def _is_settled(self) -> bool:
        """A leader that seems good enough meets its rivals first. Crisp ties are a pattern, which no seed breaks."""
        if not (self.is_strong or (self.proposals and self._has_lead())):
            return False
        self._challenge()
        return (self.is_strong and self.contest.leader.is_crisp) or self._has_lead()

    def _has_lead(self) -> bool:
        contest = self.contest
        if not contest.beats_chance_by(LEAST_LEAD):
            return False
        is_stale = len(self._evidences) > PATIENCE and self._evidences[-1] < self._evidences[-1 - PATIENCE] + PROGRESS
        if self.grower.is_small and contest.share_matched() < MOST and not is_stale:
            return False
        confirmations = sum(map(contest.confirms, self._favourites))
        return contest.beats_all_by(max(self._enough - CONFIRMATION * confirmations, LEAST_LEAD))

    def _start_from_knowledge(self, hint: Group | None) -> None:
        scene, (sources, targets) = self.scene, self.scene.known
        if hint is not None:
            for start in Start(FROM_POSE.noise, 0, 0), FROM_POSE:
                if not self.is_strong:
                    self._try(hint.sources, hint.targets, start)
        if len(sources) and len(np.unique(sources)) >= (scene.source.xy.shape[1] if scene.settings.model.turns else 1):
            for start in Start(EXACT, 0, 0), FROM_SOLVER._replace(noise=TIGHTER[0]), FROM_SOLVER:
                if not self.is_strong:
                    self._try(sources, targets, start)
        if scene.guess is not None and not self.is_strong:
            sample = np.arange(0, len(scene.source), len(scene.source) // REGION + 1)
            if len(inside := sample[lands_on_target(scene, scene.guess[sample])]):
                xy = scene.source.xy[inside]
                region = self.grower.region(inside[[np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))]])
                goals = scene.guess[region.points]
                spacing = region.spacing * np.sqrt(goals.var(axis=0).sum()) * scene.target.unit
                reach = np.inf if scene.settings.max_shift is None else scene.settings.max_shift / max(spacing, 1e-300)
                start = FROM_GUESS._replace(noise=min(FROM_GUESS.noise, reach / 2))
                for each in start, start._replace(affine=0, bend=0), start._replace(noise=start.noise / 5):
                    if not self.is_strong:
                        self._grow(Seed(region.points, goals, each), region)
                if not (self.is_strong or self.grower.is_small):  # under heavy noise, a region has too little evidence
                    whole = self.grower.whole
                    self._grow(Seed(whole.points, scene.guess, start._replace(affine=0, bend=0)), whole)
        self._restart()

    def _verify(self, groups: Iterator[Group]) -> None:
        """Grow the solver's best groups of matches."""
        contest, is_small, favourite = self.contest, self.grower.is_small, list(islice(groups, 1))
        self._favourites += favourite
        for group in contest.fresh(chain(favourite, groups), SEEDS_PER_SOLVE if is_small else SEEDS_PER_REGION):
            region, (sources, targets, is_pose) = self.grower.region(group.sources), group
            misfit = region.misfit(sources, targets)
            if misfit < (FROM_SOLVER.noise if is_pose else EXACT):
                self._try(sources, targets, Start(LOOSEN * misfit, affine=0, bend=0), region)
            if is_pose:
                starts = [FROM_POSE._replace(noise=min(FROM_POSE.noise, LOOSEN * misfit))]
            else:
                starts = [FROM_SOLVER, *(FROM_SOLVER._replace(noise=noise) for noise in TIGHTER[: 1 + is_small])]
            for start in starts:
                if not (
                    self.is_strong
                    or (start is not starts[0] and contest.beats_chance_by(self._enough) and contest.confirms(group))
                ):
                    self._try(sources, targets, start, region)
            if self.is_strong or (contest.beats_chance_by(self._enough) and contest.share_matched() >= MOST):
                return

    def _try_outlines(self) -> None:
        """Let the source, laid over the whole target, compete with the solver's seeds."""
        if self._has_tried_outlines:
            return
        self._has_tried_outlines, scene, grower = True, self.scene, self.grower
        if grower.is_small:
            start = seeds.FROM_OUTLINE._replace(noise=seeds.FROM_OUTLINE.noise / grower.whole.spacing)
            for goals in seeds.outline_goals(scene):
                self._grow(Seed(grower.whole.points, goals, start))
            self._restart()
            self._close()
        elif scene.is_even:  # the centres of two large views of one field meet so exactly that only the turn is open
            region = grower.region(scene.source.around(np.zeros(scene.source.xy.shape[1]), 1))
            xy, start = scene.source.xy[region.points], FROM_GUESS._replace(affine=0, bend=0)
            turns = seeds.turns(scene, FINE_TURNS)
            grown = filter(None, (grower.grow_on(region, Seed(region.points, xy @ turn, start)) for turn in turns))
            if best := max(grown, key=lambda found: found.evidence, default=None):
                self.contest.add(grower.extend(best) if best.evidence > -THRIVING else best)

    def _restart(self) -> None:
        """Loosen the best hypotheses and let them settle again: one that tightened too early has stopped growing."""
        for _ in range(N_RESTARTS if self.grower.is_small else 0):
            best = self.contest.hypotheses[: 1 if self.contest.beats_chance_by(THRIVING) else 2]
            found = next((found for found in best if found not in self._restarted), None)
            if found is None or self.is_strong:
                return
            self._restarted.add(found)
            if len(found.sure.sources) >= 3:
                core = self._try(*seeds.core_matches(self.scene, found), _loosened(found))
                for again in core, self._try(*found.sure[:2], FROM_SOLVER):
                    if again and again.evidence < found.evidence + PROGRESS:
                        self._restarted.add(again)

    def _close(self) -> None:
        """Let the best hypotheses try to match every point: heavy noise is easily taken for missing partners."""
        for found in self.contest.hypotheses[: N_CLOSED if self.grower.is_small and self.scene.is_even else 0]:
            if not found.is_crisp and len(found.sure.sources) < NEARLY_ALL * len(found.points):
                self._grow(Seed(found.points, found.expected, CLOSED))

    def _relearn(self) -> None:
        """Weigh brightness and features as the leader's matches show, and let the best hypotheses use that."""
        for _ in range(2 if has_traits(self.scene.pair.source.points, self.scene.pair.target.points) else 0):
            if not self.contest or self.contest.leader.evidence < 0:
                return
            before = self.contest
            self.scene = learn_traits(self.scene, *before.leader.sure[:2])
            self.grower, self.contest = _grower(self.scene), Contest(self.scene)
            for found in before.hypotheses[: N_RELEARNED if self.grower.is_small else 1]:
                self.contest.add(self.grower.regrow(found, *found.sure[:2]))
            self._restart()
            self.contest = self.contest or before

    def _challenge(self) -> None:
        """Let other versions of the leader, and its copies, compete with it, until it has beaten them or tied."""
        contest = self.contest
        for _ in range(MAX_CHALLENGES):
            if not contest or contest.leader in self._challenged:
                return
            self._vary(contest.leader)
            self._challenged.add(leader := contest.leader)
            for groups, count in self._copies.of(leader) if contest.beats_chance_by(-THRIVING) else ():
                for group in contest.fresh(groups, count, leader):
                    contest.add(self.grower.regrow(leader, group.sources, group.targets))
            if (rival := contest.next_best()) and rival.evidence > max(leader.evidence / 3, 0):
                self._even_out(leader, rival)
            if not leader.is_crisp and contest.beats_chance_by(0) and len(leader.sure.sources):
                region = self.grower.region(leader.sure.sources[[len(leader.sure.sources) // 2]])
                if len(shared := np.intersect1d(region.points, leader.points)) >= 3:
                    for seed in rivals.decoys(leader, shared):
                        self._grow(seed, region)

    def _vary(self, leader: Hypothesis) -> None:
        """A stiffer warp leaves less to chance where it suffices, and a suppler one follows finer motion."""
        scene, grower, (sources, targets, _) = self.scene, self.grower, leader.sure
        if len(sources) < 3:
            return
        is_partial = self.contest.share_matched() < NEARLY_ALL
        is_bent = scene.settings.model.stretches and seeds.has_trend(scene, leader)
        if scene.settings.model.stretches and not leader.flex:
            if not grower.is_small and (is_bent or seeds.has_blanks(scene, leader)):
                self._localise(leader)
            if (is_bent or is_partial) if grower.is_small else (is_bent and not scene.settings.model.bends_freely):
                self.contest.add(grower.regrow(leader, sources, targets, FROM_POSE.bend))
        if grower.is_small and (not self.contest.is_final or (leader.flex and is_partial)):
            self._regrow_halves(leader)
        if grower.is_small or leader.flex or len(seeds.tight_matches(scene, leader)[0]) < seeds.SAMPLE / 2:
            self._stiffen(leader)
        if grower.is_small:
            self._straighten(self.contest.leader)
        if leader.flex > STIFF and (is_bent or is_partial) and self.contest.beats_chance_by(THRIVING):
            self._localise(leader)

    def _regrow_halves(self, leader: Hypothesis) -> None:
        """One half may be right, and grow better without the other."""
        sources, targets, _ = leader.sure
        if len(sources) > seeds.SMALLEST_HALF:
            tight = FROM_SOLVER._replace(noise=leader.relative_noise / LOOSEN**3)
            for half in seeds.halves(self.scene, leader):
                for start in [_loosened(leader), tight][: 1 + (len(sources) < FEW)]:
                    self._try(sources[half], targets[half], start)
            self._restart()

    def _straighten(self, leader: Hypothesis) -> None:
        is_whole = self.contest.is_final and self.contest.share_matched() >= NEARLY_ALL
        if leader.flex and not is_whole and self.contest.beats_chance_by(DECISIVE):
            self._try(*leader.sure[:2], STRAIGHTENED)

    def _even_out(self, leader: Hypothesis, rival: Hypothesis) -> None:
        """Neither may be ahead just because it alone has been grown under the better model."""
        if not leader.flex:
            self._stiffen(rival)
        elif leader.is_local != rival.is_local:
            self._localise(rival if leader.is_local else leader)

    def _localise(self, found: Hypothesis) -> None:
        if self.scene.settings.model.bends_freely and not found.is_local and len(found.sure.sources) >= LOCAL_FROM:
            self.contest.add(self.grower.grow_locally(found, *found.sure[:2]))
            if seeds.is_uneven(self.scene, found):
                self.contest.add(self.grower.grow_locally(found, *seeds.core_matches(self.scene, found)))

    def _stiffen(self, found: Hypothesis) -> None:
        if len(found.sure.sources) >= 3:
            region = self.grower.whole if self.grower.is_small else Region(self.scene, found.points)
            misfit = region.misfit(*(tight := seeds.tight_matches(self.scene, found)))
            if misfit < min(FROM_SOLVER.noise, found.relative_noise * LOOSEN):
                seed = Seed(tight[0], self.scene.target.xy[tight[1]], Start(2 * misfit, affine=0, bend=0))
                self.contest.add(self.grower.grow_on(region, seed))

    def _try(self, sources: Ints, targets: Ints, start: Start, region: Region | None = None) -> Hypothesis | None:
        return self._grow(Seed(sources, self.scene.target.xy[targets], start), region)

    def _grow(self, seed: Seed, region: Region | None = None) -> Hypothesis | None:
        return self.contest.add(self.grower.grow(seed, region))


def _grower(scene: Scene) -> Grower:
    return Grower(scene, partial(by_chance, scene))


def _loosened(found: Hypothesis) -> Start:
    return FROM_SOLVER._replace(noise=min(FROM_SOLVER.noise, LOOSEN * found.relative_noise))
