import numpy as np
import pytest
from scipy.stats import ortho_group, special_ortho_group

from hgmatch._core.refine.rules import admitted, allows
from kernel_scenes import geometry_of, hypothesis_of, neighbours_of


def all_matched(moved, **fields):
    return hypothesis_of(np.arange(len(moved)), np.arange(len(moved)), predicted=moved, **fields)


def naive_angle(turn):
    flips = 1 - 2 * np.eye(len(turn)) if np.linalg.det(turn) < 0 else np.ones((1, len(turn)))
    return min(np.abs(np.angle(np.linalg.eigvals(turn * flip))).max() for flip in flips)


def naive_is_mirrored(points, partners):
    points, partners = points - points.mean(axis=0), partners - partners.mean(axis=0)
    left, strengths, right = np.linalg.svd(points.T @ partners)
    correlation = strengths[-1] / np.linalg.norm(points @ left[:, -1]) / np.linalg.norm(partners @ right[-1])
    return np.linalg.det(left @ right) < 0 and correlation >= min(3 / np.sqrt(len(points)), 0.9)


def naive_folded(source, target):
    around, d = np.c_[np.arange(len(source)), neighbours_of(source)[0][:, :6]], source.shape[1]
    before, after = (xy[around] - xy[around].mean(axis=1, keepdims=True) for xy in (source, target))
    cross, *own = (a.swapaxes(1, 2) @ b for a, b in ((before, after), (before, before), (after, after)))
    volumes = [np.maximum(np.linalg.det(each), 0.02 * (np.trace(each, 0, 1, 2) / d) ** d) for each in own]
    return np.maximum(-np.linalg.det(cross) / np.sqrt(volumes[0] * volumes[1]), 0).sum()


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("seed", range(6))
def test_the_turn_is_measured_on_the_user_s_axes(rng, d, seed):
    xy, axes, turn = rng.random((9, d)), special_ortho_group.rvs(d, 2, rng), ortho_group.rvs(d, random_state=seed)
    angle = naive_angle(axes[0] @ turn @ axes[1].T)
    for limit in angle - 1e-6, angle + 1e-6:
        geometry = geometry_of(xy, xy, axes=axes, max_angle=limit)
        assert (
            allows(geometry, turn.copy()) == bool(admitted(geometry, all_matched(xy, rotation=turn))) == (limit > angle)
        )


@pytest.mark.parametrize(("scale", "is_kept"), [(1.9, False), (1.95, True), (2.05, True), (2.1, False)])
def test_a_rigid_map_keeps_its_size(rng, scale, is_kept):
    xy = rng.random((20, 3))
    assert bool(admitted(geometry_of(xy, scale * xy, scale=2), all_matched(scale * xy))) == is_kept


@pytest.mark.parametrize("d", [2, 3, 4])
def test_a_bent_map_must_not_show_a_mirror_image(rng, d):
    outcomes = set()
    for thickness in np.geomspace(1e-3, 1, 30):
        source = rng.normal(size=(30, d)) * np.r_[thickness, np.ones(d - 1)]
        target = rng.normal(source * np.r_[-1, np.ones(d - 1)], 0.05)
        outcomes.add(expected := naive_is_mirrored(source, target))
        assert (admitted(geometry_of(source, target), all_matched(target, nonrigidity=0.15)) is None) == expected
        assert admitted(geometry_of(source, target, may_mirror=True), all_matched(target, nonrigidity=0.15))
    assert outcomes == {False, True}


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("crease", "share"), [(1, 0), (0.7, 0.3)])
def test_each_match_in_a_fold_costs_evidence(rng, d, crease, share):
    source = rng.random((2000, d))
    target = np.c_[crease - np.abs(source[:, 0] - crease), source[:, 1:]]
    cost = (
        1e4
        - admitted(
            geometry_of(source, target), all_matched(target, nonrigidity=0.3, log_bayes_factor=1e4)
        ).log_bayes_factor
    )
    assert cost == pytest.approx(2 * naive_folded(source, target))
    assert cost / 2 / len(source) == pytest.approx(share, abs=0.06 if share else 0)
