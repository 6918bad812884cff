"""The default search finds an answer that the data determines, however it is hidden."""

import numpy as np
import pytest
from judging import solves

import situations as make


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    ("few", "many", "d", "noise"), [(15, 330, 2, 0.005), (20, 2000, 2, 0.005), (20, 500, 3, 0.005), (60, 1500, 2, 0.03)]
)
def test_few_points_among_many(rng, few, many, d, noise, swap):
    cloud = make.sparse_in_dense(rng, few, many, d, noise)
    solves(cloud.swapped() if swap else cloud)


def test_five_control_points_in_a_survey(rng):
    solves(make.sparse_in_dense(rng, 5, 1000, noise=0.003), deformation="rigid")


@pytest.mark.parametrize(("n", "d", "share"), [(500, 2, 0.2), (2000, 2, 0.2), (600, 3, 0.3)])
def test_little_in_common(rng, n, d, share):
    solves(make.turned(rng, n, d, shown=(share, share)), found=0.9)


@pytest.mark.parametrize(("n", "share"), [(500, 0.1), (5000, 0.05)])
def test_a_thin_strip_is_followed_to_its_ends(rng, n, share):
    solves(make.tiles(rng, n, share), found=0.92)


@pytest.mark.parametrize(("n", "d", "noise"), [(200, 2, 0.25), (1000, 2, 0.25), (6000, 2, 0.25), (1000, 3, 0.2)])
def test_heavy_noise(rng, n, d, noise):
    solves(make.turned(rng, n, d, noise, (0.85, 0.85)), found=0.85, wrong=0.1)


@pytest.mark.parametrize(("n", "d", "stretch"), [(40, 2, 3), (600, 2, 3), (6000, 2, 3), (100, 3, 4), (2000, 3, 4)])
def test_stretch(rng, n, d, stretch):
    solves(make.turned(rng, n, d, shown=(0.9, 0.9), stretch=stretch), wrong=max(0.02, 1.5 / n))


def test_a_stretch_that_the_outlines_do_not_show(rng):
    solves(make.stretched_part(rng, 600, 3))


@pytest.mark.parametrize("z_step", [1.5, 3])
def test_two_volumes_with_a_coarse_z_step(rng, z_step):
    solves(make.voxels(rng, 200, z_step))


@pytest.mark.parametrize(("n", "per_side"), [(250, 2.5), (1500, 6)])
def test_small_eddies(rng, n, per_side):
    solves(make.eddies(rng, n, per_side), found=0.9, wrong=0.03)


@pytest.mark.parametrize("d", [2, 3])
def test_thousands_of_points_along_a_bent_curve(rng, d):
    points = make.curve(rng, 2000, d)
    moved = (points + 0.02 * np.sin(5 * np.roll(points, 1, axis=1))) @ make.any_turn(rng, d)
    solves(make.observe(rng, points, moved, 0.02), found=0.9, wrong=0.03)


@pytest.mark.parametrize(("n", "stretch"), [(200, 6), (3000, 3), (3000, 6)])
def test_a_part_that_is_stretched_in_any_direction(rng, n, stretch):
    points = make.uniform(rng, n)
    moved = points @ make.any_turn(rng) * [1, stretch]
    solves(make.observe(rng, points, moved, 0.03, (0.9 * (points.sum(axis=1) < 1), 0.9)))
