"""match_keypoints, filter_matches and the estimator's descriptors, on generated points."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import hgmatch
from common import rotation
from hgmatch import HypergraphMatcher, filter_matches, match_keypoints


def scene(n=240, d=2, seed=0, copies=6):
    """Row i is row i's partner. Each descriptor recurs, so that only geometry tells its copies apart."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 500, (n, d))
    moved = points + 8 * np.sin(points[:, ::-1] / 90) + rng.normal(0, 0.4, (n, d))
    texture = np.tile(rng.normal(size=(n // copies, 24)), (copies, 1))
    return points, moved, rng.normal(texture, 0.1), rng.normal(texture, 0.1)


def n_right(matches):
    return np.sum(matches[:, 0] == matches[:, 1])


def with_columns(first, second, *descriptors, **params):
    source, target = np.c_[first, descriptors[0]], np.c_[second, descriptors[1]]
    return hgmatch.match(source, target, n_coords=first.shape[1], **params)


def test_repeated_texture_is_resolved_by_geometry():
    matches, confidence = match_keypoints(*scene(), return_confidence=True)
    assert n_right(matches) == len(matches) >= 235
    assert matches.dtype == np.intp
    assert (np.diff(matches[:, 0]) > 0).all()
    assert 0.5 <= confidence.min() <= confidence.max() <= 1


def test_objects_may_move_apart():
    first, second, *descriptors = scene(600)
    for third, angle in enumerate([0.3, 2.0, -1.5]):
        part = first[:, 0] // 167 == third
        second[part] = second[part] @ rotation(angle) + 1000 * third
    matches = match_keypoints(first, second, *descriptors)
    assert n_right(matches) == len(matches) >= 580


@pytest.mark.parametrize("n_candidates", [1, 3])
def test_matches_are_candidates_and_use_no_keypoint_twice(n_candidates):
    first, second, one, other = scene()
    matches = match_keypoints(first, second, one, other, n_candidates=n_candidates, min_confidence=0)
    allowed = np.argsort(cdist(one, other), axis=1)[:, :n_candidates]
    assert (allowed[matches[:, 0]] == matches[:, 1:]).any(axis=1).all()
    assert len(set(matches[:, 0])) == len(set(matches[:, 1])) == len(matches) > 100


@pytest.mark.parametrize("n", [12, 60, 600])
def test_descriptors_alone_make_no_match(n):
    first, _, *descriptors = scene(n, copies=1)
    assert len(match_keypoints(first, scene(n, seed=1, copies=1)[1], *descriptors)) <= n // 100


@pytest.mark.parametrize("n", [4, 5, 7, 10, 20])
def test_small_sets(n):
    assert n_right(match_keypoints(*scene(n, copies=1))) == n


def test_result_ignores_row_order_units_and_threads(rng):
    first, second, one, other = scene(900)
    first[:50], second[:50] = first[50:100], second[50:100]  # several keypoints at one place
    matches, confidence = match_keypoints(first, second, one, other, return_confidence=True)
    assert n_right(matches) > 870
    p, q = rng.permutation(900), rng.permutation(900)
    again, same = match_keypoints(
        first[p] * 2.0**300, second[q] / 2.0**300, one[p], other[q], return_confidence=True, n_jobs=2
    )
    order = np.argsort(p[again[:, 0]])
    assert_array_equal(np.c_[p[again[:, 0]], q[again[:, 1]]][order], matches)
    assert_allclose(same[order], confidence)


def test_inputs_are_not_modified():
    arrays = scene()
    for array in arrays:
        array.flags.writeable = False
    assert len(match_keypoints(*arrays)) > 200
    assert filter_matches(*arrays[:2]).sum() > 200


def test_misleading_sizes_and_angles_do_no_harm(rng):
    first, second, *descriptors = scene()
    noise = {name: tuple(rng.uniform(0.1, 6, (2, 240))) for name in ("scales", "orientations")}
    assert_array_equal(
        match_keypoints(first, second, *descriptors, **noise), match_keypoints(first, second, *descriptors)
    )


@pytest.mark.parametrize("sense", [1, -1])
def test_angles_choose_between_keypoints_at_one_place(rng, sense):
    first, second, one, other = scene(copies=1)
    for array in first, second, one:
        array[200:] = array[:40]
    other[200:] = other[:40]
    angles = rng.uniform(0, 6, 240)
    angles[200:] = angles[:40] + 2
    turned = angles + sense
    matches = match_keypoints(first, second @ rotation(1), one, other, orientations=(angles, turned % (2 * np.pi)))
    assert n_right(matches) == len(matches) >= 235


@pytest.mark.parametrize(
    ("dtype", "width", "meant"),
    [(np.uint8, 32, "hamming"), (np.uint8, 64, "hamming"), (np.uint8, 128, "euclidean"), (np.float32, 32, "euclidean")],
)
def test_auto_metric(rng, dtype, width, meant):
    points = scene(60)[:2]
    descriptors = rng.integers(0, 256, (2, 60, width)).astype(dtype)
    found = {
        metric: match_keypoints(*points, *descriptors, metric=metric, min_confidence=0, n_candidates=1).tolist()
        for metric in ("auto", "hamming", "euclidean")
    }
    assert found["auto"] == found[meant]
    assert found["hamming"] != found["euclidean"]


@pytest.mark.parametrize("n", [0, 1, 2])
def test_too_few_keypoints_give_nothing(n):
    first, second, one, other = scene()
    matches, confidence = match_keypoints(first[:n], second, one[:n], other, return_confidence=True, min_confidence=0)
    assert (matches.shape, matches.dtype, confidence.shape) == ((0, 2), np.intp, (0,))
    assert match_keypoints(first, second[:n], one, other[:n]).shape == (0, 2)
    assert_array_equal(filter_matches(first[:n], second[:n]), np.zeros(n, bool), strict=True)


def test_missing_descriptors_give_nothing():
    first, second, one, _ = scene()
    for keypoints in (), [], None, second:
        assert match_keypoints(first, keypoints, one, None).shape == (0, 2)


@pytest.mark.parametrize("factors", [(0, 0), (1, 0)], ids=["one place", "one line"])
def test_degenerate_positions_give_nothing_wrong(factors):
    first, second, *descriptors = scene()
    matches = match_keypoints(first * factors, second * factors, *descriptors)
    assert len(matches) <= 240 * factors[0]
    assert (np.abs(np.diff(first[matches, 0])) < 2 * 8).all()  # the bend has become noise, within which points swap
    assert not filter_matches(first * factors, second[::-1]).any()


def test_a_far_keypoint_does_no_harm():
    first, second, *descriptors = scene()
    first[0], second[1] = 1e11, -1e11
    assert n_right(match_keypoints(first, second, *descriptors)) >= 230


@pytest.mark.parametrize("seed", range(8))
def test_positions_on_wildly_different_scales(seed):
    points = np.random.default_rng(seed).standard_cauchy((70, 2)) ** 5
    confidence = filter_matches(points, points, return_confidence=True)[1]
    assert ((confidence >= 0) & (confidence <= 1)).all()


POINTS, VECTORS = np.arange(20.0).reshape(10, 2), np.ones((10, 8))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"descriptors1": VECTORS[:9]}, "descriptors1 has 9 rows, but keypoints1 has 10"),
        ({"descriptors2": VECTORS[:, :5]}, "different widths: 8 and 5"),
        ({"descriptors2": VECTORS[:, 0]}, "descriptors2 must have one row"),
        ({"descriptors2": VECTORS.astype(np.uint8)}, "different types"),
        ({"descriptors1": VECTORS * np.inf}, "descriptors1 contains NaN or infinity"),
        ({"descriptors1": VECTORS / 2, "metric": "hamming"}, "descriptors1 has values other than"),
        ({"keypoints2": POINTS.T}, r"keypoints2 must .* not shape \(2, 10\)"),
        ({"keypoints1": POINTS * np.nan}, "keypoints1 contains NaN"),
        ({"keypoints1": [[1, 2], [3]]}, "keypoints1 must be an array of numbers"),
        ({"keypoints1": POINTS.astype(str)}, "keypoints1 must hold real numbers"),
        ({"keypoints1": np.ma.masked_less(POINTS, 1)}, "keypoints1 has masked"),
        ({"scales": np.ones(10)}, "scales must be a pair"),
        ({"scales": np.array(1.0)}, "scales must be a pair"),
        ({"orientations": (np.ones(10), np.ones(3))}, r"orientations\[1\] must have length 10"),
        ({"metric": "manhattan"}, "metric must be one of"),
        ({"n_candidates": 0}, "n_candidates must be"),
        ({"min_confidence": 2}, "min_confidence must be"),
        ({"return_confidence": "yes"}, "return_confidence must be"),
    ],
)
def test_bad_input(change, message):
    arguments = {"keypoints1": POINTS, "keypoints2": POINTS, "descriptors1": VECTORS, "descriptors2": VECTORS}
    with pytest.raises(ValueError, match=message):
        match_keypoints(**arguments | change)


