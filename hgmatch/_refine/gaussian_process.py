"""Growth under a warp that is smooth from point to point, however it bends across the whole."""

import numpy as np

from .._core.inference.association import Association
from .._core.refine.front import Front
from .._core.refine.rules import admitted
from .._core.spatial.point_tree import LEAF_SIZE
from .._inputs.scene import Scene
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints, Mask
from .diagnostics import company
from .fixed import fixed_at
from .hypothesis import Hypothesis, Seed

FINEST = 1e-3  # noise, in spacings: no real warp is known more exactly between its points
FIRST_BEND = 3.0  # times the noise, across a neighbourhood: the seed's noise may be bends that it could not follow
NEIGHBOURHOOD = 4.0  # its radius, in spacings
STIFFNESS = 1e-3  # of the seed's extent: keeps its linear map a similarity where its points lie on a line
SHARES = 0.1, 0.9  # the least and most that growth assumes to have a partner
LAST_HORIZON = 1.5  # in spacings: a vaguer prediction says nothing
# Where the front has lost its way, its matches are dropped, and it starts again from all sides with a suppler warp.
MAX_REPAIRS, WORTH_REPAIRING = 4, 0.01  # the share of the matches that are in such places
CLOSE, SOUND = 3.0, 0.65  # noise levels; and the share of close matches nearby, relative to that in good places
SUPPLER = 2.0
# Each point is predicted from all the others. Predicted from only those before it, as a joint likelihood needs, it
# would have about this many times the variance.
IN_TURN = 4.0


class Local:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    def grow(self, seed: Seed) -> Hypothesis | None:
        """The seed is tens of matches or more."""
        scene, source = self.scene, self.scene.source
        xy = source.xy[seed.points]
        similarity = fit_similarity(xy, seed.goals, may_mirror=scene.settings.allow_reflection)
        scale, centred = similarity.scale.item(), xy - similarity.origin
        if not scale > 0:
            return None
        gram = centred.T @ centred
        gram += STIFFNESS * np.trace(gram) * np.eye(len(gram))
        linear = scale * similarity.rotation + np.linalg.solve(gram, centred.T @ (seed.goals - similarity(xy)))
        spacing = float(source.spacings[seed.points].mean())
        noise = max(seed.start.noise, FINEST) * spacing
        extent, share = np.sqrt(xy.var(axis=0).sum()), float(np.clip(company(source, seed.points), *SHARES))
        curvature = max(FIRST_BEND * noise / (NEIGHBOURHOOD * spacing) ** 2, seed.start.bend / extent)
        finest = float(FINEST * np.median(source.spacings) * scale) ** 2
        points, goals, variances, best = seed.points, seed.goals, ((noise * scale) ** 2, float(curvature) ** 2), None
        for _ in range(1 + MAX_REPAIRS):
            associations = [Association(scene.geometry, LEAF_SIZE) for _ in range(scene.settings.n_threads)]
            neighbours = np.ascontiguousarray(source.neighbours)
            front = Front(source.tree, source.xy, neighbours, source.spacings, linear, share, associations)
            front.run(points.astype(np.int32), np.ascontiguousarray(goals), *variances, finest)
            found = self._judge(front, scale, similarity.rotation, seed)
            if found is None or (best and found.log_bayes_factor < best.log_bayes_factor):
                break
            best, is_sound = found, _sound(scene, found)
            if is_sound.mean() > 1 - WORTH_REPAIRING or np.count_nonzero(is_sound) < len(seed.points) / 2:
                break
            points, goals = found.sure.sources[is_sound], scene.target.xy[found.sure.targets[is_sound]]
            variances = front.noise, SUPPLER * front.curvature
        return admitted(scene.geometry, best)

    def _judge(self, front: Front, scale: float, turn: Floats, seed: Seed) -> Hypothesis | None:
        """Let all points compete for the targets, and weigh the result as one map's would be."""
        scene, source = self.scene, self.scene.source
        centre, spread = np.asarray(front.centre), np.asarray(front.spread)
        points = np.flatnonzero(spread < np.square(LAST_HORIZON * scale * source.spacings))
        points = points[lands_on_target(scene, centre[points])]
        if len(points) < 3:
            return None
        spacing, count = scale * float(source.spacings[points].mean()), int(front.is_anchor[points].sum())
        found = fixed_at(scene, points, centre[points], spread[points], front.noise**0.5, spacing, count)
        found.rotation[:], found.nonrigidity, found.is_local = turn, max(seed.start.bend, FINEST), True
        wider = (front.noise + IN_TURN * spread) / (front.noise + np.where(np.isfinite(spread), spread, 0))
        found.log_bayes_factor -= scene.dims / 2 * float(found.links.weights @ np.log(wider[found.links.sources]))
        return found


def _sound(scene: Scene, found: Hypothesis) -> Mask:
    """Which sure matches lie where the warp has kept its way: there it matches as many as anywhere, as closely."""
    source, (sources, targets, _) = scene.source, found.sure
    squares = np.square(found.expected_of(sources) - scene.target.xy[targets]).mean(axis=1)
    fits = np.zeros(len(source))
    fits[sources] = squares < (CLOSE * found.noise) ** 2
    for _ in range(2):
        fits = fits[source.neighbours].mean(axis=1)
    return fits[sources] >= SOUND * np.quantile(fits[sources], 0.7) if len(sources) else np.ones(1, bool)


def lands_on_target(scene: Scene, positions: Floats) -> Ints:
    """Those of the positions that lie among the targets, and not beyond their border."""
    distances, nearest = scene.target.tree.query(positions, 1, scene.settings.n_threads)
    return np.flatnonzero(distances[:, 0] < scene.target.distances[nearest[:, 0], -1])
