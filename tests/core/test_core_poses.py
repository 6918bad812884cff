from itertools import product

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hgmatch._core.candidates.pair_odds import PairOdds
from hgmatch._core.proposals.poses import PoseSampler
from hgmatch._core.proposals.screen import Screen
from kernel_scenes import geometry_of
from situations import any_turn

N, SIZE = 60, 14  # targets, at one per unit volume, and points in a neighbourhood
TERMS = {"least_rank": 0.2, "most_rank": 12, "scale": 0, "noise": 0.04, "stretch": 0.01, "share": 0.8}
TERMS |= {"min_cosine": -1, "mirror": False}
ORDER = "n_base", "noise", "share", "stretch", "least_rank", "most_rank", "scale", "min_cosine", "mirror"


def problem(rng, d, linear):
    """A neighbourhood, three of whose points have no partner, the target, and the neighbourhood's targets."""
    target = rng.uniform(0, N ** (1 / d), (N, d))
    near = np.argsort(cdist([target.mean(axis=0)], target)[0])[0]
    near = np.argsort(cdist(target[[near]], target)[0])[np.r_[0, 3, 2, 1, 4:SIZE]]
    seen = rng.normal(target[near], 0.01)
    seen[[5, 8, 9]] += 0.4
    return seen @ np.linalg.inv(linear), target, near


def sampler_of(xy, target, terms, odds=None, density=1.0, screen=None):
    geometry, terms = geometry_of(xy, target, density, odds=odds), tuple((TERMS | terms)[name] for name in ORDER)
    return PoseSampler(geometry, np.full(len(target), density), xy, np.arange(len(xy)), terms, screen)


def sample(xy, target, terms, odds=None, n_kept=1, enough=np.inf, max_work=np.inf, n_threads=1, screen=None):
    anchors = np.arange(len(target), dtype=np.int32)
    return sampler_of(xy, target, terms, odds, screen=screen).sample(anchors, n_kept, enough, max_work, n_threads)


def naive_score(offsets, target, base, slopes, slope_variance, odds, terms):
    """The sequential test, with the Bayesian regression solved anew for each point."""
    d, share, used = target.shape[1], terms["share"], list(base)
    if not odds[np.arange(len(base)), used].all():
        return -np.inf
    corners = np.c_[np.ones(len(base)), offsets[: len(base)]]
    precision = corners.T @ corners / terms["noise"] ** 2  # without a variance, the base alone fixes the slopes
    if slope_variance is not None:
        precision = np.diag([terms["noise"] ** -2, *[1 / slope_variance] * d])
    moments, totals = precision @ np.vstack([target[base[0]], slopes]), [0.0]
    for i in range(len(base), len(offsets)):
        row = np.r_[1, offsets[i]]
        centre = row @ np.linalg.solve(precision, moments)
        noise = terms["noise"] ** 2 + min(terms["stretch"] ** 2 * np.square(centre - target[base[0]]).sum(), 0.01)
        variance = noise + row @ np.linalg.solve(precision, row)
        squares = np.square(target - centre).sum(axis=1) / variance
        if np.count_nonzero(squares < d + 9) > 6:
            break
        likelihood = share * odds[i] * np.exp(-squares / 2) / (2 * np.pi * variance) ** (d / 2) * (squares < d + 9)
        likelihood[used] = 0
        totals.append(totals[-1] + np.log(1 - share + likelihood.sum()))
        if 2 * likelihood.max() > 1 - share + likelihood.sum():
            used.append(np.argmax(likelihood))
            precision, moments = (
                precision + np.outer(row, row) / noise,
                moments + np.outer(row, target[used[-1]]) / noise,
            )
        if totals[-1] < 0.75 * max(totals) - 3:
            break
    return max(totals)


def naive_turns(offsets, target, anchor, odds, terms):
    """The scores of all similarities of the plane that put the first side on two targets."""
    own, sides = complex(*offsets[1]), (target - target[anchor]) @ [1, 1j]
    ranks = np.pi * np.abs(sides) ** 2
    for end in np.flatnonzero((ranks >= terms["least_rank"]) & (ranks < terms["most_rank"])):
        for hand in (1, -1)[: 1 + terms["mirror"]] if np.cos(np.angle(sides[end] / own)) >= terms["min_cosine"] else ():
            z = sides[end] / complex(own.real, hand * own.imag)
            slopes = np.array([[z.real, z.imag], [-hand * z.imag, hand * z.real]])
            variance = (terms["stretch"] * abs(z)) ** 2 + 2 * (terms["noise"] / abs(own)) ** 2
            yield naive_score(offsets, target, [anchor, end], slopes, variance, odds, terms)


