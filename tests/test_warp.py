import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import special_ortho_group

import hgmatch
from hgmatch._inputs.sky import Plane, arcs
from hgmatch._models.smooth import BATCH
from hgmatch._warp import fit_warp

LINEAR = ["rigid", "similarity", "affine"]
ALL = [*LINEAR, "smooth"]


def known_map(deformation, d):
    """A homogeneous matrix of that kind. The one for "smooth" is affine."""
    stretch = {"rigid": np.eye(d), "similarity": 2.5 * np.eye(d)}.get(deformation, 2 * np.eye(d) + 0.3 * np.tri(d))
    matrix = np.eye(d + 1)
    matrix[:d, :d], matrix[:d, d] = special_ortho_group.rvs(d, random_state=1) @ stretch, np.arange(3, 3 + d)
    return matrix


def apply(matrix, points):
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def bend(points):
    return 2 * (points + 0.04 * np.sin(4 * points[:, ::-1]))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("deformation", ALL)
def test_a_known_map_is_recovered(rng, deformation, d):
    (source, unseen), matrix = rng.random((2, 30, d)), known_map(deformation, d)
    warp = hgmatch.match(source, apply(matrix, source)[::-1], deformation=deformation).warp
    assert_allclose(warp(5 * unseen), apply(matrix, 5 * unseen), atol=1e-8)
    if deformation == "smooth":
        assert warp.matrix is None
    else:
        assert_allclose(warp.matrix, matrix, atol=1e-10)


@pytest.mark.parametrize(("deformation", "name"), [("rigid", "euclidean"), ("similarity", "similarity")])
def test_the_fit_and_the_matrix_are_scikit_images(rng, deformation, name):
    transform = pytest.importorskip("skimage.transform")
    points = rng.random((30, 2))
    partners = apply(known_map("affine", 2), points) + rng.normal(0, 0.02, points.shape)
    warp = fit_warp(points, partners, deformation, False)
    assert_allclose(warp.matrix, transform.estimate_transform(name, points, partners).params, atol=1e-12)
    assert_allclose(transform.AffineTransform(warp.matrix)(points), warp(points))


def test_the_affine_fit_is_least_squares(rng):
    points = rng.random((30, 3))
    partners = apply(known_map("affine", 3), points) + rng.normal(0, 0.2, points.shape)
    expected = np.linalg.lstsq(np.c_[points, np.ones(30)], partners, rcond=None)[0].T
    assert_allclose(fit_warp(points, partners, "affine", False).matrix[:3], expected)


@pytest.mark.parametrize("deformation", ALL)
def test_map_coordinates_keep_their_precision(rng, deformation):
    local, matrix, corner = 50 * rng.random((40, 2)), known_map(deformation, 2), np.array([500_000, 4_000_000])
    target = apply(matrix, local) + corner[::-1]
    warp = hgmatch.match(local[:30] + corner, target[:30], deformation=deformation).warp
    assert_allclose(warp(local + corner), target, rtol=0, atol=1e-6)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("deformation", LINEAR)
def test_a_mirror_image_gives_a_mirroring_matrix(rng, deformation, d):
    source, matrix = rng.random((30, d)), known_map(deformation, d) * np.r_[-1, np.ones(d)]
    warp = hgmatch.match(source, apply(matrix, source), deformation=deformation, allow_reflection=True).warp
    assert_allclose(warp.matrix, matrix, atol=1e-10)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("deformation", ALL)
def test_planar_points_carry_the_space_around_them_along(rng, deformation, noise):
    flat, unseen, matrix = rng.random((40, 3)) * [1, 1, 0], rng.random((20, 3)), known_map("rigid", 3)
    source, target = (points + rng.normal(0, noise, flat.shape) for points in (flat, apply(matrix, flat)))
    warp = hgmatch.match(source, target, deformation=deformation).warp
    assert_allclose(warp(unseen), apply(matrix, unseen), atol=10 * noise + 1e-8)


@pytest.mark.parametrize("deformation", ["affine", "smooth"])
def test_a_thin_set_still_shows_a_stretch_across_it(rng, deformation):
    (points, unseen), matrix = rng.random((2, 40, 2)), known_map("affine", 2)
    points[:, 1] *= 1e-3
    warp = fit_warp(points, apply(matrix, points), deformation, False)
    assert_allclose(warp(unseen), apply(matrix, unseen), atol=1e-6)


