"""Never sure and wrong: unrelated sets, patterns, and the reason for an empty result."""

import numpy as np
import pytest
from judging import refuses, solves

import hgmatch
import situations as make
from common import rotation
from hgmatch._inference import reasons

FAMILIES = [  # with the dimension and the largest size
    (make.uniform, 2, 2000),
    (make.clustered, 2, 500),
    (make.evenly_spaced, 2, 400),
    (make.evenly_spaced, 3, 100),
    (make.curve, 2, 400),
    (make.curve, 3, 150),
    (make.surface, 3, 150),
    (make.whole_pixels, 2, 1000),
]


@pytest.mark.parametrize(("family", "d", "largest"), FAMILIES, ids=lambda value: getattr(value, "__name__", value))
def test_unrelated_sets_are_seldom_matched_and_never_surely(family, d, largest):
    sizes = [20] * 12 + [50, largest]
    rng = np.random.default_rng(d)
    confidences = [hgmatch.match(family(rng, n, d), family(rng, n, d)).confidence for n in sizes]
    matched = np.array([np.mean(confidence >= 0.5) for confidence in confidences])
    assert matched[:-2].mean() <= 0.1 and matched[-2:].max() <= 0.01, matched
    assert max(np.mean(confidence >= 0.9) for confidence in confidences) <= 0.05


@pytest.mark.parametrize("d", [2, 3])
def test_whole_pixels_that_coincide_by_chance_are_no_match(d):
    rng = np.random.default_rng(2)
    for _ in range(50):  # in about one pair in fifteen, six or more points fit exactly
        assert hgmatch.match(make.whole_pixels(rng, 20, d), make.whole_pixels(rng, 20, d)).confidence.max() < 0.9


def test_rows_of_pixels_that_coincide_by_chance_are_no_match():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        first, second = (rng.permutation(make.lattice(25, 25))[:150] for _ in range(2))
        assert hgmatch.match(first, second).confidence.max() < 0.5


@pytest.mark.parametrize(("n", "side", "missing"), [(6, 10, 0), (20, 10, 4), (50, 16, 12)])
def test_a_true_copy_at_whole_pixels_is_a_match(n, side, missing):
    pixels = np.random.default_rng(0).permutation(make.lattice(side, side))[:n]
    found = hgmatch.match(pixels[missing:], pixels[: n - missing] @ [[0, 1], [-1, 0]] + 7)
    assert (found.indices[: n - 2 * missing] == np.arange(missing, n - missing)).all()


def test_a_dozen_unrelated_points():
    pairs = np.random.default_rng(0).random((12, 2, 12, 2))
    assert np.mean([hgmatch.match(*pair).indices >= 0 for pair in pairs]) <= 0.1


@pytest.mark.parametrize(("n", "d"), [(30, 2), (100, 2), (100, 3), (1000, 2)])
def test_related_evenly_spaced_sets(rng, n, d):
    points = make.evenly_spaced(rng, n, d)
    solves(make.observe(rng, points, points @ make.any_turn(rng, d), 0.05, (0.9, 0.9)))


@pytest.mark.parametrize("degrees", [60, 120, 240])
def test_nine_points_on_an_arc(rng, degrees):
    angles = np.radians(degrees) * (np.arange(9) + rng.uniform(-0.35, 0.35, 9)) / 8
    points = np.c_[np.cos(angles), np.sin(angles)]
    solves(make.observe(rng, points, 3 * points @ make.any_turn(rng), 0.005), found=1)


@pytest.mark.parametrize("settings", [{"deformation": 0.08, "noise": 0.05}, {"clutter": 0.5, "occlusion": 0.1}])
def test_matches_seldom_slide_along_a_bent_outline(settings):
    cases = [hgmatch.datasets.make_shape(100, random_state=seed, **settings) for seed in range(20)]
    assert np.mean([hgmatch.match(source, target).indices == truth for source, target, truth in cases]) >= 0.99


@pytest.mark.parametrize(("side", "jitter", "shown"), [(10, 0.09, 1), (25, 0.06, 0.8)])
def test_grids_that_fit_in_four_ways(rng, side, jitter, shown):
    points = make.lattice(side, side)
    refuses(hgmatch.match(*(rng.normal(points, jitter)[rng.random(side**2) < shown] for _ in range(2))))


@pytest.mark.parametrize("tilt", [7, 15, 30])
def test_a_staggered_board_has_one_answer(rng, tilt):
    solves(make.board(rng, 11, 4, tilt, staggered=True))


@pytest.mark.parametrize("sides", [(4, 3), (7, 3)])
def test_a_small_board_is_not_bent_onto_itself_upside_down(rng, sides):
    for _ in range(60):
        board = make.board(rng, *sides, 10, staggered=True)
        found = hgmatch.match(board.source, board.target)
        assert (found.indices == board.truth)[found.confidence >= 0.9].all()


@pytest.mark.parametrize("sides", [(4, 3), (9, 6), (18, 12)], ids=str)
def test_an_upright_chessboard(rng, sides):
    solves(make.board(rng, *sides, 15), max_rotation=45)


@pytest.mark.parametrize("side", [13, 26])
def test_the_border_places_an_upright_dot_grid(rng, side):
    points = make.lattice(side, side)
    solves(make.observe(rng, points, points + 0.1, 0.01, (0.97, 0.97)), max_rotation=10)


