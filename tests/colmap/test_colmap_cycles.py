"""The check of rotations around cycles, on graphs that are worked out by hand."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("pycolmap")

from hgmatch.colmap._cycles import Edge, backbone, consistent
from hgmatch.colmap._two_views import count_sure, sure_first

CAMERAS = Rotation.random(12, random_state=0)


def edge(i, j, n_sure, error=0.0, slack=0.0):
    wrong = Rotation.from_euler("y", error, degrees=True)
    return Edge(i, j, (wrong * CAMERAS[j] * CAMERAS[i].inv()).as_matrix(), slack, n_sure, n_sure + 20)


def dropped(edges):
    return {edge.pair for edge in edges} - {edge.pair for edge in consistent(edges)}


@pytest.mark.parametrize(
    ("n_sure", "error", "slack", "is_dropped"),
    [(50, 6, 0, False), (50, 7, 0, True), (15, 9, 0, False), (3, 10, 0, True), (50, 20, 20, False), (50, 22, 20, True)],
)
def test_the_weakest_side_of_a_triangle_answers_for_it(n_sure, error, slack, is_dropped):
    edges = [edge(0, 2, n_sure, error, slack), edge(0, 1, 300), edge(1, 2, 200)]
    assert dropped(edges) == ({(0, 2)} if is_dropped else set())


def test_a_long_loop_closes_despite_drift_and_a_false_chord_goes():
    ring = [edge(i, i + 1, 300, 2) for i in range(11)] + [edge(0, 11, 100)]
    assert dropped([*ring, edge(2, 8, 90, 90)]) == {(2, 8)}


def test_a_doubtful_pair_needs_a_cycle_and_vouches_for_nothing():
    edges = [edge(0, 1, 300), edge(1, 2, 200), edge(0, 2, 3), edge(2, 3, 3), edge(1, 3, 3)]
    assert dropped(edges) == {(2, 3), (1, 3)}


def test_the_backbone_has_the_two_strongest_pairs_of_each_image():
    edges = [edge(0, 1, 90), edge(1, 2, 80), edge(2, 3, 70), edge(0, 2, 60), edge(1, 3, 50), edge(0, 3, 40)]
    assert backbone(edges) == edges[:5]


def test_the_order_of_matches_records_how_many_are_sure(rng):
    matches = np.c_[np.arange(100), rng.permutation(100)]
    for share in 0, 0.3, 1:
        confidence = np.where(rng.random(100) < share, 0.95, 0.6)
        stored = sure_first(matches, confidence)
        assert sorted(stored.tolist()) == matches.tolist()
        assert count_sure(stored) - np.sum(confidence > 0.9) in (0, 1)
    assert count_sure(rng.permutation(matches)) == 100
