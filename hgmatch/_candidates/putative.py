"""Putative matches: the pairs of keypoints that may match, with their prior probabilities.

Equation numbers refer to doc/model-descriptors.md.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, i0e

from .._core.solvers.greedy import first_come
from .._inputs.layout import Keypoints, Layout, lay_out
from .._inputs.pair import ANY
from .._inputs.settings import Settings
from .._support.resources import require_memory
from .._support.types import MAX_CANDIDATES, Floats, Ints, Mask
from .clustering import clustering
from .descriptors import choose_metric, directions, nearest_descriptors, paired_distances
from .keypoint_frames import usable_frames
from .whitening import is_embedding, whitened

BYTES_PER_CANDIDATE = 400  # Budget: memory at the peak, with the candidate's share of the tensor

EVEN_RATIO = 0.85  # Prior: at this ratio to the second nearest, a nearest descriptor is as often wrong as right
RATIO_STEEPNESS = 12.0  # Prior: puts a ratio of 0.7 at odds of about ten to one
PLAIN_PRIOR = 0.5  # Prior: of a putative match without descriptors that shares no point with another
LEAST_PRIOR = 0.005  # Prior: the floor, so that geometry may overrule any descriptor distance
MOST_PRIOR = 0.9  # Prior: no match is surer before a geometry that it must fit has been found

FRAME_SAMPLE = 500  # Budget: the likeliest candidates, on which the keypoints' sizes and angles are tested
FRAME_ERROR = 0.27  # Prior: angles (radians) and sizes (logarithms) follow the local motion within this
ARBITRARY_FRAMES = 0.2  # Prior: the share of right matches whose angles or sizes do not
CHANCE_SCALE_ERROR = 0.8  # Prior: the log sizes of unrelated keypoints differ by about an octave

_GOLDEN_RATIO = 0.618034  # its multiples, modulo 1, are spread evenly
_COLUMNS = "sources", "targets", "prior", "choices", "favour", "clustering"


@dataclass(frozen=True, eq=False)
class Candidates:
    """n putative matches between two sets of keypoints, sorted by source and then by target."""

    source: Layout
    target: Layout
    sources: Ints  # (n,), rows of ``source``
    targets: Ints  # (n,), rows of ``target``
    prior: Floats  # (n,), the probability of being right, by descriptors alone (D1, D2)
    choices: Ints  # (n,), the number of places in the target that each was chosen among
    favour: Floats  # (n,), the factor by which ``initial`` has lowered each prior
    clustering: Floats  # (n,), the factor by which wrong candidates around each are denser than `chance` (D3)
    angle_sign: int = 0  # with which the keypoints' angles follow the motion: 1, -1, or 0 if they do not
    has_sizes: bool = False  # whether their sizes do
    has_descriptors: bool = False  # whether the priors come from descriptors (D1)
    swapped: bool = False  # whether our source is the user's target
    noise: float | None = None  # as the user states it, in the target's spacings
    known: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # the candidates that the user is sure of
    allows_known: bool = True  # whether ``max_shift`` leaves them all

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def true_scale(self) -> float:
        """The scale between our frames that keeps the user's lengths."""
        return float(np.exp(np.clip(np.log(self.source.unit) - np.log(self.target.unit), -30, 30)))

    @property
    def sides(self) -> tuple[tuple[Layout, Ints], tuple[Layout, Ints]]:
        """Each set, with each candidate's keypoint in it."""
        return (self.source, self.sources), (self.target, self.targets)

    @cached_property
    def block_start(self) -> Ints:
        """The candidates of source keypoint i are those from ``block_start[i]`` to ``block_start[i + 1]``."""
        return np.searchsorted(self.sources, np.arange(len(self.source) + 1)).astype(np.int32)

    @cached_property
    def rotations(self) -> Floats | None:
        """Each candidate's local rotation in radians, by the keypoints' angles, if those are usable."""
        if not self.angle_sign or self.source.angles is None or self.target.angles is None:
            return None
        return self.angle_sign * (self.target.angles[self.targets] - self.source.angles[self.sources])

    @cached_property
    def log_scales(self) -> Floats | None:
        """The logarithm of each candidate's local scale, by the keypoints' sizes, if those are usable."""
        if not self.has_sizes or self.source.log_sizes is None or self.target.log_sizes is None:
            return None
        return self.target.log_sizes[self.targets] - self.source.log_sizes[self.sources]

    @cached_property
    def starts(self) -> Floats:
        """The position of each candidate's source keypoint, (n, d), in spacings."""
        return self.source.xy.take(self.sources, axis=0)

    @cached_property
    def ends(self) -> Floats:
        """The position of each candidate's target keypoint, (n, d), in spacings."""
        return self.target.xy.take(self.targets, axis=0)

    @cached_property
    def chance(self) -> Floats:
        """The null density (D3) at each candidate's end: how likely a wrong candidate is to end there."""
        return self.target.density[self.targets] / self.choices

    def rows(self, chosen: Ints) -> Ints:
        """The user's source and target rows of some candidates, (k, 2)."""
        rows = [self.source.rows[self.sources[chosen]], self.target.rows[self.targets[chosen]]]
        return np.column_stack(rows[::-1] if self.swapped else rows)

    def take(self, kept: Ints) -> Self:
        """The candidates with these ascending numbers."""
        known = np.searchsorted(kept, self.known[np.isin(self.known, kept)])
        return replace(self, known=known, **{name: getattr(self, name)[kept] for name in _COLUMNS})

    def extended(self, sources: Ints, targets: Ints, prior: Floats, choices: Any, clustering: Any = 1.0) -> Self:
        """A copy with these pairs of keypoints added. A pair that is already a candidate keeps its prior."""
        added = np.broadcast_arrays(sources, targets, prior, choices, 1.0, clustering)
        columns = []
        for name, new in zip(_COLUMNS, added, strict=True):
            own = getattr(self, name)
            columns.append(np.r_[own, new].astype(own.dtype))
        kept = np.unique(self._keys(*columns[:2]), return_index=True)[1]
        return replace(self, **{name: column[kept] for name, column in zip(_COLUMNS, columns, strict=True)})

    def numbers(self, sources: Ints, targets: Ints) -> Ints:
        """The candidate that each of these pairs is."""
        return np.searchsorted(self._keys(self.sources, self.targets), self._keys(sources, targets))

    def _keys(self, sources: Ints, targets: Ints) -> Ints:
        return sources.astype(np.int64) * len(self.target) + targets

    def first_come(self, order: Ints, one_to_one: bool) -> Ints:
        """Greedy assignment: go through the candidates in ``order``, and keep those whose keypoints are free."""
        columns, count = (self.targets, len(self.target)) if one_to_one else (self.sources, len(self.source))
        return order[first_come(self.sources[order], columns[order], len(self.source), count)]

    def by_prior(self, some: Ints) -> Ints:
        """These candidates, the likeliest first. Equals come in an order that spreads them over the set."""
        return some[np.argsort(1e-9 * (some * _GOLDEN_RATIO % 1) - self.prior[some])]

    def one_per_feature(self, order: Ints) -> Mask:
        """Which of the candidates in ``order`` are the first in their cell of both sets."""
        rows, columns = self.source.cells[self.sources[order]], self.target.cells[self.targets[order]]
        return first_come(rows, columns, len(self.source), len(self.target))

    def free_of(self, matches: Ints) -> Mask:
        """The candidates that share no place with these."""
        sides = (side.places[own] for side, own in self.sides)
        taken = (np.bincount(places[matches], minlength=places.max() + 1)[places] for places in sides)
        return np.add(*taken) == 0

    def frame_odds(self, chosen: Ints, maps: Floats) -> Floats:
        """The likelihood ratio (D10) of the keypoints' angles and sizes under local linear ``maps``, (k, d, d)."""
        ratios = []
        (a, b), (c, d) = maps[:, :2, :2].transpose(1, 2, 0)
        if self.rotations is not None:
            error = self.rotations[chosen] - np.arctan2(c - b, a + d)
            ratios.append(np.exp((np.cos(error) - 1) / FRAME_ERROR**2) / i0e(FRAME_ERROR**-2))
        if self.log_scales is not None:
            error = self.log_scales[chosen] - np.log(np.abs(a * d - b * c) + 1e-30) / 2
            ratios.append(np.exp(-np.square(error / FRAME_ERROR) / 2) * CHANCE_SCALE_ERROR / FRAME_ERROR)
        return np.prod([ARBITRARY_FRAMES + (1 - ARBITRARY_FRAMES) * ratio for ratio in ratios], axis=0)

    def rival_odds(self, chosen: Ints, odds: Floats, same_place: float) -> Floats:
        """For each of the ascending ``chosen``, the summed ``odds`` of its competitors in (D12).

        Those are the other chosen candidates of its source keypoint that end over ``same_place`` spacings from it.
        """
        sources, ends = self.sources[chosen], self.ends.take(chosen, axis=0)
        rivals, left = np.zeros(len(chosen)), np.arange(len(chosen))
        for gap in range(1, len(chosen)):
            left = left[left + gap < len(chosen)]
            left = left[sources[left] == sources[left + gap]]
            if not len(left):
                break
            apart = left[np.square(ends.take(left, axis=0) - ends.take(left + gap, axis=0)).sum(axis=1) > same_place**2]
            rivals[apart] += odds[apart + gap]
            rivals[apart + gap] += odds[apart]
        return rivals