@pytest.mark.parametrize("d", [2, 3])
def test_a_smooth_warp_holds_at_unseen_points_and_averages_the_noise(rng, d):
    source, unseen, noise = rng.random((100, d)), rng.uniform(0.1, 0.9, (200, d)), 0.004
    target = bend(source) + rng.normal(0, noise, source.shape)
    assert rms(hgmatch.match(source, target).warp(unseen) - bend(unseen)) < noise
    assert rms(fit_warp(source, target, "affine", False)(unseen) - bend(unseen)) > 4 * noise


def test_many_matches_and_many_points(rng):
    points, unseen = rng.random((320, 2)), rng.uniform(0.1, 0.9, (BATCH + 5, 2))
    assert_allclose(fit_warp(points, bend(points), "smooth", False)(unseen), bend(unseen), atol=1e-4)


@pytest.mark.parametrize(("n_source", "n_target"), [(25, 40), (40, 25)])
def test_the_warp_runs_from_source_to_target_whichever_is_larger(rng, n_source, n_target):
    points, matrix = rng.random((40, 2)), known_map("similarity", 2)
    warp = hgmatch.match(points[:n_source], apply(matrix, points[:n_target]), deformation="similarity").warp
    assert_allclose(warp.matrix, matrix, atol=1e-10)


@pytest.mark.parametrize(
    ("deformation", "d", "needed"), [("rigid", 2, 3), ("similarity", 3, 3), ("affine", 3, 4), ("smooth", 2, 3)]
)
def test_the_fewest_matches_fix_the_map_and_fewer_give_none(rng, deformation, d, needed):
    (points, unseen), matrix = rng.random((2, needed, d)), known_map(deformation, d)
    partners = apply(matrix, points)
    assert_allclose(fit_warp(points, partners, deformation, False)(unseen), apply(matrix, unseen), atol=1e-8)
    assert fit_warp(points[1:], partners[1:], deformation, False) is None


def test_there_is_no_warp_without_matches_or_without_refining(rng):
    source, other = rng.random((2, 40, 2))
    assert hgmatch.match(source, other, deformation="similarity").warp is None
    unrefined = hgmatch.match(source, source, refine=False)
    assert len(unrefined.pairs) == 40
    assert unrefined.warp is None


@pytest.fixture(params=["affine", "smooth"])
def warp(request, rng):
    points = rng.random((20, 2))
    return fit_warp(points, bend(points), request.param, False)


BAD_POINTS = {
    "one point": ([1.0, 2.0], r"shape \(n, 2\)"),
    "three columns": (np.ones((4, 3)), r"shape \(n, 2\)"),
    "text": ([["1", "2"]], "numbers"),
    "complex": ([[1j, 2]], "numbers"),
    "none": (None, "numbers"),
    "ragged": ([[1, 2], [3]], "differ in length"),
    "nan": ([[1, np.nan]], "NaN or infinity"),
    "infinite": ([[1, np.inf]], "NaN or infinity"),
    "masked": (np.ma.masked_equal([[1, 2], [3, -999]], -999), "masked"),
}


@pytest.mark.parametrize(("points", "cause"), BAD_POINTS.values(), ids=BAD_POINTS)
def test_bad_points_are_refused(warp, points, cause):
    with pytest.raises(ValueError, match=f"points .*{cause}"):
        warp(points)


def test_any_real_numbers_are_taken_and_left_as_they_were(warp):
    points = np.array([[0.0, 1], [1, 0]])
    expected = warp(points)
    assert_array_equal(points, [[0, 1], [1, 0]])
    for same in points.tolist(), *(points.astype(dtype) for dtype in (np.uint8, np.float32, np.longdouble)):
        assert_array_equal(warp(same), expected, strict=True)
    assert warp(np.empty((0, 2))).shape == (0, 2)


def test_a_warp_pickles_before_and_after_use(warp, rng):
    points, unused = rng.random((5, 2)), pickle.dumps(warp)
    expected = warp(points)
    for stored in unused, pickle.dumps(warp):
        assert_array_equal(pickle.loads(stored)(points), expected)


