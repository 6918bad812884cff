"""The pairs of keypoints that may be matches, with all that is known of each before geometry is asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.special import expit

from .._inputs.layout import APART, Keypoints, Layout, lay_out
from .._inputs.settings import Settings
from .._support.resources import require_memory
from .._support.types import Floats, Ints
from .._tensor.packed import MAX_CANDIDATES
from .descriptors import choose_metric, nearest_descriptors

BYTES_PER_CANDIDATE = 400  # at the peak, with its share of the tensor

# A nearest descriptor is as often wrong as right at about this ratio to the second.
EVEN_RATIO = 0.85
RATIO_STEEPNESS = 12.0  # puts a ratio of 0.7 at about ten to one
PLAIN_PRIOR = 0.5  # of a putative match that shares no point
LEAST_PRIOR = 0.005  # geometry may overrule any descriptor distance

WITNESSES = 500  # the likeliest candidates, on which the keypoints' sizes and angles are tried
WITNESS_TOLERANCE = 0.3  # radians, or the logarithm of a ratio
MIN_AGREEMENT = 0.4  # of the witnesses; chance gives a tenth for angles and a quarter for sizes


@dataclass(frozen=True, eq=False)
class Candidates:
    """Sorted by source, then by target."""

    source: Layout
    target: Layout
    sources: Ints
    targets: Ints
    block_start: Ints
    prior: Floats  # the probability of being right, by descriptors alone
    turns: Floats | None  # the local rotation, by the keypoints' angles
    zooms: Floats | None  # the logarithm of the local scale, by their sizes

    def __len__(self) -> int:
        return len(self.sources)

    def rows(self, chosen: Ints) -> Ints:
        """The user's source and target rows of some candidates, (k, 2)."""
        return np.column_stack([self.source.rows[self.sources[chosen]], self.target.rows[self.targets[chosen]]])


def from_descriptors(
    keypoints: tuple[Keypoints, Keypoints], descriptors: tuple[NDArray[Any], NDArray[Any]], settings: Settings
) -> Candidates:
    """Each source keypoint with the targets whose descriptors are nearest."""
    source, target = (
        lay_out(points, _checksum(vectors), settings.n_threads)
        for points, vectors in zip(keypoints, descriptors, strict=True)
    )
    k = min(settings.n_candidates, len(target), MAX_CANDIDATES)
    what = f"{len(source):,} points with n_candidates={k:,}"
    require_memory(BYTES_PER_CANDIDATE * k * len(source), what, "Lower n_candidates.")
    first, second = descriptors[0][source.rows], descriptors[1][target.rows]
    metric = choose_metric(settings.metric, first, second)
    # Even a lone candidate is rated against the second nearest.
    distances, nearest = nearest_descriptors(first, second, max(k, 2), metric, settings.n_threads)
    order = np.argsort(nearest[:, :k], axis=1)
    targets = np.take_along_axis(nearest, order, 1).ravel()
    prior = np.take_along_axis(_ratio_prior(distances), order, 1).ravel()
    return _complete(source, target, np.repeat(np.arange(len(source)), k), targets, prior, settings)


def from_pairs(keypoints: tuple[Keypoints, Keypoints], pairs: Ints, settings: Settings) -> tuple[Candidates, Ints]:
    """Given pairs of rows as the candidates, and the candidate that each pair is."""
    source, target = (lay_out(points, None, settings.n_threads) for points in keypoints)
    keys = np.argsort(source.rows)[pairs[:, 0]] * len(target) + np.argsort(target.rows)[pairs[:, 1]]
    keys, numbers = np.unique(keys, return_inverse=True)
    sources, targets = np.divmod(keys, len(target))
    counts = np.bincount(sources)
    if counts.max() > MAX_CANDIDATES:
        raise ValueError(f"points1 has a point in more than {MAX_CANDIDATES:,} different matches.")
    prior = PLAIN_PRIOR / np.maximum(counts[sources], np.bincount(targets)[targets])
    return _complete(source, target, sources, targets, prior, settings), numbers


def _checksum(descriptors: NDArray[Any]) -> Floats:
    width = descriptors.shape[1]
    return np.einsum("ij,j->i", descriptors, np.sqrt(np.arange(1, width + 1) / width) / width, casting="same_kind")


def _ratio_prior(distances: Floats) -> Floats:
    """A soft ratio test: each distance against the least of the others in its row. Rows are ascending."""
    logs = np.log(distances.astype(float) + 1e-3 * distances[:, -1:] + 1e-30)  # equal descriptors have a ratio too
    ratios = logs - logs[:, :1]
    ratios[:, 0] = -ratios[:, 1]
    prior = expit(RATIO_STEEPNESS * (np.log(EVEN_RATIO) - ratios))
    return np.maximum(prior / np.maximum(prior.sum(axis=1, keepdims=True), 1), LEAST_PRIOR)


def _complete(
    source: Layout, target: Layout, sources: Ints, targets: Ints, prior: Floats, settings: Settings
) -> Candidates:
    """Add to sorted pairs what the keypoints' sizes and angles say, if the likeliest pairs bear it out."""
    sources, targets = sources.astype(np.int32), targets.astype(np.int32)
    block_start = np.searchsorted(sources, np.arange(len(source) + 1)).astype(np.int32)
    turns = zooms = None
    if source.angles is not None and target.angles is not None and not settings.allow_reflection:
        turns = target.angles[targets] - source.angles[sources]
    if source.log_sizes is not None and target.log_sizes is not None:
        zooms = target.log_sizes[targets] - source.log_sizes[sources]
    if turns is not None or zooms is not None:
        likeliest = np.flatnonzero(prior >= np.sort(prior)[-WITNESSES:][0])
        witnesses, motion = _witness(source.xy[sources[likeliest]], target.xy[targets[likeliest]])
        witnesses = likeliest[witnesses]
        # Libraries differ in the sense of their angles, and some call the level within an octave a scale.
        if turns is not None:
            errors = [np.angle(motion * np.exp(-1j * sense * turns[witnesses])) for sense in (1, -1)]
            forward, backward = map(_agreement, errors)
            turns = None if max(forward, backward) < MIN_AGREEMENT else turns if forward >= backward else -turns
        if zooms is not None and _agreement(np.log(np.abs(motion)) - zooms[witnesses]) < MIN_AGREEMENT:
            zooms = None
    return Candidates(source, target, sources, targets, block_start, prior, turns, zooms)


def _witness(source: Floats, target: Floats) -> tuple[Ints, Floats]:
    """The matches whose two nearest fellows agree on a local similarity, and that similarity as a complex factor."""
    both = np.hstack([source, target])
    distinct = np.unique(np.round(both / APART), axis=0, return_index=True)[1]
    if len(distinct) < 3:
        return distinct[:0], np.empty(0)
    both = both[distinct]
    fellows = cKDTree(both).query(both, [2, 3])[1]
    before, after = (z[fellows] - z[:, None] for z in both.view(complex).T)
    usable = np.flatnonzero((np.minimum(np.abs(before), np.abs(after)) > APART).all(axis=1))
    factors = after[usable] / before[usable]
    agreed = np.abs(np.log(factors[:, 0] / factors[:, 1])) < WITNESS_TOLERANCE
    return distinct[usable[agreed]], factors[agreed].mean(axis=1)


def _agreement(errors: Floats) -> float:
    return np.count_nonzero(np.abs(errors) < WITNESS_TOLERANCE) / (len(errors) + 2)
