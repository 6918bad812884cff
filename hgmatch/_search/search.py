"""Collect hypotheses until the verdict is sure or the ideas run out."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from .._candidates.odds import learn_traits
from .._candidates.traits import has_traits
from .._core.alignment import TYPICAL_BEND
from .._core.growing import Queue
from .._core.ranking import DECISIVE
from .._growth import flaws, seeds
from .._growth.grower import NEARLY_ALL, REGION, STIFF, THRIVING, Grower, as_in
from .._growth.hypothesis import Hypothesis, Seed, Seeds, Start
from .._growth.local import lands_on_target
from .._growth.one_map import OneMap
from .._growth.seeds import FROM_SOLVER
from .._inputs.scene import Scene
from .._support.types import Ints
from .._verdict.chance import by_chance
from . import rivals
from .contest import Contest
from .plan import ideas
from .proposals import Ballot, Proposal, propose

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
        self._favourites: list[Seeds] = []
        self._evidences: list[float] = []  # of the leader after each solve
        self._restarted: set[Hypothesis] = set()
        self._challenged: set[Hypothesis] = set()
        self._has_tried_outlines = False

    def run(self, max_ideas: int | None = None, hint: tuple[Ints, Ints] | None = None) -> "Search":
        """With ``max_ideas``, a glance for an answer that is plain."""
        self._start_from_knowledge(hint)
        remaining = islice(ideas(self.scene), max_ideas)
        while not self._is_settled() and (idea := next(remaining, None)):
            self.proposals.append(propose(self.scene, idea))
            self._verify(self.proposals[-1].seeds, isinstance(idea, Ballot))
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
        """A leader that seems good enough meets its rivals first. Precise ties are a pattern, which no seed breaks."""
        if not (self.is_strong or (self.proposals and self._has_lead())):
            return False
        self._challenge()
        return (self.is_strong and self.contest.leader.is_precise) or self._has_lead()

    def _has_lead(self) -> bool:
        contest = self.contest
        if not contest.beats_chance_by(LEAST_LEAD):
            return False
        is_stale = len(self._evidences) > PATIENCE and self._evidences[-1] < self._evidences[-1 - PATIENCE] + PROGRESS
        if self.grower.is_small and contest.share_matched() < MOST and not is_stale:
            return False
        confirmations = sum(map(contest.confirms, self._favourites))
        return contest.beats_all_by(max(self._enough - CONFIRMATION * confirmations, LEAST_LEAD))

    def _start_from_knowledge(self, hint: tuple[Ints, Ints] | None) -> None:
        scene, (sources, targets) = self.scene, self.scene.known
        if hint is not None:
            for start in Start(FROM_POSE.noise, 0, 0), FROM_POSE:
                if not self.is_strong:
                    self._try(*hint, start)
        if len(sources) and len(np.unique(sources)) >= (scene.source.xy.shape[1] if scene.settings.model.turns else 1):
            for start in Start(EXACT, 0, 0), FROM_SOLVER._replace(noise=TIGHTER[0]), FROM_SOLVER:
                if not self.is_strong:
                    self._try(sources, targets, start)
        if scene.guess is not None and not self.is_strong:
            sample = np.arange(0, len(scene.source), len(scene.source) // REGION + 1)
            if len(inside := sample[lands_on_target(scene, scene.guess[sample])]):
                xy = scene.source.xy[inside]
                middle = xy[np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))]
                points = scene.source.around(middle, len(scene.source) if self.grower.is_small else REGION)
                goals, region = scene.guess[points], self.grower.on(points, bends=True)
                spacing = scene.source.relative_spacing(points) * np.sqrt(goals.var(axis=0).sum()) * scene.target.unit
                reach = np.inf if scene.settings.max_shift is None else scene.settings.max_shift / max(spacing, 1e-300)
                start = FROM_GUESS._replace(noise=min(FROM_GUESS.noise, reach / 2))
                for each in start, start._replace(affine=0, bend=0), start._replace(noise=start.noise / 5):
                    if not self.is_strong:
                        self.contest.add(self.grower.extend_if_thriving(region.grow(Seed(points, goals, each))))
                if not (self.is_strong or self.grower.is_small):  # under heavy noise, a region has too little evidence
                    seed = Seed(np.arange(len(scene.source)), scene.guess, start._replace(affine=0, bend=0))
                    self.contest.add(self.grower.whole.grow(seed))
        self._restart()

    def _verify(self, groups: Seeds, are_poses: bool) -> None:
        """Grow the solver's best groups of matches."""
        contest, is_small = self.contest, self.grower.is_small
        self._favourites.append(groups)
        straight = Start(np.inf, 0, 0, max_misfit=FROM_SOLVER.noise if are_poses else EXACT, per_misfit=LOOSEN)
        if are_poses:
            starts = [FROM_POSE._replace(per_misfit=LOOSEN)]
        else:
            starts = [FROM_SOLVER, *(FROM_SOLVER._replace(noise=noise) for noise in TIGHTER[: 1 + is_small])]

        def is_done() -> bool:
            return self.is_strong or (contest.beats_chance_by(self._enough) and contest.share_matched() >= MOST)

        count = 1 if is_done() else SEEDS_PER_SOLVE if is_small else SEEDS_PER_REGION
        self._grow_all(groups.queue(straight, *starts, count=count), is_done)

    def _try_outlines(self) -> None:
        """Let the source, laid over the whole target, compete with the solver's seeds."""
        if self._has_tried_outlines:
            return
        self._has_tried_outlines, scene, grower = True, self.scene, self.grower
        if grower.is_small:
            start = seeds.FROM_OUTLINE._replace(noise=seeds.FROM_OUTLINE.noise / scene.source.spacing)
            self._grow_all(seeds.from_outlines(scene).queue(start))
            self._restart()
            self._close()
        elif scene.is_even:  # the centres of two large views of one field meet so exactly that only the turn is open
            points = scene.source.around(np.zeros(scene.source.xy.shape[1]), REGION)
            region, start = OneMap(scene, points), FROM_GUESS._replace(affine=0, bend=0)
            turned = scene.source.xy[points] @ seeds.turns(scene, FINE_TURNS)
            grown = filter(None, (region.grow(Seed(points, goals, start)) for goals in turned))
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
            if found.n_sure >= 3:
                core = self._try(*flaws.core_matches(self.scene, found), _loosened(found))
                for again in core, self._try(*found.sure[:2], FROM_SOLVER):
                    if again and again.evidence < found.evidence + PROGRESS:
                        self._restarted.add(again)

    def _close(self) -> None:
        """Let the best hypotheses try to match every point: heavy noise is easily taken for missing partners."""
        for found in self.contest.hypotheses[: N_CLOSED if self.grower.is_small and self.scene.is_even else 0]:
            if not found.is_precise and found.n_sure < NEARLY_ALL * len(found.points):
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
                self.contest.add(self.grower.regrow(found))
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
                self._grow_all(groups.queue(as_in(leader), count=count, like=leader))
            if (rival := contest.next_best()) and rival.evidence > max(leader.evidence / 3, 0):
                self._even_out(leader, rival)
            if not leader.is_precise and contest.beats_chance_by(0) and leader.n_sure:
                points = leader.points
                if not self.grower.is_small:
                    middle = self.scene.source.xy[leader.sure.sources[leader.n_sure // 2]]
                    points = np.intersect1d(self.scene.source.around(middle, REGION), points)
                if len(points) >= 3:
                    self._grow_all(rivals.decoys(leader, points))

    def _vary(self, leader: Hypothesis) -> None:
        """A stiffer warp leaves less to chance where it suffices, and a suppler one follows finer motion."""
        scene, grower, (sources, targets, _) = self.scene, self.grower, leader.sure
        if len(sources) < 3:
            return
        is_partial = self.contest.share_matched() < NEARLY_ALL
        is_bent = scene.settings.model.stretches and flaws.has_trend(scene, leader)
        if scene.settings.model.stretches and not leader.flex:
            if not grower.is_small and (is_bent or flaws.has_blanks(scene, leader)):
                self._localise(leader)
            if (is_bent or is_partial) if grower.is_small else (is_bent and not scene.settings.model.bends_freely):
                self.contest.add(grower.regrow(leader, FROM_POSE.bend))
        if grower.is_small and (not self.contest.is_final or (leader.flex and is_partial)):
            self._regrow_halves(leader)
        if grower.is_small or leader.flex or len(flaws.tight_matches(scene, leader)[0]) < flaws.SAMPLE / 2:
            self._stiffen(leader)
        if grower.is_small:
            self._straighten(self.contest.leader)
        if leader.flex > STIFF and (is_bent or is_partial) and self.contest.beats_chance_by(THRIVING):
            self._localise(leader)

    def _regrow_halves(self, leader: Hypothesis) -> None:
        """One half may be right, and grow better without the other."""
        sources, targets, _ = leader.sure
        if len(sources) > flaws.SMALLEST_HALF:
            tight = FROM_SOLVER._replace(noise=leader.relative_noise / LOOSEN**3)
            starts = [_loosened(leader), tight][: 1 + (leader.n_sure < FEW)]
            self._grow_all(flaws.halves(self.scene, leader).queue(*starts))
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
        if self.scene.settings.model.bends_freely and not found.is_local and found.n_sure >= LOCAL_FROM:
            self.contest.add(self.grower.grow_locally(found, *found.sure[:2]))
            if flaws.is_uneven(self.scene, found):
                self.contest.add(self.grower.grow_locally(found, *flaws.core_matches(self.scene, found)))

    def _stiffen(self, found: Hypothesis) -> None:
        if found.n_sure >= 3:
            sources, targets = flaws.tight_matches(self.scene, found)
            start = Start(np.inf, 0, 0, max_misfit=min(FROM_SOLVER.noise, found.relative_noise * LOOSEN), per_misfit=2)
            region = self.grower.on(found.points, bends=False)
            self.contest.add(region.grow(Seed(sources, self.scene.target.xy[targets], start)))

    def _try(self, sources: Ints, targets: Ints, start: Start) -> Hypothesis | None:
        return self._grow(Seed(sources, self.scene.target.xy[targets], start))

    def _grow(self, seed: Seed) -> Hypothesis | None:
        return self.contest.add(self.grower.grow(seed))

    def _grow_all(self, queue: Queue, is_done: Callable[[], bool] = bool) -> None:
        while found := self.grower.grow_until(queue, self.contest.ranking, self.contest.bar):
            self.contest.add(found)
            if is_done():
                return


def _grower(scene: Scene) -> Grower:
    return Grower(scene, partial(by_chance, scene))


def _loosened(found: Hypothesis) -> Start:
    return FROM_SOLVER._replace(noise=min(FROM_SOLVER.noise, LOOSEN * found.relative_noise))
