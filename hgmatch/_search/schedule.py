"""What the search tries, when, and with what budget.

To add a source of proposals, write it in `hgmatch._proposals` and give it a row in `SCHEDULE`.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from .._core.inference.hypothesis import DECISIVE
from .._core.refine.alignment import TYPICAL_DEFORMATION
from .._proposals import knowledge, outlines, poses, restarts, symmetries, triangles
from .._proposals.proposal import Source
from .._refine.diagnostics import REGULAR, evenness, has_holes, has_trend
from .._refine.propagation import MAX_REGION, NEARLY_ALL, SUBSTANTIAL, TIGHT
from .._refine.seeds import NEARLY_RIGID
from .hypotheses import Hypotheses

ENOUGH = 25.0  # Budget: the lead over the null model and every alternative at which the search ends


class Phase(Enum):
    """When a row's source is called. The first three phases look for new hypotheses; the others examine the best."""

    GIVEN = auto()  # at the start, until the best hypothesis is final
    FIRST = auto()  # then one row after another, until the search is settled
    IN_TURN = auto()  # then one proposal of each row in turn, since none is likelier to help than another
    RESTART = auto()  # after each of those proposals, if the best hypothesis is new and not final
    LAST = auto()  # when all those are used up and the search is not settled
    TEST = auto()  # before the search ends: other models and other answers must have their chance


class Step(NamedTuple):
    """One row. A source with rows in two of the first phases goes on in the second where it stopped in the first.

    In the first three phases and in LAST, ``when`` and the source may see a state that has no hypothesis yet.
    """

    phase: Phase
    source: Source
    budget: int | None = None  # the most proposals in the first three phases; in the others, the most calls in all
    when: Callable[[Hypotheses], bool] = lambda state: True
    serves_putative: bool = False  # whether it is tried on putative matches too
    needs_matches: bool = True  # in the last three phases: whether it reads the best hypothesis' matches


def enough(state: Hypotheses) -> float:
    """The lead that settles a search. The more the best one deforms, the more other deformations might fit better."""
    return ENOUGH * max(state.best.nonrigidity / TYPICAL_DEFORMATION, 1) ** 2


def _is_one_region(state: Hypotheses) -> bool:
    return len(state.scene.source) <= MAX_REGION


def _lacks_poses(state: Hypotheses) -> bool:
    """Whether pose sampling cannot serve: it needs two or three dimensions, and a model that rotates."""
    scene = state.scene
    return scene.source.xy.shape[1] > 3 or scene.dims < 2 or not scene.settings.model.rotates


def _best_is_one_region(state: Hypotheses) -> bool:
    """Whether the best hypothesis covers no more than a region, so that a restart costs little."""
    return len(state.best.points) <= MAX_REGION


def _may_be_one_object(state: Hypotheses) -> bool:
    """Sets of one size often show one whole object. A deformation can also lay a grid on itself the wrong way round."""
    if not (_is_one_region(state) and state.scene.has_similar_sizes):
        return False
    if state.margin <= enough(state):
        return True
    return state.best.nonrigidity > NEARLY_RIGID and evenness(state.scene.source, state.scene.dims) > REGULAR


def _may_be_complete(state: Hypotheses) -> bool:
    return _is_one_region(state) and state.scene.has_similar_sizes


def _is_partial(state: Hypotheses) -> bool:
    return state.share_matched < NEARLY_ALL


def _needs_deformation(state: Hypotheses) -> bool:
    """Whether a similarity leaves a trend in its residuals or, on a region, points without a partner."""
    if state.best.nonrigidity or not state.scene.settings.model.stretches:
        return False
    return (_best_is_one_region(state) and _is_partial(state)) or has_trend(state.scene, state.best)


def _needs_local_model(state: Hypotheses) -> bool:
    """Whether a credible hypothesis leaves a trend in its residuals, or points without a partner."""
    scene, best = state.scene, state.best
    if best.is_local or state.margin <= SUBSTANTIAL or not scene.settings.model.deforms_freely:
        return False
    if not _best_is_one_region(state):
        return has_trend(scene, best) or has_holes(scene, best)
    return best.nonrigidity > NEARLY_RIGID and (_is_partial(state) or has_trend(scene, best))


