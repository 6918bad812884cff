"""The estimator's form: one matrix whose first ``n_coords`` columns are coordinates, and the rest a descriptor."""

import numpy as np

from .._candidates.listed import Candidates, from_descriptors
from .._inputs.layout import Keypoints
from .._inputs.pair import Pair
from .._inputs.settings import Settings
from .._matching import Matching
from .._support.types import Floats
from .._tensor.listed import find_triangles
from .._tensor.sparse import SparseSymmetricTensor
from .._verdict.score import consistency
from .stages import choose


def first_tensor(pair: Pair) -> SparseSymmetricTensor:
    source, target, settings = pair.source.xy, pair.target.xy, pair.settings
    candidates = _candidates(source, target, settings)
    triples, values = find_triangles(candidates, settings)
    pairs = candidates.rows(np.arange(len(candidates))) @ [len(target), 1]
    return SparseSymmetricTensor(pairs[triples], values, (len(source), len(target)))


def match_pair(pair: Pair) -> Matching:
    source, target, settings = pair.source.xy, pair.target.xy, pair.settings
    candidates = _candidates(source, target, settings)
    outcome = choose(candidates, settings)
    rows, partners = candidates.rows(outcome.chosen).T
    indices, confidence = np.full(len(source), -1, np.intp), np.zeros(len(source))
    indices[rows], confidence[rows] = partners, outcome.confidence[outcome.chosen]
    indices[confidence < settings.min_confidence] = -1
    score = consistency(source[:, : settings.n_coords], target[:, : settings.n_coords], indices, settings.n_threads)
    return Matching(indices, confidence, score, outcome.objective, outcome.n_iter, None)


def _candidates(source: Floats, target: Floats, settings: Settings) -> Candidates:
    d = settings.n_coords
    keypoints = Keypoints(source[:, :d]), Keypoints(target[:, :d])
    return from_descriptors(keypoints, (source[:, d:], target[:, d:]), settings)
