"""Give the best hypotheses a second start, and let other versions and copies of the leader compete with it."""

import numpy as np

from .._core.inference.ranking import DECISIVE
from .._proposals import symmetries as rivals
from .._proposals.seeds import FROM_POSE, FROM_SOLVER, LOOSEN
from .._refine import diagnostics as flaws
from .._refine.hypothesis import Hypothesis, Seed, Start
from .._refine.refiner import NEARLY_ALL, REGION, STIFF, THRIVING, as_in
from .hypotheses import Contest

CLOSED = Start(noise=0.6, affine=0.15, bend=0.12, horizon=np.inf, closed=True)
STRAIGHTENED = Start(noise=0.6, affine=0.05, bend=0.01)  # too stiff to follow matches that have slid along a curve
PROGRESS = 2.0  # a restart that gains less evidence than this is not restarted in turn
N_RESTARTS = 3  # after each solve: enough for the two best hypotheses and one that they lead to
N_CLOSED = 3  # hypotheses that try to match every point
LOCAL_FROM = 30  # matches: with fewer, a neighbourhood is the whole set
FEW = 20  # matches: with fewer, the noise is hard to learn, so halves also start tightly
MAX_CHALLENGES = 12  # each takes a leader in a pattern at least one step nearer to the best


class Reviser:
    def __init__(self, contest: Contest) -> None:
        self.contest, self.scene, self.grower = contest, contest.scene, contest.grower
        self._copies = rivals.Copies(contest.scene)
        self._restarted: set[Hypothesis] = set()
        self._closed: set[Hypothesis] = set()
        self._challenged: set[Hypothesis] = set()

    def restart(self) -> None:
        """Loosen the best hypotheses and let them settle again: one that tightened too early has stopped growing."""
        contest = self.contest
        for _ in range(N_RESTARTS if self.grower.is_small else 0):
            best = contest.hypotheses[: 1 if contest.beats_chance_by(THRIVING) else 2]
            found = next((found for found in best if found not in self._restarted), None)
            if found is None or contest.is_strong:
                return
            self._restarted.add(found)
            if found.n_sure >= 3:
                core = contest.grow(*flaws.core_matches(self.scene, found), _loosened(found))
                for again in core, contest.grow(*found.sure[:2], FROM_SOLVER):
                    if again and again.log_bayes_factor < found.log_bayes_factor + PROGRESS:
                        self._restarted.add(again)

    def close(self) -> None:
        """Let the best hypotheses try to match every point: heavy noise is easily taken for missing partners."""
        for found in self.contest.hypotheses[: N_CLOSED if self.grower.is_small and self.scene.is_even else 0]:
            is_open = not (found.is_precise or found.is_piecewise or found in self._closed)
            if is_open and found.n_sure < NEARLY_ALL * len(found.points):
                self._closed.add(found)
                self.contest.add(self.grower.grow(Seed(found.points, found.expected, CLOSED)))

    def challenge(self) -> None:
        """Until the leader has beaten its other versions and its copies, or tied with them."""
        contest = self.contest
        for _ in range(MAX_CHALLENGES):
            if not contest or contest.leader in self._challenged or contest.leader.is_piecewise:
                return
            self._vary(contest.leader)
            self._challenged.add(leader := contest.leader)
            if not contest.herds:  # a list of candidates shows a leader's copies without a search
                self._grow_copies(leader)
            if (rival := contest.next_best()) and rival.log_bayes_factor > max(leader.log_bayes_factor / 3, 0):
                self._even_out(leader, rival)
            if not (leader.is_precise or contest.herds) and contest.beats_chance_by(0) and leader.n_sure:
                self._grow_decoys(leader)
                self._turn_round(leader)

    def _grow_copies(self, leader: Hypothesis) -> None:
        for seeds, count in self._copies.of(leader) if self.contest.beats_chance_by(-THRIVING) else ():
            self.contest.grow_all(seeds.queue(as_in(leader), count=count, like=leader))

    def _grow_decoys(self, leader: Hypothesis) -> None:
        points, source = leader.points, self.scene.source
        if not self.grower.is_small:
            points = np.intersect1d(source.around(source.xy[leader.sure.sources[leader.n_sure // 2]], REGION), points)
        if len(points) >= 3:
            self.contest.grow_all(rivals.decoys(leader, points))

    def _turn_round(self, leader: Hypothesis) -> None:
        """Any flat lattice also fits upside down, even under noise that hides its copies from a probe."""
        scene = self.scene
        if scene.dims == 2 and scene.settings.model.rotates and flaws.is_regular(scene.target):
            region = self.grower.on(leader.points, bends=False)
            self.contest.add(region.grow(Seed(leader.points, -leader.expected, as_in(leader))))

    def _vary(self, leader: Hypothesis) -> None:
        """A stiffer warp leaves less to chance where it suffices, and a suppler one follows finer motion."""
        if leader.n_sure < 3:
            return
        scene, contest, model = self.scene, self.contest, self.scene.settings.model
        is_partial, is_bent = contest.share_matched() < NEARLY_ALL, model.stretches and flaws.has_trend(scene, leader)
        if self.grower.is_small:
            self._vary_whole(leader, is_partial, is_bent)
        elif leader.nonrigidity:
            self._stiffen(leader)
        else:
            self._vary_straight(leader, is_bent)
        if leader.nonrigidity > STIFF and (is_bent or is_partial) and contest.beats_chance_by(THRIVING):
            self._localise(leader)

    def _vary_whole(self, leader: Hypothesis, is_partial: bool, is_bent: bool) -> None:
        """In a small source, growth is cheap enough to try every way."""
        contest = self.contest
        if self.scene.settings.model.stretches and not leader.nonrigidity and (is_bent or is_partial):
            contest.add(self.grower.regrow(leader, FROM_POSE.bend))
        if not contest.is_final or (leader.nonrigidity and is_partial):
            self._regrow_halves(leader)
        self._stiffen(leader)
        is_whole = contest.is_final and contest.share_matched() >= NEARLY_ALL
        if contest.leader.nonrigidity and not is_whole and contest.beats_chance_by(DECISIVE):
            contest.grow(*contest.leader.sure[:2], STRAIGHTENED)

    def _vary_straight(self, leader: Hypothesis, is_bent: bool) -> None:
        """In a large source, only where the errors call for it."""
        model = self.scene.settings.model
        if model.deforms_freely and (is_bent or flaws.has_blanks(self.scene, leader)):
            self._localise(leader)
        elif is_bent:
            self.contest.add(self.grower.regrow(leader, FROM_POSE.bend))
        if len(flaws.tight_matches(self.scene, leader)[0]) < min(leader.n_sure, flaws.SAMPLE / 2):
            self._stiffen(leader)

    def _regrow_halves(self, leader: Hypothesis) -> None:
        """One half may be right, and grow better without the other."""
        if leader.n_sure > flaws.SMALLEST_HALF:
            tight = FROM_SOLVER._replace(noise=leader.relative_noise / LOOSEN**3)
            starts = [_loosened(leader), tight][: 1 + (leader.n_sure < FEW)]
            self.contest.grow_all(flaws.halves(self.scene, leader).queue(*starts))
            self.restart()

    def _even_out(self, leader: Hypothesis, rival: Hypothesis) -> None:
        """Neither may be ahead just because it alone has been grown under the better model."""
        if not leader.nonrigidity:
            self._stiffen(rival)
        elif leader.is_local != rival.is_local:
            self._localise(rival if leader.is_local else leader)

    def _localise(self, found: Hypothesis) -> None:
        if self.scene.settings.model.deforms_freely and not found.is_local and found.n_sure >= LOCAL_FROM:
            self.contest.add(self.grower.grow_locally(found, *found.sure[:2]))
            if flaws.is_uneven(self.scene, found):
                self.contest.add(self.grower.grow_locally(found, *flaws.core_matches(self.scene, found)))

    def _stiffen(self, found: Hypothesis) -> None:
        if found.n_sure >= 3 and (found.nonrigidity or not self.contest.herds):
            sources, targets = flaws.tight_matches(self.scene, found)
            start = Start(np.inf, 0, 0, max_misfit=_loosened(found).noise, per_misfit=2)
            region = self.grower.on(found.points, bends=False)
            self.contest.add(region.grow(Seed(sources, self.scene.target.xy[targets], start)))


def _loosened(found: Hypothesis) -> Start:
    return FROM_SOLVER._replace(noise=min(FROM_SOLVER.noise, LOOSEN * found.relative_noise))