def _may_have_slipped(state: Hypotheses) -> bool:
    return _best_is_one_region(state) and (not state.is_final or (state.best.nonrigidity > 0 and _is_partial(state)))


def _may_have_slid(state: Hypotheses) -> bool:
    return state.best.nonrigidity > 0 and state.margin > DECISIVE and _may_have_slipped(state)


def _is_plausible(state: Hypotheses) -> bool:
    return state.margin > (-SUBSTANTIAL if state.best.is_precise else 0)


def _is_noisy(state: Hypotheses) -> bool:
    """Whether the best hypothesis is ahead of the null model, under noise that can hide a lattice from `copies`."""
    return state.margin > 0 and state.best.relative_noise > 2 * TIGHT


# fmt: off
SCHEDULE = (
    Step(Phase.GIVEN,   knowledge.from_hint),
    Step(Phase.GIVEN,   knowledge.from_known_pairs, serves_putative=True),
    Step(Phase.GIVEN,   knowledge.from_guess, serves_putative=True),

    Step(Phase.FIRST,   poses.from_shifts, budget=1),
    Step(Phase.FIRST,   triangles.from_brightest),
    Step(Phase.FIRST,   triangles.from_few_triangles),
    Step(Phase.FIRST,   poses.from_indexed_poses, budget=1),
    Step(Phase.FIRST,   triangles.from_patches, budget=3),

    Step(Phase.IN_TURN, poses.from_shifts, budget=7),
    Step(Phase.IN_TURN, triangles.from_wide_triangles, budget=1),
    Step(Phase.IN_TURN, triangles.from_stretched_views),
    Step(Phase.IN_TURN, triangles.from_patches, when=_lacks_poses),
    Step(Phase.IN_TURN, poses.from_sampled_poses),

    Step(Phase.RESTART, restarts.loosened, when=_best_is_one_region, serves_putative=True),
    Step(Phase.RESTART, outlines.from_outlines, 1, _may_be_one_object, serves_putative=True, needs_matches=False),

    Step(Phase.LAST,    outlines.from_outlines, 1, _is_one_region, serves_putative=True, needs_matches=False),
    Step(Phase.LAST,    restarts.completed, 1, _may_be_complete, serves_putative=True, needs_matches=False),

    Step(Phase.TEST,    restarts.with_deformation, when=_needs_deformation, serves_putative=True),
    Step(Phase.TEST,    restarts.halves, when=_may_have_slipped, serves_putative=True),
    Step(Phase.TEST,    restarts.as_similarity, serves_putative=True),
    Step(Phase.TEST,    restarts.stiffened, when=_may_have_slid, serves_putative=True),
    Step(Phase.TEST,    restarts.as_local, when=_needs_local_model, serves_putative=True),
    Step(Phase.TEST,    symmetries.copies, when=_is_plausible),
    Step(Phase.TEST,    restarts.under_one_model, serves_putative=True),
    Step(Phase.TEST,    symmetries.decoys, when=_is_noisy),
    Step(Phase.TEST,    symmetries.half_turn, when=_is_noisy),
)
# fmt: on


def with_own_proposals(source: Source, *, putative: bool = False) -> tuple[Step, ...]:
    """The schedule with one source in place of all that look for new hypotheses."""
    kept = (step for step in SCHEDULE if step.phase not in (Phase.FIRST, Phase.IN_TURN))
    return Step(Phase.FIRST, source), *(step for step in kept if step.serves_putative or not putative)


def brief(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """For a quick search: without outlines and the phase LAST, and with the phase TEST only at a positive margin."""

    def if_above_null(step: Step) -> Step:
        return step._replace(when=lambda state: state.margin > 0 and step.when(state))

    kept = (step for step in steps if step.source is not outlines.from_outlines and step.phase is not Phase.LAST)
    return tuple(if_above_null(step) if step.phase is Phase.TEST else step for step in kept)
