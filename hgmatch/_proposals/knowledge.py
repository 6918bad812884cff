"""Proposals from what the caller knows: earlier matches, ``known`` pairs, and ``initial`` or ``max_shift``."""

from collections.abc import Iterator

import numpy as np

from .._core.inference.hypothesis import Hypothesis
from .._core.inference.ranking import Ranking
from .._refine.propagation import MAX_REGION, REGION, Propagation
from .._refine.seeds import Seeds, Start
from .._support.types import Ints
from .proposal import EXACT, FROM_POSE, FROM_TRIANGLES, Proposal, State

FROM_GUESS = Start(noise=0.5, affine=0.1, deformation=0.1, gate=np.inf)  # Prior: a guess places every point roughly


def from_hint(state: State) -> Iterator[Proposal]:
    """The matches of an earlier search: as a similarity, then with a deformation."""
    if state.hint is not None:
        for start in Start(FROM_POSE.noise, 0, 0), FROM_POSE:
            yield Proposal([Seeds.one(*state.hint, start)])


def from_known_pairs(state: State) -> Iterator[Proposal]:
    """If there are enough to fix a pose: as an exact similarity, then ever more loosely."""
    scene, (sources, targets) = state.scene, state.scene.known
    n_needed = scene.source.xy.shape[1] if scene.settings.model.rotates else 1
    if len(sources) >= n_needed and len(np.unique(sources)) >= n_needed:
        for start in Start(EXACT, 0, 0), FROM_TRIANGLES._replace(noise=FROM_POSE.noise), FROM_TRIANGLES:
            yield Proposal([Seeds.one(sources, targets, start)])


def from_guess(state: State) -> Iterator[Proposal]:
    """A region in the middle of the guessed overlap, each point where the guess puts it."""
    scene, source, guess = state.scene, state.scene.source, state.scene.guess
    if guess is None:
        return
    sample = np.arange(0, len(source), len(source) // REGION + 1)
    inside = sample[scene.target.covers(guess[sample])]
    if not len(inside):
        return
    is_large = len(source) > MAX_REGION
    points = source.around(source.xy[inside[source.cloud.central(inside)]], REGION if is_large else len(source))
    loose = FROM_GUESS
    if scene.settings.max_shift is not None:
        spacing = source.relative_spacing(points) * np.sqrt(guess[points].var(axis=0).sum()) * scene.target.unit
        loose = loose._replace(noise=min(loose.noise, scene.settings.max_shift / max(spacing, 1e-300) / 2))
    similarity = loose._replace(affine=0, deformation=0)
    refinement = _FromRegion(state.propagation, points)
    for start in loose, similarity, loose._replace(noise=loose.noise / 5):
        yield Proposal([Seeds.at(points, guess[None, points], start)], refinement)
    if is_large:  # under heavy noise, a region alone says too little
        yield Proposal([Seeds.at(np.arange(len(source)), guess[None], similarity)], state.propagation.whole)


class _FromRegion:
    """The default refinement, from a region that is given."""

    def __init__(self, propagation: Propagation, points: Ints) -> None:
        self.propagation, self.region = propagation, propagation.on(points, deforms=True)

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        return map(self.propagation.extend_if_promising, self.region.refine(seeds))