@pytest.mark.parametrize("sides", [(12, 12), (30, 35), (6, 6, 6)], ids=str)
def test_holes_place_a_grid(rng, sides):
    points = rng.permutation(make.lattice(*sides))[: int(0.9 * np.prod(sides))]
    solves(make.observe(rng, points, points @ make.any_turn(rng, len(sides)), 0.02))


@pytest.mark.parametrize(("n_stars", "n_hot"), [(15, 10), (30, 20), (300, 200)])
def test_hot_pixels_do_not_bend_a_similarity(rng, n_stars, n_hot):
    stars, hot = 2000 * make.uniform(rng, n_stars), rng.integers(2000, size=(n_hot, 2))
    moved = stars @ rotation(0.01) + [-30, 35]
    truth = np.r_[np.arange(n_stars), np.full(n_hot, -1)]
    frames = make.Situation(np.r_[stars, hot], np.r_[rng.normal(moved, 0.2), hot], truth, moved)
    np.testing.assert_allclose(solves(frames, wrong=0, deformation="similarity").warp(stars), moved, atol=0.5)


# Reasons

CAUSES = {  # the linear map, the parameters that rule it out, and those that the reason should lead to
    reasons.MIRRORED: (np.diag([1, -1]), {}, {"allow_reflection": True}),
    reasons.SCALED: (2.5 * rotation(1), {"deformation": "rigid"}, {"deformation": "similarity"}),
    reasons.TURNED: (rotation(1), {"deformation": "translation"}, {"deformation": "rigid"}),
    reasons.TURNED_FURTHER: (rotation(2), {"max_rotation": 20}, {"max_rotation": 150}),
    reasons.SHIFTED: (rotation(0.7), {"max_shift": 0.03}, {"max_shift": 3}),
}


@pytest.mark.parametrize("n", [30, 400])
@pytest.mark.parametrize("reason", CAUSES, ids=["mirror", "scale", "turn", "larger turn", "shift"])
def test_the_reason_names_the_parameter_that_helps(rng, reason, n):
    (linear, strict, loose), points = CAUSES[reason], make.uniform(rng, n)
    cloud = make.observe(rng, points, points @ linear + 0.3)
    refuses(cloud.match(**strict), reason)
    assert all(name in reason for name in loose)
    assert solves(cloud, **loose).reason is None


def test_reason_no_fit(rng):
    refuses(hgmatch.match(*rng.random((2, 60, 2))), reasons.NO_FIT)


@pytest.mark.parametrize("sides", [(4, 4), (20, 20), (4, 4, 4)], ids=str)
def test_reason_tied(sides):
    refuses(hgmatch.match(make.lattice(*sides), 2 * make.lattice(*sides)), reasons.TIED)


def test_reason_too_few(rng):
    refuses(hgmatch.match(np.tile([[0, 0], [1, 1]], (3, 1)), make.uniform(rng, 10)), reasons.TOO_FEW)


def test_reason_doubtful(rng):
    """Every point has three equally good partners."""
    points = make.uniform(rng, 40)
    refuses(hgmatch.match(points, np.tile(points, (3, 1))), reasons.DOUBTFUL)


def test_reason_not_as_known(rng):
    points = make.uniform(rng, 40)
    refuses(hgmatch.match(points, points, known=[[0, 1], [1, 2], [2, 0]]), reasons.NOT_AS_KNOWN)


@pytest.mark.parametrize("n", [100, 300])
def test_an_outline_is_not_bent_onto_its_mirror_image(n):
    wrong = []
    for seed in range(10):
        source, target, truth = hgmatch.datasets.make_shape(n, random_state=seed)
        found = hgmatch.match(source * [-1, 1], target)
        wrong.append(np.mean((found.indices != truth) & (found.confidence >= 0.9)))
    assert max(wrong) < 0.05


@pytest.mark.parametrize(("side", "noise"), [(8, 0.12), (24, 0.12), (20, 0.2)])
def test_noisy_grids_tie(rng, side, noise):
    grid = make.lattice(side, side)
    for _ in range(3):
        first, second = (rng.normal(grid, noise)[rng.random(len(grid)) < 0.9] for _ in range(2))
        assert hgmatch.match(first, second).confidence.max() < 0.9


@pytest.mark.parametrize("seed", range(4))
def test_a_deformed_lattice_with_many_holes_is_not_laid_on_a_copy(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(make.lattice(24, 24), 0.05)
    case = make.observe(
        rng, points, (points + 0.5 * np.sin(points[:, ::-1] / 8)) @ make.any_turn(rng), 0.02, (0.4, 0.4)
    )
    found = case.match()
    assert np.mean((found.indices >= 0) & (found.indices != case.truth)) < 0.03


@pytest.mark.parametrize("n", [800, 2500, 7000])
def test_a_pattern_that_occurs_twice_is_a_tie_in_a_target_of_any_size(rng, n):
    side = n**0.5
    pattern, others = rng.uniform(0, 7, (50, 2)), rng.uniform(0, side, (n, 2))
    corners = np.array([[3, 3], [side - 10, side - 10]])
    others = others[(np.abs(others[:, None] - corners - 3.5) > 3.5).any(axis=2).all(axis=1)]
    target = np.r_[rng.normal(pattern + corners[:, None], 0.01).reshape(-1, 2), others]
    assert 0.2 < np.median(hgmatch.match(pattern, target, min_confidence=0).confidence) < 0.7
