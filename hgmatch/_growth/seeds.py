"""Where hypotheses start."""

from collections.abc import Iterator

import numpy as np

from .._candidates.triangles import TriangleIndex
from .._core.seeds import agreement
from .._inputs.scene import Scene
from .._support.procrustes import Similarity, fit_similarity
from .._support.types import Floats, Ints
from .hypothesis import Hypothesis, Start
from .proposals import Proposal

TOLERANCE = 0.25  # the change of proportions within which a match supports a triangle
SUPPORTERS = 3  # beside the d + 1 matches that fix an affine map; farther ones agree by chance too often
FROM_SOLVER = Start(noise=0.3, affine=0.3, bend=0.25)

N_TURNS = 12  # a hypothesis recovers from half the angle between two of them
FROM_OUTLINE = Start(noise=0.15, affine=0.45, bend=0.25, horizon=np.inf, caution=0.2)  # this noise is in radii

CORE = 0.5  # the share of its matches from which a hypothesis restarts

N_LOOKALIKES, MAX_LOOKALIKES = 24, 20_000  # triangles to try at first, and in a repeated pattern
FEW_COPIES = 3  # of those first ones: chance and close pairs of targets make so many fit, and a pattern more
SAME_SHAPE = 1e-4  # on the shape sphere
WITNESSES = 8  # the nearest matches, which a look-alike must explain too
SKIPPED = 0.4  # of the spacing: a point this far from every target lies between them
WITHIN = 4.0  # standard deviations of the noise


def solver_seeds(scene: Scene, proposal: Proposal) -> Iterator[tuple[Ints, Ints]]:
    """Small groups of the solver's matches that agree on a similarity, the best supported first."""
    tensor = proposal.tensor
    chosen = tensor.indicator(proposal.indices) > 0
    entries = tensor.entries.within(chosen.view(np.uint8)).variables()
    variables = np.flatnonzero(chosen)
    triangles = np.searchsorted(variables, entries[chosen[entries].all(axis=1)]).astype(np.int32)
    sources, targets = proposal.patch[tensor.sources[variables]], tensor.candidates[variables]
    xy = proposal.xy[tensor.sources[variables]]
    fits = agreement(xy, scene.target.xy[targets], triangles, TOLERANCE)
    support = fits.sum(axis=1)
    while support.any():
        best = np.argmax(support)
        distances = np.where(fits[best] > 0.5, np.square(xy - xy[triangles[best]].mean(axis=0)).sum(axis=1), np.inf)
        distances[triangles[best]] = 0
        members = np.argsort(distances)[: min(xy.shape[1] + 1 + SUPPORTERS, np.isfinite(distances).sum())]
        yield sources[members], targets[members]
        used = np.bincount(members, minlength=len(xy))
        support[used[triangles].sum(axis=1) >= 2] = 0


def outline_goals(scene: Scene) -> Iterator[Floats]:
    """The source laid over the whole target, in each orientation: right if both show one whole object."""
    source, target = scene.source, scene.target
    d = source.xy.shape[1]
    if d == 2:
        angles = 2 * np.pi * np.arange(N_TURNS) / N_TURNS
        turns = [np.array([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]) for a in angles]
    else:  # too many to try, so trust the principal axes up to the signs of the first three
        turns = [np.diag(np.r_[a, b, a * b, np.ones(d - 3)]) for a in (1, -1) for b in (1, -1)]
    if scene.settings.allow_reflection:
        turns += [turn * np.r_[np.ones(d - 1), -1] for turn in turns]
    if scene.settings.max_rotation is not None:
        turns.insert(0, scene.upright)
    may_stretch = scene.settings.deformation in ("smooth", "affine") and scene.dims == d
    for turn in filter(scene.allows, turns):
        turned = source.xy @ turn
        if may_stretch:
            strengths, axes = np.linalg.eigh(turned.T @ turned / len(turned))
            turned = turned @ (axes / np.sqrt(np.maximum(strengths, 1e-12))) @ axes.T * target.widths
        yield turned


def core_matches(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """The part of a hypothesis that fits best. A part that has slipped by a point fits worse, and so do its borders."""
    sources, targets, _ = found.sure
    errors = np.full(len(scene.source), np.inf)
    errors[sources] = np.linalg.norm(found.expected[sources] - scene.target.xy[targets], axis=1)
    errors = np.minimum(errors, WITHIN * np.median(errors[sources]))
    around = errors[sources] + errors[scene.source.neighbours[sources]].sum(axis=1)
    best = np.argsort(around)[: max(3, int(CORE * len(sources)))]
    return sources[best], targets[best]


def lookalike_seeds(scene: Scene, index: TriangleIndex, found: Hypothesis) -> Iterator[tuple[Ints, Ints]]:
    """Other places in the target where a piece of a hypothesis fits as well, as in a grid or a symmetric shape."""
    sources = found.sure.sources
    if len(sources) < 3:
        return
    xy = scene.source.xy[sources]
    centre = xy[np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))]
    witnesses = np.argsort(np.square(xy - centre).sum(axis=1))[:WITNESSES]
    # Of the nearest few, the third corner that is least in line with the first two.
    side, others = xy[witnesses[1]] - centre, xy[witnesses[2:5]] - centre
    third = np.argmax(np.square(others).sum(axis=1) * (side @ side) - np.square(others @ side))
    anchor = sources[witnesses[[0, 1, 2 + int(third)]]].astype(np.int32)[None]
    around = scene.source.xy[scene.source.neighbours[anchor[0, 0]]]

    def fitting(count: int) -> Ints:
        """The witnesses' partners under each look-alike that fits them, the likeliest to match everything first."""
        lookalikes = scene.target.xy[index.query(scene.source.xy, anchor, count)[1]]
        corners = np.broadcast_to(scene.source.xy[anchor], lookalikes.shape)
        copies = fit_similarity(corners, lookalikes, may_mirror=scene.settings.allow_reflection)
        errors, targets = scene.target.tree.query(copies(xy[witnesses]))
        fits = np.sqrt(np.square(errors).mean(axis=1)) < WITHIN * found.noise
        fits &= np.diff(np.sort(targets), axis=1).all(axis=1)
        copies = Similarity._make(part[fits] for part in copies)
        # Such a copy skips none of the source's points, is small enough to stay inside, and lies centre on centre.
        skipped = (scene.target.tree.query(copies(around))[0] > SKIPPED * scene.target.spacing).sum(axis=1)
        offsets = np.linalg.norm(copies(np.zeros(xy.shape[1]))[:, 0], axis=1)
        return targets[fits][np.lexsort((offsets + 2 * np.log(copies.scale.ravel()), skipped))]

    groups = fitting(N_LOOKALIKES)
    if len(groups) > FEW_COPIES or index.query(scene.source.xy, anchor, N_LOOKALIKES)[0].max() < SAME_SHAPE:
        groups = fitting(MAX_LOOKALIKES)
    for group in groups:
        yield sources[witnesses], group
