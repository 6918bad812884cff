"""Proposals for one transformation from putative matches: which tensors to solve, and the seeds that they give."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from .._candidates.putative import Candidates
from .._candidates.putative_scene import PutativeScene
from .._core.inference.hypothesis import Hypothesis
from .._inputs.settings import Settings
from .._refine.piecewise.anchors import Anchors
from .._refine.piecewise.patches import SLACK, SLOPE_SLACK
from .._refine.piecewise.rating import Rating
from .._refine.seeds import Refinement, Seeds, Start
from .._support.types import Floats, Ints, Mask
from .._tensor.lengths import length_tensor, likely_scales
from .._tensor.putative import find_triangles
from .proposal import FROM_TRIANGLES, TRIANGLE_STARTS, Proposal, State
from .putative_solver import Solver, all_of

# Lengths are in spacings of the keypoints.
TOLERANCES = 0.8, 0.2, 0.05  # Tolerance: of a side; for scans, which share no points, and for ever more exact keypoints
LOOSER = 2.0  # Prior: one transformation may leave this many times the noise that is stated or that local motions show
SOLVES = 4  # Budget: of the first tensor of lengths, each on what the seeds before have not explained
SWEPT_SCALES = 2  # Budget: scales from a sweep, beyond that which equates the spacings
LIKELIEST = 8, 32  # Budget: the numbers of candidates that seed a transformation by their descriptors alone
SEEDS_PER_SOLVE, TRIPLES_PER_SEED = 8, 10  # Budget: seeds from a tensor of lengths, and their size
ANCHOR_SEEDS, ANCHORS_PER_SEED = 24, 16  # Budget: seeds from local motions, and their size
EXPLAINED = 3.0  # Tolerance: in tolerances; a candidate so near a hypothesis would lead to it again


class Plan:
    """The proposals for one scene, made lazily so that each skips the candidates that those before have explained.

    ``local`` has the local motions, if the model starts from them, and ``piecewise`` their refinement, if they are an
    answer by themselves.
    """

    def __init__(
        self, scene: PutativeScene, solver: Solver, local: Rating | None, piecewise: Refinement | None
    ) -> None:
        self.scene, self.solver, self.local, self.piecewise = scene, solver, local, piecewise
        self._hypotheses: list[Hypothesis] = []  # the search's own list, which lengthens as proposals are tried
        self.candidates, self.settings = scene.candidates, scene.settings
        self._seen: set[Hypothesis] = set()
        self._squares = np.full(len(self.candidates), np.inf)  # of each candidate's distance from the nearest of those

    def proposals(self, state: State) -> Iterator[Proposal]:
        """In order: the local motions themselves, groups of their anchors, and then triples that keep their lengths."""
        candidates, local = self.candidates, self.local
        self._hypotheses = state.ranking.hypotheses
        model = self.settings.model
        stated = candidates.noise
        tolerances: tuple[float, ...] = (LOOSER * stated, *TOLERANCES) if stated else TOLERANCES
        if local and self.piecewise:
            yield Proposal([Seeds.one(*self.scene.points_of(local.anchors.candidates))], self.piecewise)
        if local and len(local.belief):
            tolerances = (LOOSER * max(local.noise, stated or 0),)
        if local:
            groups = self._from_anchors(local.anchors.followed_by(local.seeds), tolerances[0])
            yield self._proposal(groups, ANCHOR_SEEDS, tolerances[0])
        if model.stretches:  # matches too sparse for local motions may still be mostly right
            likeliest = candidates.first_come(np.argsort(-candidates.prior), one_to_one=True)
            yield self._proposal([likeliest[:count] for count in LIKELIEST], len(LIKELIEST), tolerances[0])
            return
        for tolerance in tolerances:
            for scale in self._scales(tolerance):
                # Exact matches stand out in the first solve, if at all.
                count = SOLVES if tolerance == tolerances[0] and scale in (1, candidates.true_scale) else 1
                triples, values = length_tensor(candidates, scale, tolerance)
                for groups in islice(self._from_lengths(triples, values, tolerance), count):
                    yield self._proposal(groups, SEEDS_PER_SOLVE, tolerance)

    def _scales(self, tolerance: float) -> Iterator[float]:
        if not self.settings.model.scales:
            yield self.candidates.true_scale
        else:
            yield 1.0  # which equates the spacings
            yield from likely_scales(self.candidates, tolerance, SWEPT_SCALES)

    def _from_anchors(self, anchors: Anchors, noise: float) -> Iterator[Ints]:
        """Anchors that nothing explains yet, each with the nearest that move as it does."""
        chosen, candidates = anchors.candidates, self.candidates
        starts, ends = candidates.starts[chosen], candidates.ends[chosen]
        is_open = np.ones(len(chosen), bool)
        while True:
            is_open &= self._unexplained(noise)[chosen]
            if not is_open.any():
                return
            best = np.argmax(is_open)
            steps = (starts - starts[best]) @ anchors.maps[best].T
            lengths, errors = (np.linalg.norm(v, axis=1) for v in (steps, ends - ends[best] - steps))
            group = np.flatnonzero(errors < SLACK + SLOPE_SLACK * lengths)
            group = group[np.argsort(lengths[group])[:ANCHORS_PER_SEED]]
            is_open[group] = is_open[best] = False
            yield chosen[group]

    def _from_lengths(self, triples: Ints, values: Floats, noise: float) -> Iterator[Iterator[Ints]]:
        """Solve the tensor again and again. Each solve yields groups: a strong candidate with its best triples."""
        is_open = np.ones(len(self.candidates), bool)

        def read(held: Ints, weights: Floats) -> Iterator[Ints]:
            support = np.bincount(held.ravel(), np.repeat(weights, 3), len(is_open))
            while True:
                support = support * (is_open & self._unexplained(noise))
                if not support.any():
                    return
                own = np.flatnonzero(held.ravel() == np.argmax(support)) // 3
                group = np.unique(held[own[np.argsort(-weights[own])[:TRIPLES_PER_SEED]]])
                is_open[group] = False
                yield group

        while len(values):
            relaxed, variables = self.solver.solve(self.candidates, triples, values)
            x = np.zeros(len(self.candidates))
            x[variables] = relaxed.x
            weights = values * x[triples[:, 0]] * x[triples[:, 1]] * x[triples[:, 2]]
            yield read(triples[weights > 0], weights[weights > 0])
            left = all_of(is_open & self._unexplained(noise), triples)
            triples, values = triples[left], values[left]

    def _unexplained(self, noise: float) -> Mask:
        """The candidates that no global transformation has come near, if they are as precise as ``noise``."""
        sources, ends = self._ends
        for found in self._hypotheses:
            if found not in self._seen and not found.is_piecewise and len(found.points) == len(self.scene.source):
                errors = found.predicted.take(sources, axis=0) - ends
                np.minimum(self._squares, np.einsum("ij,ij->i", errors, errors), out=self._squares)
                self._seen.add(found)
        return self._squares > (EXPLAINED * noise * self.scene.gap) ** 2

    @cached_property
    def _ends(self) -> tuple[Ints, Floats]:
        sources, targets = self.scene.points_of(np.arange(len(self.candidates)))
        return sources, self.scene.target.xy.take(targets, axis=0)

    def _proposal(self, groups: Iterable[Ints], count: int, noise: float) -> Proposal:
        """A proposal to refine the first ``count`` groups of candidates, whose error is ``noise`` spacings."""
        scene = self.scene
        starts: tuple[Start, ...] = TRIANGLE_STARTS
        if not self.settings.model.deforms_freely:  # putative matches keep even a vague prediction from straying
            noise *= scene.gap / scene.target.spacing
            starts = (FROM_TRIANGLES._replace(noise=noise, gate=np.inf, max_noise=noise),)
        return Proposal(Seeds(*scene.points_of(group[None]), starts, count=1) for group in islice(groups, count))


def starts_locally(candidates: Candidates, settings: Settings) -> bool:
    """Whether to begin with local motions. In space, lengths tell more than the shapes of small triangles do."""
    return settings.model.stretches or candidates.starts.shape[1] == 2


def first_triples(candidates: Candidates, settings: Settings) -> tuple[Ints, Floats]:
    """The tensor that is solved first."""
    if not len(candidates):
        return np.empty((0, 3), np.int32), np.empty(0)
    if starts_locally(candidates, settings):
        return find_triangles(candidates, settings)
    tolerance = LOOSER * candidates.noise if candidates.noise else TOLERANCES[0]
    triples, values = length_tensor(candidates, 1.0 if settings.model.scales else candidates.true_scale, tolerance)
    triples, numbers = np.unique(np.sort(triples), axis=0, return_inverse=True)  # each corner may have led it
    return triples, np.bincount(numbers.ravel(), values, len(triples)).astype(float)
