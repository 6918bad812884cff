"""What the user knows finds an answer, as a constraint or as a hint."""

import pickle

import numpy as np
import pytest
from judging import homogeneous, refuses, solves, true_matrix, true_pairs

import hgmatch
import situations as make
from hgmatch import Points

in_plane_and_space = pytest.mark.parametrize("d", [2, 3])
either_larger = pytest.mark.parametrize("shown", [(0.5, 1), (1, 0.5)], ids=["larger target", "larger source"])


def turned_grid(rng, *sides, shown=(1, 1), **about):
    points = make.lattice(*sides)
    return make.observe(rng, points, 7 * points @ make.any_turn(rng, len(sides)) + 30, 0.02, shown, **about)


# max_shift and initial


@in_plane_and_space
def test_noisy_catalogues_in_one_frame(rng, d):
    solves(make.drifted(rng, 600, 0.35, d=d), found=0.72, wrong=0.15)


@pytest.mark.parametrize("sides", [(2, 2), (3, 3), (20, 20), (70, 70), (6, 6, 6)], ids=str)
def test_max_shift_settles_a_grid(rng, sides):
    points = make.lattice(*sides)
    solves(make.observe(rng, points, points + 0.1, 0.01, (0.98, 0.98)), max_shift=0.4)


def test_max_shift_in_a_flow(rng):
    solves(make.eddies(rng, 800, 4), found=0.93, wrong=0.03, max_shift=0.07)


def test_a_max_shift_of_zero_matches_equal_points(rng):
    points = make.uniform(rng, 30)
    solves(make.observe(rng, points, points, 0, (0.9, 0.9)), found=1, wrong=0, max_shift=0)


@pytest.mark.parametrize("n", [30, 500])
def test_a_generous_max_shift_does_no_harm(rng, n):
    solves(make.turned(rng, n), max_shift=100)


@pytest.mark.parametrize("max_shift", [None, 3])
@pytest.mark.parametrize("sides", [(16, 18), (7, 7, 8)], ids=str)
def test_initial_places_a_window_on_a_grid(rng, sides, max_shift):
    window = ((make.lattice(*sides) > 1) & (make.lattice(*sides) < np.subtract(sides, 2))).all(axis=1)
    grid = turned_grid(rng, *sides, shown=(window, 1))
    rough = true_matrix(grid)
    rough[:-1, -1] += 0.8
    solves(grid, initial=rough, max_shift=max_shift)


@in_plane_and_space
@either_larger
def test_an_earlier_warp_serves_as_initial(rng, d, shown):
    cloud = make.turned(rng, 80, d, shown=shown)
    warp = solves(cloud, initial=true_matrix(cloud), max_shift=0.05).warp
    solves(cloud, initial=pickle.loads(pickle.dumps(warp)), max_shift=0.05)
    solves(cloud.swapped(), initial=warp.inverse, max_shift=0.05)


@pytest.mark.parametrize(("n", "d"), [(20, 2), (40, 3), (400, 2)])
def test_the_data_overrules_a_wrong_initial(rng, n, d):
    solves(make.turned(rng, n, d), initial=homogeneous(np.eye(d), 1.5))


@pytest.mark.parametrize(("n", "d"), [(20, 2), (100, 2), (100, 3), (1000, 2)])
@pytest.mark.parametrize("spacings", [0.3, 1.5])
def test_a_wrong_initial_with_a_tight_max_shift_gives_nothing(rng, n, d, spacings):
    points = make.uniform(rng, n, d)
    cloud, half_turn = make.observe(rng, points, points), np.diag([-1, -1, 1][:d])
    refuses(cloud.match(initial=homogeneous(half_turn, [1, 1, 0][:d]), max_shift=spacings * make.spacing(points)))


# known


@pytest.mark.parametrize(("sides", "count"), [((4, 4), 2), ((9, 9), 2), ((20, 20), 2), ((4, 4, 4), 4)], ids=str)
def test_known_pairs_settle_a_grid(rng, sides, count):
    grid = turned_grid(rng, *sides)
    solves(grid, known=true_pairs(grid, count))


def test_one_known_corner_settles_a_grid(rng):
    grid = turned_grid(rng, 6, 6)
    corner = np.argmin(grid.source.sum(axis=1))
    solves(grid, known=[[corner, grid.truth[corner]]])


