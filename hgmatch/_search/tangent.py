"""Fit the projection of the sky to the matches: where the camera pointed and, in a wide field, which lens it had.

An image is related to the sky by a rigid, similarity or affine transformation only on the plane that touches the sky
on the optical axis. The search begins on the plane about the catalogue's centre, where the image is distorted, and so
may find only a part of the matches. Those locate the right plane, on which the search is then repeated.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._inputs.pair import Pair, Side
from .._inputs.point_set import standardise
from .._inputs.sky import GNOMONIC, STEREOGRAPHIC, Plane, arcs
from .._models import MODELS
from .._models.model import Matches
from .._support.types import Floats, Ints

# Budget: Gauss-Newton steps. The problem is nearly linear.
STEPS = 8
# Tolerance: the step of the finite differences. The parameters are of order 1.
DIFFERENCE_STEP = 1e-3
# Prior: the standard deviation of each parameter, which decides where the matches do not. For the tangent point, it
# is in radii of the matched field.
PRIOR_WIDTH = 3.0
# Tolerance: a plane that leaves more than this share of the residual does not change the matches.
SAME_RESIDUAL = 0.9
# Tolerance: fewer matches leave too few degrees of freedom beside an affine transformation and the plane.
MIN_MATCHES = 6
# Tolerance: the least `Plane.lens`. It is within 0.2% of the equidistant projection over a hemisphere.
MIN_LENS = 0.05
# Tolerance: the degrees from its axis up to which a pinhole camera is of use. A fitted lens magnifies no star of the
# catalogue more than that camera does there.
MAX_PINHOLE_ANGLE = 80.0

Residuals = Callable[[Plane], Floats]


def with_fitted_tangent(pair: Pair, matches: Ints) -> tuple[Pair, bool]:
    """The pair on the plane that fits the matches best, and whether the search must be repeated there.

    ``matches`` has (k, 2) rows of the source and the target. One set at least is on the sky.
    """
    fits_source = pair.target.plane is None or (pair.source.is_wide and not pair.target.is_wide)
    if fits_source:
        sky, other, rows, other_rows = pair.source, pair.target, matches[:, 0], matches[:, 1]
    else:
        sky, other, rows, other_rows = pair.target, pair.source, matches[:, 1], matches[:, 0]
    assert sky.plane is not None
    plane, repeats = sky.plane, False

    if pair.deferred_deformation is not None:  # the first search in a wide field is over, and the user's model holds
        settings = replace(pair.settings, deformation=pair.deferred_deformation)
        pair = replace(pair, settings=settings, deferred_deformation=None)
        plane, repeats = plane._replace(lens=other.plane.lens if other.plane else GNOMONIC), True

    model = pair.settings.model
    absorbs_distortion = model.deforms and not sky.is_wide
    if len(matches) >= MIN_MATCHES and not absorbs_distortion:
        degrees = sky.points.coordinates[rows]
        residuals = _residuals(pair, degrees, other.xy[other_rows])
        fitted = _fit_plane(residuals, degrees, plane.lens, fits_lens=model.deforms_freely)
        if model.deforms_freely:
            fitted = _within_reach(fitted, sky)
        before, after = np.linalg.norm(residuals(plane)), np.linalg.norm(residuals(fitted))
        if after < before:
            plane = fitted
            repeats = repeats or bool(after < SAME_RESIDUAL * before)

    if plane == sky.plane:
        return pair, repeats
    sky = replace(sky, plane=plane)
    return replace(pair, source=sky) if fits_source else replace(pair, target=sky), repeats


def _residuals(pair: Pair, degrees: Floats, partners: Floats) -> Residuals:
    """A function from a plane to the (2 k,) residuals of the best fit of ``partners`` to ``degrees`` on it.

    Both sets are standardised, so that no plane gains by shrinking the field. A model that deforms would fit on any
    plane, so a similarity stands in for it.
    """
    model = MODELS["similarity"] if pair.settings.model.deforms else pair.settings.model
    points, _, unit = standardise(partners)

    def residuals(plane: Plane) -> Floats:
        projected, _, scale = standardise(plane.project(degrees))
        transformation = model.fit(Matches(points, projected, pair.settings.allow_reflection, unit / scale))
        return (transformation(points) - projected).ravel()

    return residuals


def _fit_plane(residuals: Residuals, degrees: Floats, lens: float, fits_lens: bool) -> Plane:
    """The most probable plane, by Gauss-Newton steps from the one about the centre of the matched ``degrees``.

    The parameters p are the tangent point's offset to the east and north, in radii of the matched field, and with
    ``fits_lens`` the change in lens squared from the stereographic projection, to which the distortion is proportional.
    The steps minimise |r(p)|^2 / mean(r^2) + |p|^2 / PRIOR_WIDTH^2.
    """
    centre = Plane.amid(degrees)._replace(lens=STEREOGRAPHIC if fits_lens else lens)
    radius = standardise(centre.project(degrees))[2]

    def plane_at(parameters: Floats) -> Plane:
        ra, dec = centre.lift(radius * parameters[None, :2])[0].tolist()
        if fits_lens:
            return Plane(ra, dec, float(np.sqrt(STEREOGRAPHIC**2 + parameters[2])))
        return Plane(ra, dec, lens)

    parameters = np.zeros(3 if fits_lens else 2)
    identity = np.eye(len(parameters))
    for _ in range(STEPS):
        errors = residuals(plane_at(parameters))
        changes = [residuals(plane_at(parameters + step)) - errors for step in DIFFERENCE_STEP * identity]
        jacobian = np.column_stack(changes) / DIFFERENCE_STEP
        ridge = np.square(errors).mean() / PRIOR_WIDTH**2 + 1e-30
        gradient = jacobian.T @ errors + ridge * parameters
        parameters -= np.linalg.solve(jacobian.T @ jacobian + ridge * identity, gradient)
        if fits_lens:
            parameters[2] = np.clip(parameters[2], MIN_LENS**2 - STEREOGRAPHIC**2, GNOMONIC**2 - STEREOGRAPHIC**2)
    return plane_at(parameters)


def _within_reach(plane: Plane, sky: Side) -> Plane:
    """With a lens under which no position of the set comes near the plane's horizon."""
    farthest = arcs(sky.points.coordinates, np.array([[plane.ra, plane.dec]])).max()
    return plane._replace(lens=min(plane.lens, float(MAX_PINHOLE_ANGLE / farthest)))