@pytest.mark.parametrize("d", [2, 3])
def test_shifts(rng, d):
    xy, target, near = problem(rng, d, np.eye(d))
    scores = sample(xy, target, {"n_base": 1})[0]
    even, variance = np.ones((SIZE, N)), TERMS["stretch"] ** 2
    expected = [naive_score(xy - xy[0], target, [anchor], np.eye(d), variance, even, TERMS) for anchor in range(N)]
    np.testing.assert_allclose(scores, expected, atol=1e-8)
    assert np.argmax(scores) == near[0]


@pytest.mark.parametrize("terms", [{}, {"mirror": True}, {"min_cosine": 0.3}], ids=str)
@pytest.mark.parametrize("n_kinds", [1, 2])
def test_similarities_of_the_plane(rng, terms, n_kinds):
    xy, target, near = problem(rng, 2, 3 * any_turn(rng))
    kinds = rng.integers(n_kinds, size=N, dtype=np.int32)
    odds = PairOdds(kinds=(kinds[near], kinds, np.full(n_kinds, float(n_kinds))))
    scores, table = sample(xy, target, terms | {"n_base": 2}, odds, n_kept=2)[0], n_kinds * (kinds[near, None] == kinds)
    best = [sorted(naive_turns(xy - xy[0], target, anchor, table, TERMS | terms))[-2:] for anchor in range(N)]
    expected = np.concatenate(best)
    np.testing.assert_allclose(np.sort(scores), np.sort(expected[np.isfinite(expected)]), atol=1e-8)


@pytest.mark.parametrize(
    ("widths", "terms"),
    [
        ([3, 3], {"n_base": 2, "scale": 3}),
        ([2, 2, 2], {"n_base": 3}),
        ([2, 2, -2], {"n_base": 3, "mirror": True}),
        ([2, 2, 2], {"n_base": 3, "scale": 2}),
        ([1, 2.5], {"n_base": 3}),
    ],
    ids=str,
)
def test_the_best_pose_is_the_true_map(rng, widths, terms):
    linear = np.diag(widths) @ any_turn(rng, len(widths))
    xy, target, near = problem(rng, len(widths), linear)
    scores, maps, _ = sample(xy, target, terms)
    assert scores.max() > 15
    np.testing.assert_allclose(maps[np.argmax(scores)], np.vstack([target[near[0]], linear]), atol=0.08)


@pytest.mark.parametrize(("widths", "terms"), [([2, 2, -2], {}), ([2, 2, 2], {"scale": 1.3})], ids=str)
def test_a_mirror_or_a_scale_that_is_ruled_out_is_not_found(rng, widths, terms):
    xy, target, _ = problem(rng, 3, np.diag(widths) @ any_turn(rng, 3))
    assert sample(xy, target, terms | {"n_base": 3})[0].max() < 12


def test_limits_end_the_work_and_threads_change_nothing(rng):
    xy, target, _ = problem(rng, 2, any_turn(rng))
    scores, _, work = sample(xy, target, {"n_base": 2})
    for limit in {"enough": 0}, {"max_work": 1}:
        first, _, less = sample(xy, target, {"n_base": 2}, **limit)
        assert len(first) < N and less < work and np.array_equal(first, scores[: len(first)])
    assert np.array_equal(sample(xy, target, {"n_base": 2}, n_threads=2)[0], scores)


def test_a_neighbourhood_has_a_limited_size(rng):
    with pytest.raises(ValueError, match="a neighbourhood has 2 to 128 points"):
        sample(rng.random((129, 2)), rng.random((N, 2)), {"n_base": 2})


@pytest.mark.parametrize("d", [2, 3])
def test_a_given_base_scores_as_it_does_among_all(rng, d):
    target = rng.random((200, d))
    near = np.argsort(np.square(target - target[0]).sum(axis=1))
    points = np.r_[0, near[4], near[3], near[5:20]].astype(np.int32)
    terms = {"n_base": d, "least_rank": 0, "most_rank": 30, "scale": 0, "noise": 0.01, "stretch": 0, "share": 0.9}
    terms |= {"min_cosine": -1, "mirror": False}
    sampler = sampler_of(3 * target[points], target, terms, density=200.0)
    among_all = sampler.sample(points[:1], 1, np.inf, np.inf, 1)[0][0]
    right, *wrong = sampler.sample(np.array([points[:d], points[:d][::-1]]), 1, np.inf, np.inf, 1)[0]
    assert right == among_all > 50
    assert max(wrong, default=0) < 10