def test_bad_input_to_the_filter():
    with pytest.raises(ValueError, match="lengths are 10 and 9"):
        filter_matches(POINTS, POINTS[:9])
    with pytest.raises(TypeError, match="'metric' is not a parameter"):
        filter_matches(POINTS, POINTS, metric="cosine")


def test_filter_finds_one_right_match_in_five(rng):
    first, second, *_ = scene(1500)
    second[300:] = rng.uniform(0, 500, (1200, 2))
    mask, confidence = filter_matches(first[:, None], second[:, None], return_confidence=True)
    assert mask[:300].sum() >= 290
    assert mask[300:].sum() <= 3
    assert_array_equal(mask, confidence >= 0.5)


def test_filter_keeps_one_of_the_matches_that_share_a_point():
    first, second, *_ = scene()
    mask, confidence = filter_matches(
        np.r_[first, first, first + 0.1], np.r_[second, second[::-1], second], return_confidence=True
    )
    right, wrong, twin = mask.reshape(3, -1)
    assert not wrong.any()
    assert not (right & twin).any()
    assert (right | twin).sum() >= 235
    assert_array_equal(mask, confidence >= 0.5)


def test_filter_on_repeated_rows(rng):
    first, second = (np.tile(side, (2, 1)) for side in scene()[:2])
    assert filter_matches(first, second).sum() >= 470
    angles = np.tile(rng.uniform(0, 6, 240), 2)
    assert 235 <= filter_matches(first, second, orientations=(angles, angles)).sum() <= 240