@either_larger
@pytest.mark.parametrize("count", [0, 1, 3, 1000])
def test_true_known_pairs_do_no_harm(rng, shown, count):
    cloud = make.turned(rng, 60, shown=shown)
    known = true_pairs(cloud, count)
    assert np.array_equal(solves(cloud, known=known).indices[known[:, 0]], known[:, 1])


@pytest.mark.parametrize("deformation", ["rigid", "smooth"])
@pytest.mark.parametrize(("n", "d", "n_true"), [(40, 2, 0), (40, 3, 2), (400, 2, 3)])
def test_known_pairs_that_no_map_holds_give_nothing(rng, n, d, n_true, deformation):
    cloud = make.turned(rng, n, d)
    left, right = np.argsort(cloud.source[:, 0])[[0, -1]]
    known = [[left, cloud.truth[right]], [right, cloud.truth[left]]]
    known += [[row, cloud.truth[row]] for row in np.argsort(cloud.source[:, 0])[5 : 5 + n_true]]
    refuses(cloud.match(known=known, deformation=deformation), "known")


def test_each_pair_of_a_list_has_its_own_known(rng):
    grid, cloud = turned_grid(rng, 5, 5), make.turned(rng, 20)
    pairs = [grid[:2], cloud[:2]]
    found = hgmatch.HypergraphMatcher().fit(pairs).predict(pairs, known=[true_pairs(grid, 2), None])
    assert np.array_equal(found[0], grid.truth) and np.array_equal(found[1], cloud.truth)


# noise


@pytest.mark.parametrize(("few", "d"), [(3, 3), (4, 2)])
def test_known_noise_lets_very_few_points_be_believed(rng, few, d):
    cloud = make.sparse_in_dense(rng, few, 30, d, 1e-4)
    solves(cloud, deformation="rigid", noise=1e-4 * make.spacing(cloud.target))


@either_larger
@pytest.mark.parametrize("factor", [0.01, 0.1, 1, 10, 100])
def test_the_data_overrules_a_wrong_noise(rng, shown, factor):
    cloud = make.turned(rng, 80, noise=0.03, shown=shown)
    solves(cloud, noise=factor * 0.03 * make.spacing(cloud.target))


# labels, brightness and features


@pytest.mark.parametrize("kinds", [["nut", "bolt", "washer"], [1, 2, 3], ["nut", 2, 3.5, None]], ids=str)
@pytest.mark.parametrize("swap", [False, True])
def test_labels_place_a_window_on_a_grid(rng, kinds, swap):
    labels, window = rng.choice(np.array(kinds, object), 144), (make.lattice(12, 12) < 7).all(axis=1)
    grid = turned_grid(rng, 12, 12, shown=(window, 0.95), labels=(labels, labels))
    solves(grid.swapped() if swap else grid)


def test_none_matches_any_label(rng):
    solves(make.turned(rng, 30, labels=(np.full(30, None), np.arange(30))))


def test_sets_without_a_label_in_common_give_nothing(rng):
    cloud = make.turned(rng, 30, labels=(np.full(30, "a"), np.full(30, "b")))
    refuses(cloud.match(), "labels")
    assert (cloud.match(min_confidence=0).indices == -1).all()


@in_plane_and_space
def test_labels_tell_repeated_points_apart(rng, d):
    points, labels = np.tile(make.uniform(rng, 20, d), (2, 1)), np.repeat(["red", "green"], 20)
    solves(make.observe(rng, points, points @ make.any_turn(rng, d), 0, labels=(labels, labels)), found=1)


@pytest.mark.parametrize("sides", [(True, True), (False, True)], ids=["both", "the deep set alone"])
@pytest.mark.parametrize("swap", [False, True])
def test_brightness_finds_a_shallow_set_in_a_deep_one(rng, sides, swap):
    field = make.shallow_in_deep(rng, 50, 5000, sides)
    solves(field.swapped() if swap else field, found=0.92, wrong=0.06)


@pytest.mark.parametrize("kind", ["source alone", "target alone", "reversed", "constant"])
def test_the_data_overrules_brightness(rng, kind):
    flux = rng.random(100)
    given = {"source alone": (flux, None), "target alone": (None, flux), "reversed": (flux, -flux)}
    solves(make.turned(rng, 100, shown=(0.4, 1), brightness=given.get(kind, (0 * flux, 0 * flux))))


