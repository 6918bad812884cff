"""One explanation of the target as a warped source, and how to grow one from a few matches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from .._core.alignment import Aligner
from .._core.association import Association
from .._core.regression import warp_basis
from .._inputs.scene import Scene
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints, Mask

# What a warp is expected to be like, before the data say: lengths are in radii of the source.
TYPICAL_NOISE = 0.3  # of the spacing; with much more, nobody can tell partners from neighbours
TYPICAL_STRETCH = 0.15
TYPICAL_BEND = 0.25
BEND_LENGTH = 1.0  # a shorter bend could move single points onto any target
N_BENDS = 36  # follows a bend of that length to about a percent

DENSITY_TRUST = 0.7  # a density from eight neighbours is noisy, so it is pulled towards the mean
WHOLE_TARGET_UP_TO = 1000  # a larger target is cropped to where the seed puts the points,
CROP_MARGIN = 0.3  # with this share of their extent on each side
MAX_CROP = 50  # targets per source point; a seed that covers more has the wrong scale


class Start(NamedTuple):
    """How far a seed may be from the truth: ``noise`` in spacings, the amplitudes in radii."""

    noise: float
    affine: float
    bend: float
    horizon: float = 0.6  # in spacings: a point whose prediction is vaguer waits for the matches to come nearer
    caution: float = 0.05  # the least share of its weight that a point torn between candidates keeps
    closed: bool = False  # whether every point is expected to have a partner


class Seed(NamedTuple):
    """Source points, and where they are thought to go."""

    points: Ints
    goals: Floats
    start: Start


class Links(NamedTuple):
    """Pairs of source and target points with a weight each."""

    sources: Ints
    targets: Ints
    weights: Floats

    def take(self, which: Mask | Ints) -> "Links":
        return Links(self.sources[which], self.targets[which], self.weights[which])


@dataclass(frozen=True, eq=False)
class Hypothesis:
    evidence: float  # the log of the odds against unrelated sets
    points: Ints  # the source points that it covers, ascending
    expected: Floats  # where each of them goes, judged by the others
    links: Links  # the probability of each plausible pair
    likelihoods: Floats  # of those pairs against no partner, before they compete
    turn: Floats
    noise: float  # in the target's frame
    relative_noise: float  # in spacings
    flex: float  # the amplitude of the stretch and the bend, in radii

    @cached_property
    def sure(self) -> Links:
        """The pairs that are more likely than not, by ascending source."""
        return self.links.take(self.links.weights > 0.5)

    @cached_property
    def partners(self) -> dict[int, int]:
        return dict(zip(self.sure.sources.tolist(), self.sure.targets.tolist(), strict=True))

    def restricted(self, keep: Mask) -> Self:
        """What it says about some of its points."""
        linked = keep[np.searchsorted(self.points, self.links.sources)]
        return replace(
            self,
            points=self.points[keep],
            expected=self.expected[keep],
            links=self.links.take(linked),
            likelihoods=self.likelihoods[linked],
        )


class Arena:
    """The source points that hypotheses are tried on: all of a small set, or a region of a large one."""

    def __init__(self, scene: Scene, points: Ints, *, mirrored: bool | None = None, n_bends: int = N_BENDS) -> None:
        """``mirrored`` fixes the handedness, where it is known."""
        self.scene, self.points = scene, points
        xy = scene.source.xy[points]
        xy -= xy.mean(axis=0)
        self.radius = float(np.sqrt(np.square(xy).sum() / len(xy)))
        self.flip = np.r_[-1 if mirrored else 1, np.ones(xy.shape[1] - 1)]
        self.xy = xy * (self.flip / self.radius)
        self.spacing = float(scene.source.distances[points, :2].mean()) / self.radius
        deformation = scene.settings.deformation
        self.basis = warp_basis(self.xy, min(n_bends, len(points)) if deformation == "smooth" else 0, BEND_LENGTH)
        self.priors = {
            "noise": TYPICAL_NOISE * self.spacing,
            "affine": TYPICAL_STRETCH if deformation in ("smooth", "affine") else 0,
            "bend": TYPICAL_BEND,
            "fixed_scale": (scene.rigid_scale or 0) * self.radius,
            "spacing": self.spacing,
            "may_mirror": scene.settings.allow_reflection and mirrored is None,
        }

    def grow(self, seed: Seed) -> Hypothesis | None:
        """The hypothesis that a seed among our points leads to, if any."""
        return self.prepare(seed)()

    def prepare(self, seed: Seed) -> Callable[[], Hypothesis | None]:
        """`grow` in two steps. The second takes most of the time, and hardly needs the GIL."""
        rows = np.searchsorted(self.points, seed.points).astype(np.int32)
        if len(self.scene.target) <= WHOLE_TARGET_UP_TO:
            targets, aligner = self._whole_target
        else:
            targets = self._crop(rows, seed.goals)
            if not 3 <= len(targets) <= max(MAX_CROP * len(self.points), WHOLE_TARGET_UP_TO):
                return lambda: None
            aligner = self._aligner(targets)
        return partial(self._fit, aligner, targets, rows, seed)

    def _fit(self, aligner: Aligner, targets: Ints, rows: Ints, seed: Seed) -> Hypothesis | None:
        start = seed.start._replace(noise=seed.start.noise * self.spacing)
        if not aligner.run(rows, np.ascontiguousarray(seed.goals), start._asdict()):
            return None
        turn = self.flip[:, None] * np.array(aligner.rotation).T
        found = aligner.association
        first = np.asarray(found.first)
        candidates, probabilities, likelihoods = (
            np.array(column[: first[-1]]) for column in (found.candidate, found.probability, found.likelihood)
        )
        return Hypothesis(
            evidence=aligner.evidence,
            points=self.points,
            expected=np.array(found.centre).T,
            links=Links(np.repeat(self.points, np.diff(first)), targets[candidates], probabilities),
            likelihoods=likelihoods,
            turn=turn,
            noise=aligner.noise**0.5 * aligner.scale,
            relative_noise=aligner.noise**0.5 / self.spacing,
            flex=(aligner.affine + aligner.bend) ** 0.5,
        )

    def misfit(self, points: Ints, goals: Floats) -> float:
        """The typical error per axis, in spacings, of the best similarity from points to goals."""
        xy = self.scene.source.xy[points]
        similarity = fit_similarity(xy, goals, may_mirror=self.scene.settings.allow_reflection)
        error = np.sqrt(np.median(np.square(similarity(xy) - goals).mean(axis=1)))
        return float(error / max(similarity.scale.item() * self.spacing * self.radius, 1e-100))

    @cached_property
    def _whole_target(self) -> tuple[Ints, Aligner]:
        targets = np.arange(len(self.scene.target))
        return targets, self._aligner(targets)

    def _aligner(self, targets: Ints) -> Aligner:
        log_density = np.log(self.scene.density(targets))
        density = np.exp(DENSITY_TRUST * log_density + (1 - DENSITY_TRUST) * log_density.mean())
        association = Association(len(self.xy), self.scene.target.xy[targets], density, self.scene.dims)
        return Aligner(self.xy, self.basis, association, self.priors)

    def _crop(self, rows: Ints, goals: Floats) -> Ints:
        image = fit_similarity(self.xy[rows], goals, may_mirror=bool(self.priors["may_mirror"]))(self.xy)
        low, high = image.min(axis=0), image.max(axis=0)
        margin = CROP_MARGIN * (high - low).max()
        xy = self.scene.target.xy
        first, last = np.searchsorted(xy[:, 0], [low[0] - margin, high[0] + margin])
        inside = np.ones(last - first, bool)
        for axis in range(1, xy.shape[1]):
            inside &= np.abs(xy[first:last, axis] - (low[axis] + high[axis]) / 2) <= (high - low)[axis] / 2 + margin
        return first + np.flatnonzero(inside)