def test_memory_is_linear():
    arrays = scene(6000, copies=1)
    tracemalloc.start()
    matches = match_keypoints(*arrays, n_candidates=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_right(matches) > 5900
    assert peak < 6000 * 6000


def test_estimator_takes_the_same_path():
    arrays = scene()
    matching = with_columns(*arrays)
    matches, confidence = match_keypoints(*arrays, return_confidence=True)
    assert_array_equal(matching.pairs, matches)
    assert_array_equal(matching.confidence[matches[:, 0]], confidence)
    assert matching.warp is None
    assert matching.n_iter > 0
    assert 0.5 < matching.score <= 1


def test_objective_is_that_of_the_affinity_tensor():
    first, second, one, other = scene(60)
    source, target = np.c_[first, one], np.c_[second, other]
    matching, tensor = hgmatch.match(source, target, n_coords=2), hgmatch.affinity_tensor(source, target, n_coords=2)
    x = np.zeros(tensor.shape)
    x[tuple(matching.pairs.T)] = 1
    assert matching.objective > 0
    assert matching.objective == pytest.approx(tensor.contract(x, x, x) / 6)
    assert hgmatch.affinity_tensor(source, target, n_coords=2, s=5).nnz < tensor.nnz


@pytest.mark.parametrize("d", [2, 3])
def test_mirror_images_match_only_if_allowed(d):
    first, second, *descriptors = scene(d=d, copies=2)
    assert n_right(with_columns(first, second, *descriptors).pairs) >= 230
    second[:, 0] *= -1
    assert len(with_columns(first, second, *descriptors).pairs) <= 2
    assert n_right(with_columns(first, second, *descriptors, allow_reflection=True).pairs) >= 230
    assert n_right(with_columns(first, second, *descriptors, allow_reflection=True, max_rotation=10).pairs) >= 230


@pytest.mark.parametrize("d", [2, 3])
def test_max_rotation(d):
    first, second, *descriptors = scene(d=d, copies=2)
    second[:, :2] = second[:, :2] @ rotation(np.radians(70))
    assert n_right(with_columns(first, second, *descriptors, max_rotation=75).pairs) >= 230
    assert len(with_columns(first, second, *descriptors, max_rotation=20).pairs) <= 2


def test_one_to_one():
    first, second, one, other = scene(copies=1)
    doubled = np.r_[first, first[:20]], second, np.r_[one, one[:20]], other
    assert_array_equal(with_columns(*doubled, one_to_one=False).indices[240:], np.arange(20))
    used = with_columns(*doubled, min_confidence=0).pairs[:, 1]
    assert len(set(used)) == len(used) == 240


@pytest.mark.parametrize("params", [{"refine": False}, {"solver": "rrwhm"}, {"metric": "cosine"}, {"sigma0": 100}])
def test_other_settings(params):
    pairs = with_columns(*scene(), **params).pairs
    assert n_right(pairs) == len(pairs) >= 220


def test_estimator_takes_lists_of_pairs_and_packed_bits():
    first, second, *descriptors = scene(60, copies=1)
    one, other = (np.packbits(side > 0, axis=1) for side in descriptors)
    pairs = [(np.c_[first, one], np.c_[second, other])] * 2
    assert HypergraphMatcher(n_coords=2, metric="hamming").fit(pairs).score(pairs, [np.arange(60)] * 2) == 1


def test_n_coords_may_cover_every_column(rng):
    points = rng.normal(size=(12, 2))
    assert_array_equal(hgmatch.match(points, points, n_coords=2).confidence, hgmatch.match(points, points).confidence)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_coords": 1}, "n_coords must be an integer"),
        ({"n_coords": 4}, "n_coords must be 2 or 3"),
        ({"n_coords": 9}, "n_coords is 9, but target has only 8"),
        ({"n_coords": 2, "metric": "hamming"}, "needs bits or bytes"),
    ],
)
def test_bad_columns(params, message):
    with pytest.raises(ValueError, match=message):
        HypergraphMatcher(**params).fit(VECTORS / 2)


