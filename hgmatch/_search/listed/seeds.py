"""Solve tensors over listed candidates, and read seeds off the answers."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._candidates.listed import Candidates
from ..._growth.hypothesis import Hypothesis, Seed, Start
from ..._growth.listed.anchors import Anchors
from ..._growth.listed.patches import SLACK, SLOPE_SLACK
from ..._inputs.settings import Settings
from ..._solvers import relax
from ..._solvers.problem import Problem, Relaxed
from ..._support.types import Floats, Ints, Mask
from ..._tensor.listed import pack

SEEDS_PER_SOLVE = 8
TRIPLES_PER_SEED = 10
EXPLAINED = 4.0  # noise levels from a hypothesis, within which a candidate would lead to it again
ANCHORS_PER_SEED, MAX_ANCHOR_SEEDS = 16, 24


@dataclass
class Solver:
    """Keeps count of its steps, and the first tensor, on which a `Matching` has its objective."""

    settings: Settings
    n_iter: int = 0
    first: list[tuple[Ints, Floats]] = field(default_factory=list)

    def solve(self, candidates: Candidates, triples: Ints, values: Floats) -> tuple[Relaxed, Ints]:
        """The answer, and the candidate that each of its variables is."""
        tensor, variables = pack(candidates, triples, values)
        relaxed = relax(Problem(tensor, np.zeros(len(variables))), replace(self.settings.options, brief=True))
        self.n_iter, self.first = self.n_iter + relaxed.n_iter, self.first or [(triples, values)]
        return relaxed, variables

    def objective(self, kept: Mask) -> float:
        return float(sum(values[_all_of(kept, triples)].sum(dtype=float) for triples, values in self.first))


def seeds_from_lengths(
    solver: Solver, candidates: Candidates, tensor: tuple[Ints, Floats], noise: float, grown: list[Hypothesis]
) -> Iterator[Iterator[Seed]]:
    """For each solve, its strongest candidates with their best triples. ``grown`` lengthens as they are tried."""
    (triples, values), is_open = tensor, np.zeros(len(candidates), bool)
    is_open[triples] = True
    used = np.flatnonzero(is_open)
    sources, ends, n_seen = candidates.sources[used], candidates.ends[used], 0

    def read(triples: Ints, weights: Floats) -> Iterator[Seed]:
        nonlocal n_seen
        support = np.bincount(triples.ravel(), np.repeat(weights, 3), len(candidates))[used]
        for _ in range(SEEDS_PER_SOLVE):
            if support[best := np.argmax(support * is_open[used])] * is_open[used[best]] <= 0:
                return
            own = np.flatnonzero(triples.ravel() == used[best]) // 3
            group = np.unique(triples[own[np.argsort(-weights[own])[:TRIPLES_PER_SEED]]])
            yield Seed(candidates.sources[group], candidates.ends[group], Start(noise, 0, 0))
            is_open[group] = False
            for found in grown[n_seen:]:
                is_open[used[_is_explained(found, sources, ends)]] = False
            n_seen = len(grown)

    while True:
        relaxed, variables = solver.solve(candidates, triples, values)
        x = np.zeros(len(candidates))
        x[variables] = relaxed.x
        weights = values * x[triples[:, 0]] * x[triples[:, 1]] * x[triples[:, 2]]
        yield read(triples[weights > 0], weights[weights > 0])
        if not (left := _all_of(is_open, triples)).any():
            return
        triples, values = triples[left], values[left]


def seeds_from_anchors(
    candidates: Candidates, anchors: Anchors, noise: float, grown: list[Hypothesis]
) -> Iterator[Seed]:
    """Anchors that ``grown`` does not explain, each with the nearest that move as it does."""
    chosen = anchors.candidates
    sources, starts, ends = candidates.sources[chosen], candidates.starts[chosen], candidates.ends[chosen]
    is_open, n_seen = np.ones(len(sources), bool), 0
    for _ in range(MAX_ANCHOR_SEEDS):
        for found in grown[n_seen:]:
            is_open &= ~_is_explained(found, sources, ends)
        if not is_open.any():
            return
        best, n_seen = np.argmax(is_open), len(grown)
        steps = (starts - starts[best]) @ anchors.maps[best].T
        lengths, errors = (np.linalg.norm(v, axis=1) for v in (steps, ends - ends[best] - steps))
        group = np.flatnonzero(errors < SLACK + SLOPE_SLACK * lengths)
        group = group[np.argsort(lengths[group])[:ANCHORS_PER_SEED]]
        is_open[group] = is_open[best] = False
        yield Seed(sources[group], ends[group], Start(noise, 0, 0))


def _is_explained(found: Hypothesis, sources: Ints, ends: Floats) -> Mask:
    errors = found.expected.take(sources, axis=0) - ends
    return np.einsum("ij,ij->i", errors, errors) < (EXPLAINED * found.noise) ** 2


def _all_of(mask: Mask, triples: Ints) -> Mask:
    return mask[triples[:, 0]] & mask[triples[:, 1]] & mask[triples[:, 2]]
