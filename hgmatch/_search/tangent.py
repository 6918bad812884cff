"""Find where the camera pointed: away from that tangent point, a flat picture of the sky is distorted."""

from dataclasses import replace

import numpy as np

from .._inputs.pair import Pair
from .._inputs.point_set import standardise
from .._inputs.sky import Plane
from .._models.model import Matches
from .._support.types import Floats, Ints

STEPS = 8  # of Gauss-Newton
NUDGE = 1e-3  # of the field's radius, for differences
FIELDS = 3.0  # radii of the matched field within which the tangent point is expected, where they cannot fix it
MATTERS = 0.9  # a tangent point that leaves more than this share of the error does not change the matches


def with_fitted_tangent(pair: Pair, matches: Ints) -> tuple[Pair, bool]:
    """The pair on the plane that fits some matches best, and whether that differs enough to match again."""
    name = "target" if pair.target.plane else "source"
    side, other = (pair.target, pair.source) if pair.target.plane else (pair.source, pair.target)
    model, column = pair.settings.model, int(name == "target")
    if side.plane is None or model.deforms or len(matches) < 6:  # a bend takes up the distortion
        return pair, False
    degrees, (fixed, _, unit) = (
        side.points.coordinates[matches[:, column]],
        standardise(other.xy[matches[:, 1 - column]]),
    )
    middle = Plane.amid(degrees)
    radius = standardise(middle.project(degrees))[2]

    def plane_at(offset: Floats) -> Plane:
        return Plane(*middle.lift(radius * offset[None])[0].tolist())

    def errors(plane: Plane) -> Floats:
        seen, _, scale = standardise(plane.project(degrees))
        return (model.fit(Matches(fixed, seen, pair.settings.allow_reflection, unit / scale))(fixed) - seen).ravel()

    offset = np.zeros(2)
    for _ in range(STEPS):
        left = errors(plane_at(offset))
        slopes = np.column_stack([(errors(plane_at(offset + nudge)) - left) / NUDGE for nudge in NUDGE * np.eye(2)])
        stiffness = np.square(left).mean() / FIELDS**2 + 1e-30
        offset -= np.linalg.solve(slopes.T @ slopes + stiffness * np.eye(2), slopes.T @ left + stiffness * offset)
    before, after = (np.linalg.norm(errors(plane)) for plane in (side.plane, plane_at(offset)))
    if not after < before:
        return pair, False
    changes = {name: replace(side, plane=plane_at(offset))}
    return replace(pair, **changes), bool(after < MATTERS * before)  # type: ignore[arg-type]