@pytest.mark.parametrize("n", [12, 30])
def test_descriptors_too_weak_for_local_motions_are_matched_under_one_map(rng, n):
    """Half of the nearest descriptors are wrong, and too few points lie near each other to show a local motion."""
    right = wrong = nearest = 0
    for seed in range(10):
        source, target, truth = hgmatch.datasets.make_shape(n, deformation=0.08, noise=0.1, random_state=seed)
        other = rng.normal(size=(n, 8))
        one = rng.normal(other[truth], 1.1)
        found = with_columns(source, target, one, other, min_confidence=0)
        right += np.mean(found.indices == truth) / 10
        wrong += np.mean((found.indices != truth) & (found.confidence >= 0.5)) / 10
        nearest += np.mean(cdist(one, other).argmin(axis=1) == truth) / 10
    assert nearest < 0.7 < 0.9 < right
    assert wrong < 0.03


def test_one_map_leaves_a_small_object_its_own_motion():
    first, second, *descriptors = scene(200, copies=2)
    corner = (first < 220).all(axis=1)
    second[corner] = second[corner] @ rotation(2) - 300
    matches = match_keypoints(first, second, *descriptors)
    assert n_right(matches) == len(matches) >= 185
    assert corner[matches[:, 0]].sum() > corner.sum() / 2


@pytest.mark.parametrize("params", [{}, {"deformation": "similarity", "max_parts": 1}])
@pytest.mark.parametrize("n", [4, 6, 8])
def test_a_few_putative_matches_get_no_benefit_of_the_doubt(rng, n, params):
    assert np.mean([filter_matches(*rng.uniform(0, 500, (2, n, 2)), **params) for _ in range(40)]) < 0.05
    points = rng.uniform(0, 500, (n, 2))
    assert filter_matches(points, rng.normal(points @ rotation(1), 1), **params).all()
