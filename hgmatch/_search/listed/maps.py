"""Listed candidates under one map: grow seeds until a hypothesis stands clear of its rivals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from ..._candidates.listed import Candidates
from ..._growth.hypothesis import Hypothesis, Seed, Start
from ..._growth.listed.one_map import FITTED, OneMap
from ..._growth.listed.patches import credibility
from ..._growth.listed.piecewise import Rating
from ..._growth.listed.surfaces import Surfaces
from ..._inputs.layout import APART
from ..._support.types import Floats
from ..._tensor.lengths import length_tensor, likely_scales
from ..._verdict import listed, reasons
from .seeds import Solver, seeds_from_anchors, seeds_from_lengths

TOLERANCES = 0.8, 0.2, 0.05  # spacings: for scans, which share no points, and for ever more exact keypoints
LOOSER = 2.0  # than the noise that the user states or local motions show: the most that a whole map may leave
SOLVES = 4  # of the first tensor, each on what the seeds before have not explained
LIKELIEST = 8, 32  # candidates that seed a map on the word of their descriptors
SWEPT_SCALES = 2
MERGED, MERGED_APART = 10, 4.0  # so many poses, so many noise levels apart, are tried on the surfaces
OUTCLASSED = 4.0  # a pose with this many times less evidence than another is tried only as one of the first rivals
CONVINCED, RIVALS = 0.99, 2  # the search ends at this belief, once the leader has met so many rivals


class Part(NamedTuple):
    odds: Floats  # per candidate
    confidence: Floats
    reason: str  # to give if no match is kept
    goals: Floats | None = None  # of each source point, where the map is better than its matches alone would make it


class MapSearch:
    def __init__(self, candidates: Candidates, solver: Solver, local: Rating | None) -> None:
        self.candidates, self.solver, self.settings, self.local = candidates, solver, solver.settings, local
        self.growth = OneMap(candidates, self.settings)
        self.cost = self.growth.fewest * np.log(len(candidates))
        self.n_answers, self.belief = 0, 0.0
        self.grown: list[Hypothesis] = []
        self.merged: dict[Hypothesis, tuple[Hypothesis, float] | None] = {}

    def run(self) -> Part:
        leader, belief, is_mirrored = None, 0.0, False
        for seeds in self._batches():
            for number, seed in enumerate(seeds):
                self.grown += filter(None, [self.growth.grow(seed)])
                is_mirrored |= number == 0 and self._is_mirrored(seed)
            if self.grown:
                leader, belief = self._verdict()
                self.belief = belief
            if is_mirrored or (leader and (self._is_exact(leader) or (belief > CONVINCED and self.n_answers > RIVALS))):
                break
        odds, confidence = np.zeros((2, len(self.candidates)))
        if leader is None or is_mirrored:
            return Part(odds, confidence, reasons.MIRRORED if is_mirrored else reasons.NO_FIT)
        near = self.candidates.numbers(*leader.links[:2])
        errors = np.linalg.norm(leader.expected[leader.links.sources] - self.candidates.ends[near], axis=1)
        # Far out in the tails, a candidate is as likely the feature next door.
        own = leader.likelihoods / (1 + (errors / max(FITTED * leader.noise, APART)) ** 8)
        rivals = self.candidates.rival_odds(near, own, max(APART, FITTED * leader.noise))
        odds[near], confidence[near] = own, belief * own / (1 + leader.likelihoods + rivals)
        reason = reasons.TIED if self._is_exact(leader) else reasons.NO_FIT
        goals = leader.expected if leader not in self.grown else None
        return Part(odds, confidence, reasons.DOUBTFUL if belief > 0.5 else reason, goals)

    def _batches(self) -> Iterator[Iterator[Seed]]:
        candidates, model, stated = self.candidates, self.settings.model, self.candidates.noise
        tolerances: tuple[float, ...] = (LOOSER * stated, *TOLERANCES) if stated else TOLERANCES
        if self.local and len(self.local.belief):
            tolerances = (LOOSER * max(self.local.noise, stated or 0),)
            yield seeds_from_anchors(candidates, self.local.anchors, tolerances[0], self.grown)
        if model.stretches:  # matches too sparse for local motions may still be mostly right
            likeliest = candidates.first_come(np.argsort(-candidates.prior), one_to_one=True)
            ends = candidates.sources[likeliest], candidates.ends[likeliest]
            yield iter([Seed(ends[0][:count], ends[1][:count], Start(tolerances[0], 0, 0)) for count in LIKELIEST])
            return
        for tolerance in tolerances:
            for scale in self._scales(tolerance):
                if len((tensor := length_tensor(candidates, scale, tolerance))[1]):
                    # Exact matches stand out in the first solve, if at all.
                    count = SOLVES if tolerance == tolerances[0] and scale in (1, candidates.true_scale) else 1
                    yield from islice(seeds_from_lengths(self.solver, candidates, tensor, tolerance, self.grown), count)
                if self.belief > 0.5 and self.surfaces:
                    return

    def _scales(self, tolerance: float) -> Iterator[float]:
        if not self.settings.model.scales:
            yield self.candidates.true_scale
        else:
            yield 1.0  # which equates the spacings
            yield from likely_scales(self.candidates, tolerance, SWEPT_SCALES)

    def _verdict(self) -> tuple[Hypothesis, float]:
        """The leader, and the probability that it is right."""
        ranked = sorted(self.grown, key=lambda found: (-self._holds_known(found), -found.evidence))
        if self._is_exact(ranked[0]):
            ranked = [
                found
                for found in listed.distinct(ranked, MERGED)
                if self._holds_known(found) == self._holds_known(ranked[0])
            ]
            matches = self.candidates.numbers(*ranked[0].sure[:2])  # its copies may not have been grown
            unique = credibility(self.candidates, matches, np.zeros(len(matches), int))[0] if len(matches) else 0
            return ranked[0], min(unique, listed.belief_if_exact(ranked))
        closeness = dict.fromkeys(ranked, 0.0)
        if self.surfaces:
            tried = listed.distinct(ranked, MERGED, MERGED_APART)
            rival = listed.distinct(tried, RIVALS + 1)
            tried = [found for found in tried if found in rival or OUTCLASSED * found.evidence > tried[0].evidence]
            closeness = dict(filter(None, (self._merge(self.surfaces, found) for found in tried))) or closeness
        standings = {found: listed.standing(found, close) for found, close in closeness.items()}
        ranked = listed.distinct(
            sorted(standings, key=lambda found: (-self._holds_known(found), -standings[found])), MERGED
        )
        floor = (
            np.log1p(self.cost) + listed.CLOSENESS * listed.WRONG_CLOSENESS
            if self.surfaces
            else np.log1p(self.cost / 2)
        )
        self.n_answers = len(ranked)
        # Only a pose that joins the surfaces may be another part, and so no rival.
        parts = takewhile(lambda found: not self.surfaces or closeness[found] > listed.RIGHT_CLOSENESS, ranked[1:])
        leader = ranked[0]
        belief = listed.belief_if_rough([leader, *parts], [standings[found] for found in ranked], floor)
        if self.surfaces:
            return leader, belief * listed.belief_in_contact(ranked, closeness[leader])
        return leader, belief * listed.belief_beyond_chance(self.growth.significance(leader))

    def _is_exact(self, found: Hypothesis) -> bool:
        """Whether it is beyond chance without a look at its rivals, as it is if local motions vouch for its matches."""
        if (
            self.local
            and self.local.confidence[self.candidates.numbers(*found.sure[:2])].sum() > 2 * self.growth.fewest + 2
        ):
            return True
        is_exact = listed.is_exact(found, self.growth.significance(found))
        return is_exact and (found.noise < listed.ROUGH_ON_SURFACES or not self.surfaces)

    @cached_property
    def surfaces(self) -> Surfaces | None:
        return Surfaces.of(self.candidates, self.settings.model)

    def _merge(self, surfaces: Surfaces, found: Hypothesis) -> tuple[Hypothesis, float] | None:
        if found not in self.merged:
            merged = self.growth.judge(surfaces.merge(found), found.noise)
            self.merged[found] = (merged, surfaces.closeness(merged)) if merged else None
        return self.merged[found]

    def _holds_known(self, found: Hypothesis) -> int:
        return (
            int(np.isin(self.candidates.known, self.candidates.numbers(*found.links[:2])).sum())
            if len(self.candidates.known)
            else 0
        )

    def _is_mirrored(self, seed: Seed) -> bool:
        """Whether a seed grows into an exact mirror image, far better than all else: a slice of one fits unmirrored."""
        if self.settings.allow_reflection or not self.settings.model.turns:
            return False
        if seed.goals.shape[1] == 3 and seed.start.noise > listed.ROUGH and self.surfaces:
            return False  # scans of nearly symmetric things overlap mirrored too
        found = OneMap(self.candidates, replace(self.settings, allow_reflection=True, max_rotation=None)).grow(seed)
        best = max((own.evidence for own in self.grown), default=0)
        if found is None or np.linalg.det(found.turn) > 0 or found.evidence < 2 * best:
            return False
        return listed.is_exact(found, self.growth.significance(found))
