"""Group matches into patches that move together, and doubt a patch that fits about as well elsewhere.

One window of a facade fits every other window, however many matches it has. The other candidates of its points show
that: many of them lie at one offset from the matches. Such a group is a *repetition* of the patch.
"""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..._candidates.putative import Candidates
from ..._inputs.layout import nearest
from ..._support.types import Floats, Ints
from .anchors import Anchors

LINKS = 12  # Budget: nearest anchors that each is compared with
# Prior: a neighbour may be off by this many spacings, and this share of its distance, on a curved or stepped surface.
SLACK, SLOPE_SLACK = 0.5, 0.25
SPARSER = 5  # Budget: links among every fifth anchor cross the gaps between clusters of keypoints
FAR_SLOPE_SLACK = 0.06  # Prior: such links span several periods of a texture, so they must be more exact
OFFSET_CELL = 2.0  # Prior: spacings by which perspective spreads the offsets of a repetition
LEAST_OFFSET = 1.5  # Prior: spacings; nearer candidates are neighbouring features
FEWEST_REPEATED = 3  # Prior: candidates in a repetition; two share a cell by chance
AROUND = 4  # Budget: nearest anchors that show whether a patch is interleaved with another
INTERLEAVED = 2.0  # Fitted: a repetition counts so much more against a patch that is
BY_CHANCE = 4.0  # Tolerance: standard deviations by which the fullest cell may exceed the mean without any repetition
PRIOR_POWER = 0.25  # Fitted: the descriptors of one patch err together
STEEPNESS, EVEN_WEIGHT = 2.5, 150.0  # Fitted: (D14), rounded from a logistic regression on facades with known cameras
TIE = 2.0  # Prior: the odds against a patch whose repetition is as strong, however large both are


def group(candidates: Candidates, anchors: Anchors) -> Ints:
    """The patch of each anchor: neighbours are in one if each one's map predicts the other."""
    starts, ends = candidates.starts[anchors.candidates], candidates.ends[anchors.candidates]
    n = len(starts)
    edges = []
    for step, slack in (1, SLOPE_SLACK), (SPARSER, FAR_SLOPE_SLACK):
        some = np.arange(0, n, step)
        both = np.hstack([starts[some], ends[some]])
        near = nearest(both, both, LINKS + 1, candidates.source.n_threads)
        i, j = np.repeat(some, near.shape[1]), some[near.ravel()]
        before, after = (xy.take(j, axis=0) - xy.take(i, axis=0) for xy in (starts, ends))
        one, other = (after - np.einsum("nij,nj->ni", anchors.maps.take(k, axis=0), before) for k in (i, j))
        reach = _lengths(after)
        fits = _lengths(one + other) / 2 < SLACK + slack * reach
        fits &= _lengths(one - other) / 2 < SLACK + SLOPE_SLACK * reach
        edges.append((i[fits], j[fits]))
    i, j = np.hstack(edges)
    return connected_components(coo_matrix((np.ones(len(i)), (i, j)), (n, n)), directed=False)[1]


def credibility(candidates: Candidates, anchors: Ints, patches: Ints) -> Floats:
    """For each patch, the probability (D14) that it belongs where it is, and not at its strongest repetition.

    ``anchors`` are candidates, and ``patches`` has the patch of each, numbered from 0.
    """
    weights = candidates.prior**PRIOR_POWER * candidates.favour
    own = np.bincount(patches, weights[anchors]).astype(float)
    sides = (candidates.sources, candidates.ends), (candidates.targets, candidates.starts)
    repeated = np.maximum(*(_repetitions(shared, xy, anchors, patches, weights) for shared, xy in sides))
    if len(own) > 1:
        jumps = np.maximum(_jumps(candidates, anchors, patches, own) ** 2 - 1, 0)
        amid = _amid_stronger(candidates, anchors, patches, own)
        share = OFFSET_CELL ** candidates.starts.shape[1] / candidates.target.n_places  # of the votes, in one cell
        mean = share * np.bincount(patches) * weights.sum() / len(candidates.source)
        # The factors against a lighter patch must not magnify the votes that any cell gets, many in a small set.
        repeated = np.maximum(repeated - mean * (own < own.max()), 0)
        repeated += INTERLEAVED * amid * repeated + jumps * np.maximum(repeated - BY_CHANCE * np.sqrt(mean), 0)
    repeated[patches[np.isin(anchors, candidates.known)]] = 0
    ratios = repeated / own
    against = ratios**STEEPNESS * np.maximum(np.sqrt(EVEN_WEIGHT / own), TIE * np.minimum(ratios, 1) ** 2)
    # Where the structure repeats, small patches beside a large one are mostly further repetitions of it.
    return 1 / (1 + against * np.sqrt(own.max() / own))


