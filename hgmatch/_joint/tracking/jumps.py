"""Jumps of the whole scene from one frame to the next: the user's ``initial``, or what the pair engine finds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._inputs.settings import Settings
from ..._support.types import Floats
from ..links import Task, find_link
from .flow import Flow
from .frames import Frame, in_unit

Jump = Callable[[Floats], Floats]

FLAT = 1e-3  # Tolerance: matches that are thinner than this along some direction say nothing of the map there


def initial_jump(settings: Settings, unit: float, elapsed: int) -> Jump | None:
    """The user's rough map, applied once for each frame, to points in the tracker's ``unit``."""
    if settings.initial is None:
        return None

    def jump(xy: Floats) -> Floats:
        for _ in range(elapsed):
            xy = in_unit(np.asarray(settings.guess(xy * unit)), unit, "The result of initial")
        return np.ascontiguousarray(xy)

    return jump


def register(before: Frame, frame: Frame, settings: Settings) -> tuple[Jump, Flow] | None:
    """Match two frames as a pair. Returns the affine map that fits the matches, and the steps that it leaves."""
    if before.cloud is None or frame.cloud is None:
        return None
    elapsed = frame.time - before.time
    if settings.max_shift is not None:  # the engine would measure it from where ``initial`` puts a point
        settings = replace(settings, max_shift=settings.max_shift * elapsed if settings.initial is None else None)
    link = find_link(Task(f"frame {frame.time}", before.cloud, frame.cloud), settings)
    if link is None or not link.is_believed:
        return None
    points, partners = before.xy[link.matches[:, 0]], frame.xy[link.matches[:, 1]]
    centre, steps = points.mean(axis=0), partners - points
    shift = steps.mean(axis=0)
    slope = np.linalg.lstsq(points - centre, steps - shift, rcond=FLAT)[0]

    def jump(xy: Floats) -> Floats:
        return xy + shift + (xy - centre) @ slope

    return jump, Flow(jump(points), partners - jump(points), np.ones(len(points)), np.zeros(len(points)), elapsed)
