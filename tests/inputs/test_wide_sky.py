"""Fields of up to a hemisphere, through pinhole and fisheye lenses, and Astropy's angles."""

import pickle

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import hgmatch
from hgmatch import Points
from hgmatch._inputs.pair import Side
from hgmatch._inputs.sky import GNOMONIC, STEREOGRAPHIC, Plane, arcs, enclosing_cap, to_degrees, to_vectors
from hgmatch._warp import Warp

LENSES = {"pinhole": np.tan, "equidistant": lambda angle: angle, "equisolid": lambda angle: 2 * np.sin(angle / 2)}
NOISE = 0.3  # pixels
FOCAL_LENGTH = 600


def cap(rng, n, width):
    """Uniform directions around the z axis."""
    height, azimuth = rng.uniform(np.cos(np.radians(width / 2)), 1, n), rng.uniform(0, 2 * np.pi, n)
    across = np.sqrt(1 - height**2)
    return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), height])


def exposure(rng, width, lens, catalogue_width=None, tilt=0, n=300):
    """Pixels, the catalogue, and the catalogue's row of each pixel. ``tilt`` is from the catalogue's centre."""
    vectors = cap(rng, n, catalogue_width or width + 4)
    seen = Rotation.from_euler("x", tilt, degrees=True).apply(vectors)
    angle = np.arccos(seen[:, 2])
    rows = np.flatnonzero((angle < np.radians(width / 2)) & (rng.random(n) < 0.8))
    pixels = FOCAL_LENGTH * (LENSES[lens](angle) / np.sin(angle))[rows, None] * seen[rows, :2]
    stars = to_degrees(Rotation.from_quat(rng.normal(size=4)).apply(vectors))
    return rng.normal(pixels, NOISE), Points.on_sky(*stars.T), rows


def assert_solved(found, truth):
    assert np.mean(found.indices == truth) > 0.95
    assert np.mean((found.indices >= 0) & (found.indices != truth)) < 0.02


@pytest.mark.parametrize(
    ("width", "lens", "deformation"),
    [
        (60, "pinhole", "smooth"),
        (140, "pinhole", "smooth"),
        (180, "equidistant", "smooth"),
        (180, "equisolid", "smooth"),
        (75, "pinhole", "similarity"),
        (120, "pinhole", "affine"),
        (90, "pinhole", "projective"),
    ],
)
def test_a_wide_field_is_matched_down_to_its_noise(rng, width, lens, deformation):
    pixels, stars, truth = exposure(rng, width, lens)
    found = hgmatch.match(pixels, stars, deformation=deformation)
    assert_solved(found, truth)
    assert np.nanmedian(found.residuals) < 2 * np.degrees(NOISE / FOCAL_LENGTH)
    assert np.median(np.hypot(*(found.warp.inverse(stars[truth]) - pixels).T)) < 2 * NOISE
    assert_array_equal(pickle.loads(pickle.dumps(found.warp))(pixels), found.warp(pixels))


@pytest.mark.parametrize("deformation", ["smooth", "similarity"])
def test_a_camera_far_from_the_centre_of_a_hemisphere(rng, deformation):
    pixels, stars, truth = exposure(rng, 70, "pinhole", catalogue_width=180, tilt=50, n=600)
    assert_solved(hgmatch.match(pixels, stars, deformation=deformation), truth)
    pairs = hgmatch.match(stars, pixels, deformation=deformation).pairs
    assert np.sum(truth[pairs[:, 1]] == pairs[:, 0]) > 0.95 * len(truth)


def test_a_stiff_model_stays_a_pinhole_camera(rng):
    pixels, stars, _ = exposure(rng, 100, "pinhole")
    warp = hgmatch.match(pixels, stars, deformation="similarity").warp
    axis, far = warp([[0, 0], [FOCAL_LENGTH * np.tan(np.radians(75)), 0]])
    assert arcs(axis[None], far[None])[0] == pytest.approx(75, abs=0.1)


@pytest.mark.parametrize("params", [{}, {"deformation": "rigid"}, {"max_shift": 0.1}], ids=str)
@pytest.mark.parametrize("reach", [20, 80])
def test_two_catalogues(rng, reach, params):
    vectors = cap(rng, 900, 170)
    rows = np.flatnonzero(vectors @ [0.5, 0, 0.75**0.5] > np.cos(np.radians(reach)))
    source, target = to_degrees(rng.normal(vectors[rows], 1e-4)), to_degrees(vectors)
    assert_solved(hgmatch.match(Points.on_sky(*source.T), Points.on_sky(*target.T), **params), rows)


@pytest.mark.parametrize("deformation", ["smooth", "similarity"])
def test_unrelated_wide_fields_seldom_match_and_never_surely(rng, deformation):
    results = []
    for _ in range(10):
        pixels, stars = exposure(rng, 120, "pinhole", n=40)[0], exposure(rng, 120, "pinhole", n=40)[1]
        results.append(hgmatch.match(pixels, stars, deformation=deformation))
    assert sum(len(found.pairs) == 0 and bool(found.reason) for found in results) >= 9
    assert max(found.confidence.max() for found in results) < 0.9