def _jumps(candidates: Candidates, anchors: Ints, patches: Ints, weights: Floats) -> Floats:
    """How far each patch ends from where the heaviest one's affine fit would put it, in radii of the target.

    Parallax and moving objects seldom cross the whole image, but a repetition is as likely anywhere.
    """
    is_heaviest = patches == np.argmax(weights)
    starts, ends = (xy[anchors] - xy[anchors[is_heaviest]].mean(axis=0) for xy in (candidates.starts, candidates.ends))
    errors = _lengths(ends - starts @ np.linalg.lstsq(starts[is_heaviest], ends[is_heaviest], rcond=None)[0])
    radius = max(float(np.median(_lengths(candidates.target.xy))), 1.0)
    return np.bincount(patches, errors) / np.bincount(patches) / radius


def _amid_stronger(candidates: Candidates, anchors: Ints, patches: Ints, weights: Floats) -> Floats:
    """The share of each patch that lies among the matches of a heavier one, in either set. Few surfaces do."""
    is_amid = np.zeros(len(anchors), bool)
    for xy in candidates.starts[anchors], candidates.ends[anchors]:
        around = patches[nearest(xy, xy, AROUND + 1, candidates.source.n_threads)]
        is_amid |= weights[around].max(axis=1) > weights[patches]
    return np.bincount(patches, is_amid) / np.bincount(patches)


def _repetitions(shared: Ints, xy: Floats, anchors: Ints, patches: Ints, weights: Floats) -> Floats:
    """The weight of each patch's strongest repetition, by a Hough vote on the offsets from its anchors.

    For every candidate, ``shared`` is its keypoint in one set and ``xy`` its position in the other. Those that share a
    keypoint with an anchor vote, with their ``weights``.
    """
    anchor_of = np.full(shared.max() + 1, -1)
    anchor_of[shared[anchors]] = np.arange(len(anchors))
    others = np.flatnonzero(anchor_of[shared] >= 0)
    of = anchor_of[shared[others]]
    offsets = xy.take(others, axis=0) - xy.take(anchors[of], axis=0)
    far = np.flatnonzero(_lengths(offsets) > LEAST_OFFSET)
    others, of, offsets = others[far], of[far], offsets.take(far, axis=0)
    strongest = np.zeros(patches.max() + 1)
    for shift in 0, 0.5:  # a repetition that one grid cuts is whole in the other
        cells = np.floor(offsets / OFFSET_CELL + shift).clip(-255, 255).astype(np.int64) + 256
        keys = (patches[of].astype(np.int64) << 27) + cells @ 512 ** np.arange(xy.shape[1])
        order = np.argsort(keys * len(anchors) + of)
        keys, voters = keys[order], of[order]
        is_new = np.diff(keys, prepend=-1) != 0
        counts = is_new | (np.diff(voters, prepend=-1) != 0)  # keypoints at one place vote once
        cell = np.cumsum(is_new) - 1
        votes = np.bincount(cell, weights[others[order]] * counts) * (np.bincount(cell, counts) >= FEWEST_REPEATED)
        np.maximum.at(strongest, keys[is_new] >> 27, votes)
    return strongest


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