def from_descriptors(
    keypoints: tuple[Keypoints, Keypoints],
    descriptors: tuple[NDArray[Any], NDArray[Any]],
    settings: Settings,
    may_swap: bool = True,
) -> Candidates:
    """Pair each source keypoint with the ``n_candidates`` targets whose descriptors, (n, width), are nearest.

    If ``may_swap``, the smaller set becomes the source, so that the order of the arguments does not matter.
    """
    source, target = (
        lay_out(points, _checksum(vectors), settings.n_threads)
        for points, vectors in zip(keypoints, descriptors, strict=True)
    )
    swapped = (
        may_swap
        and settings.one_to_one
        and settings.n_candidates >= Settings.n_candidates
        and _swaps(source, target, settings)
    )
    if swapped:  # with few candidates, the user means those of the source
        source, target, descriptors = target, source, descriptors[::-1]
    k = min(settings.n_candidates, len(target), MAX_CANDIDATES)
    what = f"{len(source):,} points with n_candidates={k:,}"
    require_memory(BYTES_PER_CANDIDATE * k * len(source), what, "Lower n_candidates.")
    first, second = descriptors[0][source.rows], descriptors[1][target.rows]
    if settings.metric == "auto" and is_embedding(first) and is_embedding(second):
        first, second = whitened(first, second)
    metric = choose_metric(settings.metric, first, second)
    # Even a lone candidate is rated against the second nearest.
    distances, nearest = _nearest_allowed(source, target, first, second, max(k, 2), metric)
    order = np.argsort(nearest[:, :k], axis=1)
    targets = np.take_along_axis(nearest, order, 1).ravel()
    by_rank = ratio_prior(distances, nearest, settings.one_to_one)
    clear_share = np.count_nonzero(by_rank[:, 0] > 0.5) / len(source)
    prior = np.take_along_axis(by_rank, order, 1).ravel()
    factors = np.take_along_axis(clustering(source, target, nearest, target.n_places, clear_share), order, 1).ravel()
    found = np.flatnonzero(targets >= 0)
    candidates = _complete(source, target, found // k, targets[found], prior[found], settings)
    return replace(candidates, clustering=factors[found], has_descriptors=True, swapped=swapped)


def may_match(first: Any, second: Any) -> Mask:
    """Where two arrays of numbered labels allow a match."""
    return (first == second) | (first == ANY) | (second == ANY)


def _nearest_allowed(
    source: Layout, target: Layout, first: NDArray[Any], second: NDArray[Any], k: int, metric: str
) -> tuple[Floats, Ints]:
    """`nearest_descriptors` among the targets that the labels allow. Where there are fewer than k, -1 fills the row."""
    if source.kinds is None or target.kinds is None:
        return nearest_descriptors(first, second, k, metric, source.n_threads)
    nearest = np.full((len(source), k), -1, np.int32)
    for kind in np.unique(source.kinds):
        rows = np.flatnonzero(source.kinds == kind)
        allowed = np.flatnonzero(may_match(kind, target.kinds))
        count = min(k, len(allowed))
        if count:
            found = nearest_descriptors(first[rows], second[allowed], count, metric, source.n_threads)[1]
            nearest[rows, :count] = allowed[found]
    # Each search has its own scale of distances, so they are measured again. A missing target is as far as any.
    measure = "euclidean" if metric == "cosine" else metric
    if metric == "cosine":
        first, second = directions(first), directions(second)
    distances = np.column_stack([paired_distances(first, second[column], measure) for column in nearest.T])
    distances[nearest < 0] = distances.max()
    return distances, nearest


def from_pairs(keypoints: tuple[Keypoints, Keypoints], pairs: Ints, settings: Settings) -> Candidates:
    """Take the user's putative matches, (n, 2) rows of the two sets, as the candidates, with the prior (D2)."""
    source, target = (lay_out(points, None, settings.n_threads) for points in keypoints)
    if swapped := _swaps(target, source, settings):  # the side with more keypoints has fewer candidates for each
        source, target, pairs = target, source, pairs[:, ::-1]
    keys = np.argsort(source.rows)[pairs[:, 0]] * len(target) + np.argsort(target.rows)[pairs[:, 1]]
    sources, targets = np.divmod(np.unique(keys), len(target))
    counts = np.bincount(sources)
    if counts.max() > MAX_CANDIDATES:
        raise ValueError(f"points{1 + swapped} has a point in more than {MAX_CANDIDATES:,} different matches.")
    prior = PLAIN_PRIOR / np.maximum(counts[sources], np.bincount(targets)[targets])
    return replace(_complete(source, target, sources, targets, prior, settings), swapped=swapped)


def _swaps(source: Layout, target: Layout, settings: Settings) -> bool:
    """Whether the first set is the larger. Choosing the source by that makes the order of the arguments immaterial."""
    if settings.initial is not None or settings.max_shift is not None or settings.noise is not None:
        return False  # they are in the target's terms
    return (len(source), np.abs(source.xy).mean()) > (len(target), np.abs(target.xy).mean())


def _checksum(descriptors: NDArray[Any]) -> Floats:
    """One number for each descriptor, by which keypoints at one position are put in a fixed order."""
    width = descriptors.shape[1]
    return np.einsum("ij,j->i", descriptors, np.sqrt(np.arange(1, width + 1) / width) / width, casting="same_kind")


def ratio_prior(distances: Floats, nearest: Ints, is_mutual: bool) -> Floats:
    """The prior (D1), a soft form of Lowe's ratio test, from each source's ascending ``distances``, (n, k).

    ``nearest`` has the targets at those distances. Each distance is compared with the least other one of its source
    and, if ``is_mutual``, of its target.
    """
    logs = np.log(distances.astype(float) + 1e-3 * distances[:, -1:] + 1e-30)  # equal descriptors have a ratio too
    ratios = logs - logs[:, :1]
    ratios[:, 0] = -ratios[:, 1]
    if is_mutual:
        ratios = np.maximum(ratios, logs - _least_other(logs.ravel(), nearest.ravel()).reshape(logs.shape))
    prior = expit(RATIO_STEEPNESS * (np.log(EVEN_RATIO) - ratios))
    return np.maximum(prior / np.maximum(prior.sum(axis=1, keepdims=True), 1), LEAST_PRIOR)


def _least_other(values: Floats, groups: Ints) -> Floats:
    """For each value, the least of the others in its group."""
    groups = groups + 1  # -1 is a group too
    least, second = np.full((2, groups.max() + 1), np.inf)
    np.minimum.at(least, groups, values)
    is_least = values == least[groups]
    np.minimum.at(second, groups, np.where(is_least, np.inf, values))
    is_alone = np.bincount(groups, is_least) == 1
    return np.where(is_least & is_alone[groups], second[groups], least[groups])


def _complete(
    source: Layout, target: Layout, sources: Ints, targets: Ints, prior: Floats, settings: Settings
) -> Candidates:
    """Add to sorted pairs what the keypoints' sizes and angles say, if the likeliest pairs bear it out."""
    choices = np.full(len(prior), target.n_places)
    ones = np.ones(len(prior))
    plain = Candidates(source, target, sources.astype(np.int32), targets.astype(np.int32), prior, choices, ones, ones)
    if source.xy.shape[1] == 3:  # one angle is no frame in space
        return plain
    if not len(plain) or (source.angles is None and source.log_sizes is None):
        return plain
    sample = plain.take(np.flatnonzero(prior >= np.sort(prior)[-FRAME_SAMPLE:][0]))
    sample = replace(sample, angle_sign=0 if settings.allow_reflection else 1, has_sizes=True)
    angle_sign, has_sizes = usable_frames(sample.starts, sample.ends, sample.rotations, sample.log_scales)
    return replace(plain, angle_sign=angle_sign, has_sizes=has_sizes)
