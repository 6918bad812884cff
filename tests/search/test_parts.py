"""Models of motion, and sets that move in several parts."""

import pickle

import numpy as np
import pytest
from judging import homogeneous, refuses, solves, true_pairs

import hgmatch
import situations as make


@pytest.mark.parametrize("deformation", ["rigid", "smooth"])
@pytest.mark.parametrize("d", [2, 3])
def test_each_body_is_a_part_with_its_own_warp(rng, d, deformation):
    bodies = make.pieces(rng, (40, 70, 25, 55), d)
    found = pickle.loads(pickle.dumps(solves(bodies, max_parts=None, deformation=deformation)))
    np.testing.assert_allclose(np.bincount(found.parts[found.parts >= 0]), [70, 55, 40, 25], atol=3)
    assert len(found.warps) == 4 and found.warp is found.warps[0]
    for part, warp in enumerate(found.warps):
        rows = found.parts == part
        errors = np.linalg.norm(warp(bodies.source[rows]) - bodies.target[found.indices[rows]], axis=1)
        np.testing.assert_allclose(found.residuals[rows], errors)
        assert np.median(errors) < 0.1 * make.spacing(bodies.target)
    assert np.array_equal(np.isnan(found.residuals), found.indices < 0)


@pytest.mark.parametrize(("max_parts", "sizes"), [("auto", [70]), (1, [70]), (2, [70, 45]), (9, [70, 45, 25])])
def test_max_parts_keeps_the_largest(rng, max_parts, sizes):
    found = solves(make.pieces(rng, (25, 70, 45)), found=0.45, max_parts=max_parts, deformation="rigid")
    assert len(found.warps) == len(sizes)
    np.testing.assert_allclose(np.bincount(found.parts[found.parts >= 0]), sizes, atol=2)


@pytest.mark.parametrize("sizes", [(12, 9), (900, 500), (300, 20)], ids=str)
def test_parts_of_any_size(rng, sizes):
    assert len(solves(make.pieces(rng, sizes), max_parts=None, deformation="rigid").warps) == 2


def test_unrelated_sets_have_no_parts(rng):
    refuses(hgmatch.match(*rng.random((2, 40, 2)), max_parts=None))


def test_a_known_pair_chooses_the_part(rng):
    bodies = make.pieces(rng, (60, 30))
    rows = np.argsort(bodies.source[:, 0])[-3:]
    found = bodies.match(known=np.c_[rows, bodies.truth[rows]], deformation="rigid")
    assert 28 <= len(found.pairs) <= 30 and np.array_equal(found.indices[rows], bodies.truth[rows])


def test_parts_with_known_pairs_and_shared_targets(rng):
    bodies = make.pieces(rng, (50, 40))
    assert len(solves(bodies, max_parts=None, one_to_one=False, known=true_pairs(bodies, 5)).warps) == 2


def test_clutter_is_no_part(rng):
    assert len(solves(make.turned(rng, 200, shown=(0.7, 0.7)), max_parts=None).warps) == 1


@pytest.mark.parametrize("degrees", [35, 70, 140])
def test_a_hinge(rng, degrees):
    solves(make.hinged(rng, 150, degrees), wrong=0.03, max_parts=None)


@pytest.mark.parametrize("slip", [0.06, 0.12, 1.2])
def test_a_torn_section(rng, slip):
    solves(make.torn(rng, 400, slip), max_parts=None)


def test_a_tear_that_the_user_has_not_mentioned(rng):
    solves(make.torn(rng, 400), found=0.8, wrong=0.01)


@pytest.mark.parametrize("shown", [(0.6, 1), (1, 0.6)], ids=["larger target", "larger source"])
@pytest.mark.parametrize(("n", "d"), [(15, 2), (60, 3), (1000, 2)])
def test_translation(rng, n, d, shown):
    points, shift = make.uniform(rng, n, d), rng.normal(0, 5, d)
    warp = solves(make.observe(rng, points, points + shift, 0.01, shown), deformation="translation").warp
    assert np.allclose(warp.matrix[:d, :d], np.eye(d))
    np.testing.assert_allclose(warp.matrix, homogeneous(np.eye(d), shift), atol=0.01)
    np.testing.assert_allclose(warp.inverse.matrix @ warp.matrix, np.eye(d + 1), atol=1e-9)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("n", [20, 100, 1000])
def test_projective(rng, n, swap):
    points, matrix = make.uniform(rng, n), np.array([[0.9, -0.5, 3], [0.4, 1.1, -2], [0.1, 0.3, 1]])
    matrix[:2, :2] += np.outer(matrix[:2, 2], matrix[2, :2])
    seen = np.c_[points, np.ones(n)] @ matrix.T
    view = make.observe(rng, points, seen[:, :2] / seen[:, 2:], 0.002, (0.8, 1))
    warp = solves(view.swapped() if swap else view, deformation="projective").warp
    np.testing.assert_allclose((warp.inverse if swap else warp).matrix, matrix, atol=0.03)


@pytest.mark.parametrize("tilt", [30, 60])
def test_a_steep_board(rng, tilt):
    assert np.nanmax(solves(make.board(rng, 11, 4, tilt, staggered=True), deformation="projective").residuals) < 2


def test_projective_refuses_space(rng):
    with pytest.raises(ValueError, match="deformation='projective' needs 2-D"):
        hgmatch.match(*rng.random((2, 10, 3)), deformation="projective")


def test_without_refinement_there_are_no_warps(rng):
    found = solves(make.turned(rng, 30, noise=0.01), found=0.9, refine=False)
    assert found.warp is None and found.warps == () and np.isnan(found.residuals).all()


@pytest.mark.parametrize("seed", range(3))
def test_both_arcs_that_two_views_of_a_ring_share(seed):
    rng = np.random.default_rng(seed)
    angles, radii = rng.uniform(0, 2 * np.pi, 1500), rng.normal(1, 0.04, (1500, 1))
    ring = radii * np.c_[np.cos(angles), np.sin(angles)]
    moved = (ring + 0.06 * np.sin(2 * ring[:, ::-1])) @ make.any_turn(rng)
    solves(make.observe(rng, ring, moved, 0.12, (0.8 * (ring[:, 0] > -0.6), 0.8 * (ring[:, 0] < 0.6))), 0.8, 0.06)