HOMOGRAPHY = np.array([[2, 0.3, 5], [-0.2, 1.5, 1], [0.4, -0.25, 1]])


def project(matrix, points):
    return apply(matrix, points) / (points @ matrix[-1, :-1] + matrix[-1, -1])[:, None]


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("n", [1, 2, 30])
def test_a_translation_is_the_mean_shift(rng, n, d):
    points, expected = rng.random((n, d)), np.eye(d + 1)
    partners = rng.normal(points + 7, 0.1)
    expected[:d, d] = (partners - points).mean(axis=0)
    warp = fit_warp(points, partners, "translation", False)
    assert_allclose(warp.matrix, expected, atol=1e-12)
    assert_allclose(warp.inverse(points + expected[:d, d]), points)


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1000, 5e5)])
def test_a_homography_is_recovered_in_any_frame(rng, n, unit, offset):
    inner, unseen = np.r_[[[0, 0], [1, 0], [0, 1], [1, 1]], rng.random((n - 4, 2))], rng.random((9, 2))
    warp = fit_warp(unit * inner + offset, project(HOMOGRAPHY, inner), "projective", False)
    for mapped in warp(unit * unseen + offset), project(warp.matrix, unit * unseen + offset):
        assert_allclose(mapped, project(HOMOGRAPHY, unseen), atol=1e-7)
    assert warp.matrix[2, 2] == 1
    assert fit_warp(inner[:3], inner[:3], "projective", False) is None


@pytest.mark.parametrize("tilt", [0.5, 5, 20])
def test_the_projective_fit_is_least_squares_at_a_steep_slant(rng, tilt):
    points, matrix = rng.random((40, 2)), np.array([[1, 0, 0], [0, 1, 0], [tilt, 0, 1]])
    partners = rng.normal(exact := project(matrix, points), 1e-4)
    assert rms(fit_warp(points, partners, "projective", False)(points) - partners) <= rms(exact - partners)


def test_a_homography_of_points_on_a_line_stays_finite(rng):
    line = rng.random((10, 1)) * [1, 2]
    warp = fit_warp(line, 3 * line + 1, "projective", False)
    assert_allclose(warp([[1, 0]]), [[4, 1]], atol=1e-5)


@pytest.mark.parametrize(
    ("deformation", "d"), [("projective", 2), *((name, d) for name in ["translation", *ALL] for d in (2, 3))]
)
def test_the_inverse_undoes_the_warp(rng, deformation, d):
    points, unseen = rng.random((60, d)), rng.uniform(0.1, 0.9, (20, d))
    warp = fit_warp(points, rng.normal(bend(points), 0.01) + 9, deformation, False)
    assert type(warp.inverse) is type(warp)
    assert_allclose(warp.inverse(warp(unseen)), unseen, atol=1e-8)
    assert_array_equal(warp.inverse.inverse(unseen), warp(unseen))
    assert_array_equal(pickle.loads(pickle.dumps(warp.inverse))(warp(unseen)), warp.inverse(warp(unseen)))
    assert warp.inverse(np.empty((0, d))).shape == (0, d)
    if deformation == "smooth":
        assert warp.inverse.matrix is None
    else:
        assert_allclose(project(warp.inverse.matrix, warp(unseen)), unseen, atol=1e-8)


@pytest.mark.parametrize("deformation", ["similarity", "projective", "smooth"])
@pytest.mark.parametrize("place", [(0, 20), (100, 90)], ids=["across RA 0", "at a pole"])
def test_a_warp_onto_the_sky_gives_degrees_and_its_inverse_takes_them(rng, deformation, place):
    xy = rng.uniform(-5, 5, (40, 2))
    pixels, stars = 100 * xy[:, ::-1] + 600, Plane(*place).lift(xy)
    warp = pickle.loads(pickle.dumps(fit_warp(pixels[:30], stars[:30], deformation, True, (None, place))))
    assert arcs(warp(pixels), stars).max() < 1e-7
    assert_allclose(warp.inverse(hgmatch.Points.on_sky(*stars.T)), pixels, atol=1e-5)
    assert warp.matrix is warp.inverse.matrix is None
    with pytest.raises(ValueError, match=r"^points .*declination .*row 0"):
        warp.inverse(pixels)
