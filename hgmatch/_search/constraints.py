"""Ask whether the sets fit far better in a way that the user has ruled out. The best fit is then a piece of that.

A band of a mirror image, for example, also fits without the mirror, and would get a high confidence.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from .._core.inference.hypothesis import DECISIVE
from .._inference import reasons
from .._inputs.pair import Pair
from .hypotheses import Hypotheses
from .schedule import Phase
from .search import Search

NOISIER = 2.0  # Tolerance: a decisive fit is no piece of one that has so many times its noise
UNLIKELY_MARGIN = -5.0  # Tolerance: below this margin over the null model, no match gets a confidence of one half


class Relaxation(NamedTuple):
    """A pair with a constraint lifted, and the reason to give if that fits."""

    reason: str
    pair: Pair
    is_mirrored: bool = False


def broken_constraint(state: Hypotheses, start: Callable[[Relaxation], Search | None]) -> str | None:
    """The reason of the first relaxation under which the sets fit decisively better, if any.

    ``start`` returns a search of the relaxed pair that has tried a few proposals, or None to skip it.
    """
    to_beat = DECISIVE + (max(state.best.log_bayes_factor, 0) if state else 0)
    for relaxation in _relaxations(state):
        search = start(relaxation)
        if search is None or search.state.margin <= to_beat / 2:
            continue
        search.examine(Phase.RESTART)
        search.examine(Phase.TEST)
        other = search.state
        is_clear = other.is_final or other.best.is_precise
        if state.margin > DECISIVE and other.best.relative_noise > NOISIER * state.best.relative_noise:
            continue  # as when a walker's mirror image loosely fits the next half of the stride
        if is_clear and other.best.log_bayes_factor > to_beat and other.beats_all_by(DECISIVE):
            return relaxation.reason
    return None


def _relaxations(state: Hypotheses) -> Iterator[Relaxation]:
    """The constraints are lifted one after another. A final hypothesis within the user's limits is trusted."""
    pair = state.scene.pair
    settings, model = pair.settings, pair.settings.model
    if pair.gate:
        pair = replace(_with(pair, max_shift=None, initial=None), guess=None)
        if not state.is_final:
            yield Relaxation(reasons.SHIFTED, pair)
    if settings.max_rotation is not None:
        pair = _with(pair, max_rotation=None)
        if not state.is_final:
            yield Relaxation(reasons.TURNED_FURTHER, pair)
    if not model.rotates:
        yield Relaxation(reasons.TURNED, _with(pair, deformation="rigid"))
    if not model.scales:
        yield Relaxation(reasons.SCALED, _with(pair, deformation="similarity"))
    if not settings.allow_reflection:
        yield Relaxation(reasons.MIRRORED, pair, is_mirrored=True)


def _with(pair: Pair, **changes: Any) -> Pair:
    return replace(pair, settings=replace(pair.settings, **changes))