def naive_stretches(offsets, target, anchor, terms):
    """The scores of all affine maps of the plane that put the base on three targets."""
    ranks, even = np.pi * np.square(target - target[anchor]).sum(axis=1), np.ones((len(offsets), len(target)))
    ring, rows = np.flatnonzero(ranks < terms["most_rank"]), np.c_[np.ones(3), offsets[:3]]
    for base in product([anchor], ring[ranks[ring] >= terms["least_rank"]], ring):
        linear = np.linalg.solve(rows, target[list(base)])[1:]
        if np.square(linear).sum() < (8 + 1 / 8) * np.linalg.det(linear):
            yield naive_score(offsets, target, base, linear, None, even, terms)


def test_stretches_of_the_plane(rng):
    xy, target, _ = problem(rng, 2, np.diag([1, 2.5]) @ any_turn(rng))
    terms = {"n_base": 3, "most_rank": 5}
    best = [max(naive_stretches(xy - xy[0], target, anchor, TERMS | terms), default=None) for anchor in range(N)]
    np.testing.assert_allclose(sample(xy, target, terms)[0], [score for score in best if score is not None], atol=1e-7)


@pytest.mark.parametrize(("noise", "share"), [(0.003, 0.8), (0.025, 0.3), (0.13, 0.75)])
def test_the_screen_keeps_the_poses_that_count_and_few_others(rng, noise, share):
    target = rng.uniform(0, 30, (900, 2))
    screen, terms = Screen(target, np.ones(900), 1.0), {"n_base": 2, "noise": noise, "share": share, "stretch": 0}
    lost = strong = 0
    for first in range(30):
        near = np.argsort(cdist(target[[first]], target)[0])[np.r_[0, 4, 1:4, 5:48]]
        xy = rng.normal(target[near], noise / 2)
        xy[2:] += 0.5 * (rng.random((46, 1)) > share)
        (exact, *_), (screened, _, work) = (sample(xy, target, terms, screen=own) for own in (None, screen))
        assert (screened <= exact + 1e-9).all()
        assert np.count_nonzero(screened) < 0.3 * len(target)  # each has a dozen poses
        assert sample(xy, target, terms, screen=screen, n_threads=2)[2] == work
        lost, strong = lost + np.count_nonzero((exact > 12) & (screened < exact)), strong + np.count_nonzero(exact > 12)
    assert strong >= 15
    assert lost <= strong // 10


def test_the_screen_stands_aside_where_its_raster_is_too_coarse(rng):
    xy, target, _ = problem(rng, 2, any_turn(rng))
    coarse = Screen(target, np.ones(N), 10.0)
    np.testing.assert_array_equal(
        sample(xy, target, {"n_base": 2}, screen=coarse)[0], sample(xy, target, {"n_base": 2})[0]
    )


@pytest.mark.parametrize(("noise", "share"), [(0.025, 0.3), (0.08, 0.5)])
def test_the_screen_keeps_the_poses_that_count_in_space(rng, noise, share):
    target = rng.uniform(0, 6, (216, 3))
    screen, terms = Screen(target, np.ones(216), 1.0), {"n_base": 3, "noise": noise, "share": share, "stretch": 0}
    lost = strong = 0
    for first in range(20):
        near = np.argsort(cdist(target[[first]], target)[0])[np.r_[0, 3, 2, 1, 4:48]]
        xy = rng.normal(target[near], noise / 2)
        xy[3:] += 0.5 * (rng.random((45, 1)) > share)
        exact, screened = (sample(xy, target, terms, screen=own)[0] for own in (None, screen))
        assert (screened <= exact + 1e-9).all()
        assert np.count_nonzero(screened > 0) < np.count_nonzero(exact > 0)
        lost, strong = lost + np.count_nonzero((exact > 12) & (screened < exact)), strong + np.count_nonzero(exact > 12)
    assert strong >= 10
    assert lost <= strong // 10