@pytest.mark.parametrize(("lens", "distance"), [(1, 3**0.5), (0.5, 2 / 3**0.5), (1e-4, np.pi / 3)])
def test_the_projections_at_sixty_degrees(lens, distance):
    plane, stars = Plane(30, 0, lens), np.array([[90.0, 0], [30, -60], [30, 0]])
    assert_allclose(np.radians(plane.project(stars)), [[distance, 0], [0, -distance], [0, 0]], atol=1e-7)
    assert arcs(plane.lift(plane.project(stars)), stars).max() < 1e-9


def test_only_a_wide_field_leaves_the_gnomonic_plane():
    for width, lens in (44.9, GNOMONIC), (45.1, STEREOGRAPHIC):
        assert Side.of(Points.on_sky([0, width, 20], [0, 0, 1])).plane.lens == lens


def test_a_hemisphere_that_is_crowded_on_one_side(rng):
    crowd = Rotation.from_euler("x", 80, degrees=True).apply(cap(rng, 3000, 15))
    stars = to_degrees(np.concatenate([crowd, cap(rng, 800, 180)]))
    centre, radius = enclosing_cap(stars)
    assert to_vectors(centre[None])[0, 2] > np.cos(np.radians(1))
    assert radius == pytest.approx(90, abs=1)
    assert len(Points.on_sky(*stars.T)) == 3800


def test_more_than_a_hemisphere_is_refused(rng):
    with pytest.raises(ValueError, match=r"^ra and dec cover a field of 2[01]\d degrees.*hemisphere"):
        Points.on_sky(*to_degrees(cap(rng, 2000, 210)).T)


def test_a_warp_of_format_2_keeps_its_gnomonic_plane(rng):
    """It stored a tangent point of two numbers. On that plane, x = tan(ra) along the equator."""
    ra, dec = np.radians(rng.uniform(-20, 20, (2, 10)))
    pixels = np.column_stack([np.tan(ra), np.tan(dec) / np.cos(ra)])
    stored = pixels, np.degrees([ra, dec]).T, "similarity", True, (None, (0.0, 0.0)), False
    warp = Warp(*stored)
    assert_allclose(warp([[3**0.5, 0]]), [[60, 0]], atol=1e-9)
    assert warp.__reduce__()[1][4] == (None, (0.0, 0.0))


STARS = np.array([[150.1, 2.2], [150.4, 2.0], [150.3, 2.5], [150.0, 2.6]])
COORDS = SkyCoord(*STARS.T, unit="deg")
PIXELS = 100 * Plane(150.2, 2.3).project(STARS)
TO_PIXELS = Warp(STARS, PIXELS, "similarity", True, ((150.2, 2.3), None))


@pytest.mark.parametrize("coords", [COORDS, COORDS.galactic, COORDS.fk4.frame], ids=["ICRS", "galactic", "a frame"])
def test_a_sky_coord_is_taken_in_icrs(coords):
    stars = Points.on_sky(coords, labels=list("abcd"))
    assert_allclose(stars.coordinates, STARS, atol=1e-7)
    assert (stars.is_on_sky, stars.labels.tolist()) == (True, list("abcd"))


@pytest.mark.parametrize(
    "angles",
    [
        np.radians(STARS) * units.rad,
        list(STARS * 3600 * units.arcsec),
        [[ra / 15 * units.hourangle, dec * units.deg] for ra, dec in STARS],
        QTable([np.radians(STARS[:, 0]) * units.rad, STARS[:, 1]], names=["ra", "dec"]),
        COORDS.galactic,
    ],
    ids=["radians", "rows", "cells", "table", "SkyCoord"],
)
def test_a_warp_honours_units_of_angle(angles):
    assert_allclose(TO_PIXELS(angles), PIXELS, atol=1e-6)


def test_a_unit_of_angle_on_a_plane_gets_a_warning():
    with pytest.warns(UserWarning, match="The unit of points is ignored"):
        assert_allclose(TO_PIXELS.inverse(PIXELS * units.rad), STARS)


def test_initial_may_give_a_sky_coord():
    def solution(pixels):
        return SkyCoord(*TO_PIXELS.inverse(pixels).T, unit="deg").galactic

    found = hgmatch.match(PIXELS, Points.on_sky(COORDS), initial=solution, max_shift=1e-3, deformation="similarity")
    assert found.indices.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TO_PIXELS(STARS * units.m), "^points must be an angle"),
        (lambda: TO_PIXELS.inverse(COORDS), "^points is a SkyCoord"),
        (lambda: Points.on_sky(COORDS, STARS[:, 1]), "^dec must be .*left out with a SkyCoord"),
        (lambda: Points.on_sky(STARS[:, 0]), "^dec must be given"),
        (lambda: Points.on_sky(SkyCoord(*STARS.T, unit="deg", frame="altaz")), "cannot be transformed to ICRS"),
        (lambda: Points(COORDS), "Use Points.on_sky"),
        (lambda: hgmatch.match(PIXELS, COORDS), r"^target is a SkyCoord. Pass Points.on_sky\(target\)"),
    ],
)
def test_misplaced_angles_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
