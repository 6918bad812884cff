"""Proposals that restart from the best hypothesis: from a part of its matches, or under another model.

Refinement is a local optimisation. It can tighten too early and stop, or slip by one point along a part of a curve.
"""

from collections.abc import Iterator

import numpy as np

from .._core.inference.hypothesis import Hypothesis
from .._refine import diagnostics
from .._refine.diagnostics import SEED_SIZE
from .._refine.gaussian_process import GaussianProcess
from .._refine.propagation import NEARLY_ALL, seeds_from
from .._refine.seeds import Seeds, Start
from .proposal import FROM_POSE, FROM_TRIANGLES, LOOSEN, Proposal, State

COMPLETE = Start(noise=0.6, affine=0.15, deformation=0.12, gate=np.inf, is_complete=True)  # Prior
STIFF = Start(noise=0.6, affine=0.05, deformation=0.01)  # Prior: too stiff to follow matches that have slipped
N_COMPLETED = 3  # Budget: hypotheses that try to match every point
FEWEST_LOCAL = 30  # Tolerance: with fewer matches, a neighbourhood is the whole set


def loosened(state: State) -> Iterator[Proposal]:
    """Its best-fitting half with a little more noise, and all its matches with much more."""
    best = state.best
    half = Seeds.one(*diagnostics.best_half(state.scene, best), _loose_start(best))
    yield Proposal([half, Seeds.of(best, FROM_TRIANGLES)])


def halves(state: State) -> Iterator[Proposal]:
    """Its matches on each side of the two widest axes. Where one end has slipped, the other may mend it."""
    best, (sources, targets, _) = state.best, state.best.matches
    if best.n_matches > SEED_SIZE:
        order, size = state.scene.source.xy[sources, :2].T.argsort(), max(best.n_matches // 2, SEED_SIZE)
        places = np.hstack([order[:, :size], order[:, -size:]]).reshape(-1, size)
        yield Proposal([Seeds(sources[places], targets[places], (_loose_start(best),))])


def stiffened(state: State) -> Iterator[Proposal]:
    """All its matches, under a transformation that is nearly affine and a noise that hides a slip."""
    yield Proposal([Seeds.of(state.best, STIFF)])


def completed(state: State) -> Iterator[Proposal]:
    """The first hypotheses, expecting a partner for every point: heavy noise is easily taken for missing partners."""
    for found in state.ranking.hypotheses[:N_COMPLETED]:
        if not (found.is_precise or found.is_piecewise) and found.n_matches < NEARLY_ALL * len(found.points):
            yield Proposal([Seeds.at(found.points, found.predicted[None], COMPLETE)])


def with_deformation(state: State) -> Iterator[Proposal]:
    """A similarity's matches, with an affine part and a deformation."""
    amplitude = FROM_POSE.deformation
    yield Proposal([Seeds.of(state.best, Start(state.best.relative_noise, amplitude, amplitude))])


def as_similarity(state: State) -> Iterator[Proposal]:
    """Its tightest matches, under a similarity, which leaves less to chance where it suffices."""
    return _as_similarity(state, state.best)


def as_local(state: State) -> Iterator[Proposal]:
    """Its matches under the local model, which follows finer motion."""
    return _as_local(state, state.best)


def under_one_model(state: State) -> Iterator[Proposal]:
    """The best hypothesis and a strong alternative, so that neither is ahead only by having the better model."""
    best, other = state.best, state.ranking.best_alternative()
    if other is None or other.n_matches < 3 or other.log_bayes_factor <= max(best.log_bayes_factor / 3, 0):
        return
    if not best.nonrigidity:
        yield from _as_similarity(state, other)
    elif best.is_local != other.is_local:
        yield from _as_local(state, other if best.is_local else best)


def _as_similarity(state: State, found: Hypothesis) -> Iterator[Proposal]:
    sources, targets, are_tighter = diagnostics.tight_matches(state.scene, found)
    if found.nonrigidity or are_tighter:
        start = Start(np.inf, 0, 0, max_misfit=_loose_start(found).noise, per_misfit=2)
        yield Proposal([Seeds.one(sources, targets, start)], state.propagation.on(found.points))


def _as_local(state: State, found: Hypothesis) -> Iterator[Proposal]:
    scene = state.scene
    if scene.settings.model.deforms_freely and not found.is_local and found.n_matches >= FEWEST_LOCAL:
        batches = [seeds_from(found)]
        if diagnostics.is_uneven(scene, found):
            batches.append(Seeds.one(*diagnostics.best_half(scene, found), *batches[0].starts))
        yield Proposal(batches, GaussianProcess(scene))


def _loose_start(found: Hypothesis) -> Start:
    return FROM_TRIANGLES._replace(noise=min(FROM_TRIANGLES.noise, LOOSEN * found.relative_noise))
