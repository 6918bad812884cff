"""Each growth serves each kind of candidate: every target, or a short list for each point."""

import numpy as np
import pytest

from hgmatch._candidates.odds import set_scene
from hgmatch._candidates.putative import from_pairs
from hgmatch._candidates.putative_scene import PutativeScene
from hgmatch._inputs.layout import Keypoints
from hgmatch._inputs.pair import pair_up, read_sides
from hgmatch._inputs.settings import Settings
from hgmatch._refine.gaussian_process import Local
from hgmatch._refine.hypothesis import Seed, Start
from hgmatch._refine.parametric import OneMap

N = 400
GROWTHS = {"one map": lambda scene: OneMap(scene, np.arange(N), bends=True), "local": Local}


@pytest.mark.parametrize("growth", GROWTHS)
@pytest.mark.parametrize("is_listed", [False, True])
def test_a_seed_grows_over_the_candidates_and_no_further(rng, growth, is_listed):
    source, settings = rng.random((N, 2)), Settings()
    target = rng.normal(source + 0.03 * np.sin(4 * source[:, ::-1]), 0.001)
    pair, is_allowed = pair_up(*read_sides(source, target, settings), settings), np.ones(N, bool)
    scene = set_scene(pair)
    if is_listed:
        is_allowed, wrong = rng.random(N) < 0.8, (np.arange(N)[:, None] + rng.integers(1, N, (N, 3))) % N
        pairs = np.r_[np.c_[np.arange(N).repeat(3), wrong.ravel()], np.argwhere(np.diag(is_allowed))]
        scene = PutativeScene.of(pair, from_pairs((Keypoints(source), Keypoints(target)), pairs, settings))
    rows = np.argsort(np.square(source - 0.5).sum(axis=1))[:40]
    seed = Seed(scene.source.point_of_row[rows], scene.target.xy[scene.target.point_of_row[rows]], Start(0.1, 0.1, 0.1))
    sources, targets, _ = GROWTHS[growth](scene).grow(seed).sure
    is_right = scene.source.rows[sources] == scene.target.rows[targets]
    assert is_allowed[scene.source.rows[sources[is_right]]].all()
    assert is_right.mean() > 0.98
    assert is_right.sum() > 0.97 * is_allowed.sum()
