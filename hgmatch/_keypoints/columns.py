"""The estimator's form: one matrix whose first ``n_coords`` columns are coordinates, and the rest a descriptor."""

from typing import Any

import numpy as np

from .._candidates.descriptors import check_bits
from .._candidates.listed import Candidates, from_descriptors
from .._inputs.checks import check_matrix, check_points
from .._inputs.layout import UNIT_BALL, Keypoints
from .._inputs.settings import Settings
from .._matching import Matching
from .._support.types import Floats
from .._tensor.listed import find_triangles
from .._tensor.sparse import SparseSymmetricTensor
from .._verdict.score import consistency
from .stages import choose


def has_descriptors(points: Floats, settings: Settings) -> bool:
    return settings.n_coords is not None and settings.n_coords < points.shape[1]


def check_columns(array: Any, name: str, settings: Settings) -> Floats:
    """Points, with descriptors if ``n_coords`` leaves columns for them."""
    if settings.n_coords is None:
        return check_points(array, name)
    matrix = check_matrix(array, name)
    if settings.n_coords > matrix.shape[1]:
        raise ValueError(f"n_coords is {settings.n_coords}, but {name} has only {matrix.shape[1]} feature(s).")
    if not has_descriptors(matrix, settings):
        return check_points(matrix, name)
    if settings.n_coords not in UNIT_BALL:
        raise ValueError(f"n_coords must be 2 or 3 for points with descriptors, not {settings.n_coords}.")
    if settings.metric == "hamming":
        check_bits(matrix[:, settings.n_coords :], name)
    return matrix


def first_tensor(source: Floats, target: Floats, settings: Settings) -> SparseSymmetricTensor:
    candidates = _candidates(source, target, settings)
    triples, values = find_triangles(candidates, settings)
    pairs = candidates.rows(np.arange(len(candidates))) @ [len(target), 1]
    return SparseSymmetricTensor(pairs[triples], values, (len(source), len(target)))


def match_pair(source: Floats, target: Floats, settings: Settings) -> Matching:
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
    check_columns(target, "target", settings)  # the parameters may have changed since ``fit``
    keypoints = Keypoints(source[:, :d]), Keypoints(target[:, :d])
    return from_descriptors(keypoints, (source[:, d:], target[:, d:]), settings)
