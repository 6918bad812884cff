"""Growth under one map for all points: those of a small source, or of a region of a large one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.alignment import Aligner
from .._core.association import Association
from .._core.regression import warp_basis
from .._core.similarity import similarity_errors
from .._inputs.point_set import standardise
from .._inputs.scene import Scene
from .._models.model import Matches
from .._support.types import Floats, Ints
from .hypothesis import Hypothesis, Links, Seed, Start

# What a warp is expected to be like, before the data say: lengths are in radii of the region.
TYPICAL_NOISE = 0.3  # of the spacing; with much more, nobody can tell partners from neighbours
TYPICAL_STRETCH = 0.15
TYPICAL_BEND = 0.25
BEND_LENGTH = 1.0  # a shorter bend could move single points onto any target
N_BENDS = 36  # follows a bend of that length to about a percent

FEWEST = 2.5  # expected matches: two fit any similarity, though each seems to predict the other
REFITS = 3  # of a model with a fit of its own, while they gain matches
IN_VIEW = 10.0  # radii of the target: a point that such a fit sends further is left out


class Region:
    def __init__(self, scene: Scene, points: Ints, seen_at: Floats | None = None) -> None:
        """With ``seen_at``, the points have been moved there already, and only a linear correction remains."""
        self.scene, self.points, self.is_moved = scene, points, seen_at is not None
        xy = scene.source.xy[points] if seen_at is None else seen_at
        xy = xy - xy.mean(axis=0)
        self.radius = float(np.sqrt(np.square(xy).sum() / len(xy)))
        self.xy = xy / self.radius
        own = scene.source.xy[points]
        self.spacing = float(scene.source.spacings[points].mean() / np.sqrt(own.var(axis=0).sum()))

    @cached_property
    def basis(self) -> Floats:
        return self._basis(self.scene.settings.model.bends and not self.is_moved)

    def grow(self, seed: Seed) -> Hypothesis | None:
        """The hypothesis that a seed among our points leads to, if any."""
        found = self._align(seed)
        if found and found.flex and self.scene.settings.model.own_parameters:
            return self.hold_to_model(found)
        return found

    def hold_to_model(self, found: Hypothesis) -> Hypothesis | None:
        """Move our points by the model's own fit to some matches, and match them there."""
        scene, model, held = self.scene, self.scene.settings.model, None
        for _ in range(REFITS):
            sources, targets, _ = (held or found).sure
            if len(sources) <= model.min_matches(self.xy.shape[1]):
                break
            (points, origin, unit), (partners, image, scale) = map(
                standardise, (scene.source.xy[sources], scene.target.xy[targets])
            )
            fitted = model.fit(Matches(points, partners, scene.settings.allow_reflection, unit / scale))
            moved = fitted((scene.source.xy[self.points] - origin) / unit) * scale + image
            seen = (np.abs(moved) < IN_VIEW).all(axis=1) | np.isin(self.points, sources)
            start = Start((held or found).relative_noise, 0, 0)
            again = Region(scene, self.points[seen], moved[seen])._align(Seed(sources, scene.target.xy[targets], start))
            if again is None:
                break
            # Each of the model's own parameters was fitted to within the noise, from anywhere in its range.
            precision = again.relative_noise * self.spacing / np.sqrt(len(sources))
            cost = model.own_parameters * np.log1p(TYPICAL_BEND / precision)
            held = replace(again, evidence=again.evidence - cost, turn=found.turn, flex=found.flex)
            if len(held.sure.sources) <= len(sources):
                break
        return held

    def misfit(self, sources: Ints, targets: Ints) -> float:
        """The typical error per axis, in spacings, of the similarity that fits these matches best."""
        scene, everything = self.scene, np.arange(len(sources), dtype=np.int32)[None]
        ends = scene.source.xy[sources], scene.target.xy[targets]
        (errors,), (scale,) = similarity_errors(*ends, everything, scene.settings.allow_reflection)
        errors.sort()
        square = (errors[len(errors) // 2] + errors[(len(errors) - 1) // 2]) / 2 / ends[0].shape[1]
        return float(square**0.5 / max(scale * self.spacing * self.radius, 1e-100))

    def _align(self, seed: Seed) -> Hypothesis | None:
        aligner = self._bending if seed.start.bend else self._straight
        rows = np.searchsorted(self.points, seed.points).astype(np.int32)
        start = seed.start._asdict() | {"noise": seed.start.noise * self.spacing}
        if not aligner.run(rows, np.ascontiguousarray(seed.goals), start):
            return None
        if aligner.association.expected < FEWEST and self.scene.settings.model.turns:
            return None
        return Hypothesis(
            aligner.evidence,
            self.points,
            *read_association(aligner.association, self.points),
            turn=np.array(aligner.rotation).T,
            noise=aligner.noise**0.5 * aligner.scale,
            relative_noise=aligner.noise**0.5 / self.spacing,
            flex=(aligner.affine + aligner.bend) ** 0.5,
        )

    @cached_property
    def _bending(self) -> Aligner:
        return self._aligner(self.basis)

    @cached_property
    def _straight(self) -> Aligner:
        return self._aligner(self._basis(False))

    def _basis(self, bends: bool) -> Floats:
        return warp_basis(self.xy, min(N_BENDS, len(self.points)) if bends else 0, BEND_LENGTH)

    def _aligner(self, basis: Floats) -> Aligner:
        scene, model = self.scene, self.scene.settings.model
        priors = {
            "noise": TYPICAL_NOISE * self.spacing,
            "affine": TYPICAL_STRETCH if model.stretches else 0,
            "bend": TYPICAL_BEND,
            "fixed_scale": (scene.rigid_scale or 0) * self.radius,
            "spacing": self.spacing,
            "may_mirror": scene.settings.allow_reflection,
            "turns": model.turns,
        }
        aligner = Aligner(self.xy, basis, associate(scene, self.points), priors)
        np.asarray(aligner.rotation)[:] = scene.upright.T
        return aligner


def associate(scene: Scene, points: Ints) -> Association:
    return Association(points, scene.target.grid, scene.target.xy, scene.density, scene.odds, scene.dims)


def read_association(found: Association, points: Ints) -> tuple[Floats, Floats, Links, Floats]:
    """Copies of a hypothesis' ``expected``, ``spread``, ``links`` and ``likelihoods``."""
    first = np.asarray(found.first)
    targets, weights, likelihoods = (
        np.array(column[: first[-1]]) for column in (found.candidate, found.probability, found.likelihood)
    )
    links = Links(np.repeat(points, first[1:] - first[:-1]), targets.astype(np.intp), weights)
    return np.array(found.centre).T, np.array(found.spread), links, likelihoods
