"""Seeds that need no solver: what the user knows, and one set laid over the other."""

import numpy as np

from .._proposals import seeds
from .._proposals.seeds import EXACT, FROM_POSE, FROM_SOLVER, TIGHT
from .._refine.gaussian_process import lands_on_target
from .._refine.hypothesis import Seed, Start
from .._refine.parametric import OneMap
from .._refine.refiner import REGION, THRIVING
from .._support.types import Floats, Ints
from .hypotheses import Contest

FROM_GUESS = Start(noise=0.5, affine=0.1, bend=0.1, horizon=np.inf)
FROM_OUTLINE = Start(noise=0.15, affine=0.45, bend=0.25, horizon=np.inf, caution=0.2)  # this noise is in radii
FINE_TURNS = 48  # half a step moves the rim of a region by less than a spacing


def from_hint(contest: Contest, sources: Ints, targets: Ints) -> None:
    """Matches that an earlier search has found."""
    _until_strong(contest, sources, targets, Start(FROM_POSE.noise, 0, 0), FROM_POSE)


def from_knowledge(contest: Contest) -> None:
    scene, (sources, targets) = contest.scene, contest.scene.known
    if len(sources) and len(np.unique(sources)) >= (scene.source.xy.shape[1] if scene.settings.model.rotates else 1):
        _until_strong(contest, sources, targets, Start(EXACT, 0, 0), TIGHT, FROM_SOLVER)
    if scene.guess is not None and not contest.is_strong:
        _from_guess(contest, scene.guess)


def from_outlines(contest: Contest) -> None:
    """The source laid over the whole target: right if both show one whole object, or one field."""
    scene, source = contest.scene, contest.scene.source
    if contest.grower.is_small:
        start = FROM_OUTLINE._replace(noise=FROM_OUTLINE.noise / source.spacing)
        contest.grow_all(seeds.from_outlines(scene).queue(start))
    elif scene.is_even:  # the centres of two large views of one field meet so exactly that only the turn is open
        points = source.around(np.zeros(source.xy.shape[1]), REGION)
        region, start = OneMap(scene, points), FROM_GUESS._replace(affine=0, bend=0)
        turned = source.xy[points] @ seeds.turns(scene, FINE_TURNS)
        grown = filter(None, (region.grow(Seed(points, goals, start)) for goals in turned))
        if best := max(grown, key=lambda found: found.log_bayes_factor, default=None):
            contest.add(contest.grower.extend(best) if best.log_bayes_factor > -THRIVING else best)


def _until_strong(contest: Contest, sources: Ints, targets: Ints, *starts: Start) -> None:
    for start in starts:
        if not contest.is_strong:
            contest.grow(sources, targets, start)


def _from_guess(contest: Contest, guess: Floats) -> None:
    scene, grower, source = contest.scene, contest.grower, contest.scene.source
    sample = np.arange(0, len(source), len(source) // REGION + 1)
    if not len(inside := sample[lands_on_target(scene, guess[sample])]):
        return
    points = source.around(source.xy[inside[source.cloud.central(inside)]], len(source) if grower.is_small else REGION)
    goals, region = guess[points], grower.on(points, bends=True)
    spacing = source.relative_spacing(points) * np.sqrt(goals.var(axis=0).sum()) * scene.target.unit
    reach = np.inf if scene.settings.max_shift is None else scene.settings.max_shift / max(spacing, 1e-300)
    loose = FROM_GUESS._replace(noise=min(FROM_GUESS.noise, reach / 2))
    straight = loose._replace(affine=0, bend=0)
    for start in loose, straight, loose._replace(noise=loose.noise / 5):
        if not contest.is_strong:
            contest.add(grower.extend_if_thriving(region.grow(Seed(points, goals, start))))
    if not (contest.is_strong or grower.is_small):  # under heavy noise, a region has too little evidence
        contest.add(grower.whole.grow(Seed(np.arange(len(source)), guess, straight)))