def test_only_the_order_of_brightness_counts(rng):
    flux = rng.random(60)
    cloud = make.turned(rng, 60, noise=0.2, shown=(0.7, 0.9), brightness=(flux, flux))
    rescaled = Points(cloud.source.coordinates, brightness=np.exp(30 * cloud.source.brightness))
    np.testing.assert_allclose(cloud._replace(source=rescaled).match().confidence, cloud.match().confidence)


@pytest.mark.parametrize(("n", "d"), [(80, 2), (400, 2), (400, 3)])
def test_useful_features_help_under_heavy_noise(rng, n, d):
    colours = rng.normal(size=(n, 3))
    cloud = make.turned(rng, n, d, 0.3, features=(colours, rng.normal(colours, 0.2)))
    cloud = cloud.told(initial=true_matrix(cloud), min_confidence=0)
    plain = cloud._replace(source=cloud.source.coordinates, target=cloud.target.coordinates)
    errors = [np.mean(each.match().indices != cloud.truth) for each in (cloud, plain)]
    assert errors[0] <= errors[1] / 2


@pytest.mark.parametrize("kind", ["useless", "constant", "opposite", "other units"])
@pytest.mark.parametrize("n", [12, 80, 400])
def test_features_rule_nothing_out(rng, kind, n):
    own = rng.normal(size=(n, 2)) * (kind != "constant")
    other = {"useless": rng.normal(size=(n, 2)), "constant": own, "opposite": -own, "other units": 1e6 * own + 5}
    solves(make.turned(rng, n, features=(own, other[kind])))


# The sky


def arcs(first, second):
    """In degrees, between places that are close together."""
    east, north = ((first - second + 180) % 360 - 180).T
    return np.hypot(east * np.cos(np.radians(first[:, 1])), north)


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize(
    ("ra", "dec", "width"), [(120, 70, 0.2), (359.99, -5, 0.2), (10, -89.97, 0.2), (250, 35, 28), (80, 20, 0.002)]
)
def test_a_photograph_against_a_catalogue(rng, ra, dec, width, mirror):
    field = make.photograph(rng, 100, ra, dec, width, mirror)
    found = solves(field, deformation="similarity")
    assert found.warp.matrix is None
    assert arcs(found.warp(field.source), field.ideal).max() < width / 2000
    assert 0.1 < np.nanmedian(found.residuals) / (width / 2000) < 0.4  # the noise is 0.2 pixels
    np.testing.assert_allclose(found.warp.inverse(field.ideal), field.source, atol=1)


def test_a_wide_catalogue_that_covers_one_side_of_the_photograph(rng):
    plane = make.uniform(rng, 400) - 0.5
    field = make.observe(rng, 2000 * plane, make.from_tangent_plane(30 * plane, 40, 20), 0, (1, plane[:, 0] < 0.1))
    solves(field._replace(target=Points.on_sky(*field.target.T)), deformation="similarity")


@pytest.mark.parametrize("mirror", [False, True])
def test_the_sky_as_source(rng, mirror):
    field = make.photograph(rng, 80, 0, 60, mirror=mirror).swapped()
    assert 0.1 < np.nanmedian(solves(field).residuals) < 0.4


@pytest.mark.parametrize("params", [{}, {"max_shift": 0.003}, {"deformation": "rigid"}], ids=str)
@pytest.mark.parametrize("dec", [0, 80, 90])
def test_the_sky_on_both_sides(rng, dec, params):
    plane = 0.3 * (make.uniform(rng, 100) - 0.5)
    views = (make.from_tangent_plane(each, 0, dec) for each in (plane, rng.normal(plane + 0.001, 1e-4)))
    field = make.observe(rng, *views, 0, (plane[:, 0] < 0.1, 0.9))
    solves(field._replace(source=Points.on_sky(*field.source.T), target=Points.on_sky(*field.target.T)), **params)


@pytest.mark.parametrize("mirror", [False, True])
def test_an_earlier_warp_onto_the_sky_with_max_shift_in_degrees(rng, mirror):
    field = make.photograph(rng, 80, 0, 75, mirror=mirror)
    warp = solves(field, deformation="similarity").warp
    solves(field, initial=warp, max_shift=3e-4)
    solves(field.swapped(), initial=warp.inverse, max_shift=3)
    refuses(field._replace(source=field.source[:, ::-1]).match(initial=warp, max_shift=3e-3))
