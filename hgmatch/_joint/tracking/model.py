"""The parameters of the tracker's model: first guesses, the M step of EM, and the tables that the kernels read.

doc/tracking.md states the model, with the symbols that are used here.
"""

from dataclasses import dataclass, replace
from itertools import accumulate
from math import exp, lgamma, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from ..._core.tracking.link_graph import N_LANES, N_MODES, SMALLEST
from ..._inputs.point_set import unit_ball
from ..._support.types import Floats

DAUGHTER, BORN = N_MODES, N_MODES + 1  # the rows of the transition matrix after the modes
DIVIDES, ENDS = N_MODES, N_MODES + 1  # its columns after the modes


class Mode(NamedTuple):
    """A first guess of one way to move. Scales are in spacings, and add to the step to the nearest point."""

    follows: bool  # whether the flow carries the object; this is never relearned
    persistence: float  # the share of its own last step that it repeats
    noise: float  # the scale of what that leaves
    speed: float  # the scale of a first step
    share: float  # of all steps


# Prior: each kind of motion has a calm and a lively form. Fast objects get the largest share, because their short and
# false links are found first, whereas slow objects are found under any guess.
MODES = (
    Mode(False, 0.0, 0.0, 0.0, 0.1),  # diffuses, or is stuck
    Mode(False, 0.9, 0.0, 1.2, 0.5),  # keeps its own course
    Mode(False, 0.9, 0.3, 1.5, 0.1),
    Mode(True, 0.0, 0.0, 0.0, 0.1),  # goes with its neighbours
    Mode(True, 0.0, 0.3, 0.3, 0.1),
    Mode(True, 0.9, 0.0, 0.3, 0.1),  # keeps its course among them
)
FOLLOWS = np.array([mode.follows for mode in MODES], float)
CALM = 0.7  # Prior: a calm mode's scale, as a share of the step to the nearest point, which lively objects lengthen
FIRST_RATE = 0.05  # Prior: the share of objects that appear, that vanish, that blink and that divide, per frame
FIRST_STAYING = 0.3  # Prior: the share of missing objects that miss the next frame too
FIRST_BORDER = 0.5  # Prior: the border of the points is as likely a wall as the edge of the image
LEAST_PERSISTENCE = -0.5  # Prior: that of a stuck object, whose steps are only errors of position
STICKINESS = 0.7  # Prior: the probability that an object keeps its mode, beyond that of drawing it again
PRIOR_COUNT = 4.0  # Prior: the weight of each first guess, in observations
LEAST_TAIL = 10  # Prior: the least degrees of freedom of Student's t; the lively modes supply heavier tails
DAUGHTER_DISTANCE = 0.25  # Prior: from the midpoint, in spacings; two daughters share their mother's room
DAUGHTER_SPREAD = 1.0  # Prior: the standard deviation of its logarithm; sparse cells are far smaller than their room
FIRST_ASYMMETRY = 0.1  # Prior: as if one daughter had about twice the mass of the other, which gives (1/3)^2
DIVISION_REACH = 2.0  # Budget: daughters are sought within so many standard deviations
LEAST_MIDPOINT = 1e-3  # Tolerance: of the midpoint's highest density; pairs with less are not weighed
TINY = SMALLEST  # Tolerance: the kernels'
LARGEST_LOG = 140.0  # Tolerance: of a density, so that products of messages stay finite in any dimension


class Statistics:
    """Expected counts and sums of squares. They are views of one ``vector``, so that they add and fade as one."""

    def __init__(self, d: int, vector: Floats | None = None) -> None:
        sizes = [N_LANES**2, N_LANES * (1 + d), N_LANES * (1 + 3 * d), 3, 4 + 2 * d, 2, 2, 2, 1 + d]
        self.vector = np.zeros(sum(sizes)) if vector is None else vector
        parts = [self.vector[stop - size : stop] for size, stop in zip(sizes, accumulate(sizes), strict=True)]
        self.transitions = parts[0].reshape(-1, N_LANES)
        self.steps = parts[1].reshape(-1, N_LANES)  # a column per mode: the count, and per axis the sum of r^2
        self.pairs = parts[2].reshape(-1, N_LANES)  # likewise, the sums of r^2, r r' and r'^2 of successive steps
        self.gaps = parts[3]  # objects that go on, those that first miss a frame, and those that miss two or more
        # The count; sums of log distance, its square and the mother's offset^2; per axis, of error^2 and of h^2
        self.division = parts[4]
        self.births = parts[5]  # new objects that did not enter, and all points that could have had a link in
        self.entries = parts[6]  # objects that entered the field of view, and points that seemed to
        self.exits = parts[7]  # objects that left it, and how many were expected to
        self.travel = parts[8]  # links, and per axis the sum of their squared steps

    @property
    def count(self) -> float:
        return float(self.transitions.sum())


class Tables(NamedTuple):
    """A model as the kernels read it. A case is a first step, one after a step, or one after a gap.

    The last axis runs over the modes, and is padded to `N_LANES` with zeros.
    """

    transitions: Floats
    follows: Floats  # (mode,)
    gains: Floats  # (span, axis, mode): the multiple of the last step that is expected over so many frames
    precisions: Floats  # (case, span, axis, mode): 1 / (squared scale * degrees of freedom)
    peaks: Floats  # (case, span, mode): the density at the mean
    widths: Floats  # (case, span, mode): the largest scale, times the metric
    metric: Floats  # per axis, a factor that makes the steps about round
    squarings: int  # Student's density falls as the power 2^squarings
    blinking: float
    staying_away: float
    # The precisions of the midpoint and of the half distance; the factor, centre and curvature of the normal curve
    # in the distance's logarithm; the least trust in a midpoint; and the asymmetry.
    division: Floats
    division_reach: float  # how far a daughter may be, in the metric


@dataclass(frozen=True, eq=False)
class Model:
    """Variances are per axis, and are the squared scales of Student's t."""

    persistence: Floats  # (d, mode)
    most_persistence: float  # 0 if no object may keep a course of its own, and else 1
    noise: Floats  # (d, mode): the variance of a step, given the one before
    speed: Floats  # (d, mode): the variance of a first step
    travel: Floats  # (d,): the mean square of all steps, with the flow
    transitions: Floats  # from a mode, a daughter or a birth, to a mode, a division or the end
    shares: Floats  # (mode,): of all steps
    birth: float  # the share of a frame's points that are new objects, away from the border
    entry: float  # the same among those that seem to have been outside the field of view a step ago
    exit: float  # the probability that an object that seems to step outside is lost
    blinking: float  # the probability of missing the next frame
    staying_away: float  # and then of missing a second one
    midpoint: Floats  # (d,): the variance of two daughters' midpoint
    asymmetry: float  # its further variance along their axis, in half distances: 0 for equal sisters, 1 for a bud
    half_distance: Floats  # (d,): the semi-axes of the ellipsoid on which a daughter typically lies about it
    spread: float  # of the logarithm of her distance

    @classmethod
    def first_guess(cls, step: Floats, spacing: float, divisions: bool, is_stiff: bool) -> "Model":
        """From the typical ``step`` to the nearest point, per axis. If ``is_stiff``, only the flow moves points."""
        _, persistence, noise, speed, shares = np.array(MODES, float).T
        if is_stiff:
            shares = FOLLOWS * (speed == 0)
        shares /= shares.sum()
        fates = np.r_[shares * (1 - FIRST_RATE * (1 + divisions)), FIRST_RATE * divisions, FIRST_RATE]
        step = CALM * np.minimum(step, spacing / 2)
        return cls(
            persistence=np.tile(persistence, (len(step), 1)),
            most_persistence=0.0 if is_stiff else 1.0,
            noise=step[:, None] ** 2 + (noise * spacing) ** 2,
            speed=step[:, None] ** 2 + (speed * spacing) ** 2,
            travel=step**2,
            transitions=_sticky(fates),
            shares=shares,
            birth=FIRST_RATE,
            entry=FIRST_BORDER,
            exit=FIRST_BORDER,
            blinking=FIRST_RATE,
            staying_away=FIRST_STAYING,
            midpoint=step**2,
            asymmetry=FIRST_ASYMMETRY,
            half_distance=np.full(len(step), DAUGHTER_DISTANCE * spacing),
            spread=DAUGHTER_SPREAD,
        )

    def refitted(self, seen: Statistics, least_noise: Floats) -> "Model":
        """The M step, with this model as the prior. Variances are drawn to it in their logarithms."""
        d, floor = len(least_noise), least_noise[:, None] ** 2
        steps, count = seen.steps[:, :N_MODES], seen.pairs[0, :N_MODES]
        before, product, after = seen.pairs[1:, :N_MODES].reshape(3, d, N_MODES)
        # Ridge regression: the prior counts as so many steps that are as large as the noise.
        ridge = PRIOR_COUNT * np.maximum((after - product**2 / (before + TINY)) / (count + TINY), floor)
        persistence = np.clip(
            (product + ridge * self.persistence) / (before + ridge), LEAST_PERSISTENCE, self.most_persistence
        )
        residual = after - 2 * persistence * product + persistence**2 * before

        fates = seen.transitions.sum(axis=0) + PRIOR_COUNT * self.transitions[BORN]
        transitions = seen.transitions + PRIOR_COUNT * _sticky(fates / fates.sum())
        going_on, blinks, long_blinks = seen.gaps
        model = replace(
            self,
            persistence=persistence,
            noise=_blend_variances(residual, count, self.noise, floor),
            speed=_blend_variances(steps[1:], steps[0], self.speed, floor),
            travel=_blend_variances(seen.travel[1:], seen.travel[0], self.travel, floor[:, 0]),
            transitions=transitions / transitions.sum(axis=1, keepdims=True),
            shares=fates[:N_MODES] / fates[:N_MODES].sum(),
            birth=_rate(seen.births[0], seen.births[1], self.birth),
            entry=_rate(seen.entries[0], seen.entries[1], self.entry),
            exit=_rate(seen.exits[0], seen.exits[1], self.exit),
            blinking=_rate(blinks, going_on, self.blinking),
            staying_away=_rate(long_blinks, blinks, self.staying_away),
        )
        n_divisions, logs, squared_logs, offsets = seen.division[:4]
        midpoint = np.exp(np.log(model.speed) @ model.shares)  # before any is seen, a midpoint moves as an object does
        if n_divisions < TINY:
            return replace(model, midpoint=midpoint)
        shape = np.sqrt(_blend_variances(seen.division[4 + d :], n_divisions, self.half_distance**2, floor[:, 0]))
        mean = logs / n_divisions
        radius = _blend(mean, n_divisions, np.log(self.half_distance).mean())
        return replace(
            model,
            midpoint=_blend_variances(seen.division[4 : 4 + d], n_divisions, midpoint, floor[:, 0]),
            asymmetry=float(_blend(np.minimum(offsets / n_divisions, 1), n_divisions, self.asymmetry)),
            half_distance=shape * np.exp(radius - np.log(shape).mean()),
            spread=float(np.sqrt(_blend(squared_logs / n_divisions - mean**2, n_divisions, self.spread**2))),
        )

    def gain_over(self, other: "Model", seen: Statistics) -> float:
        """About the gain in the log likelihood of what was ``seen``, to which this model is fitted."""
        ratios = self.noise / other.noise
        shifts = (self.persistence - other.persistence) ** 2 * self.speed / other.noise
        gain = (ratios - 1 - np.log(ratios) + shifts).sum(axis=0) @ seen.pairs[0, :N_MODES] / 2
        new, old = self.transitions + TINY, other.transitions + TINY
        return float(gain + seen.transitions.sum(axis=1) @ (new * np.log(new / old)).sum(axis=1))

    def tables(self, longest: int, flow_error: Floats) -> Tables:
        """For links that span up to ``longest`` frames, if the flow is known only to within this variance per axis."""
        d = len(self.noise)
        squarings = int(np.ceil(np.log2((LEAST_TAIL + d) / 2)))
        tail = 2 * 2**squarings - d
        log_peak = lgamma((tail + d) / 2) - lgamma(tail / 2) - d / 2 * log(tail * pi)

        # Under r' = a r + noise, the next g steps add up to a (1 + ... + a^(g-1)) r on average, and the noise of the
        # k-th last of them enters 1 + ... + a^(k-1) times. No link has the span 0, whose row is a copy of the next.
        sums = np.cumsum(self.persistence ** np.arange(longest)[:, None, None], axis=0)
        rows = np.maximum(np.arange(-1, longest), 0)
        sums, spreads = sums[rows], np.cumsum(sums**2, axis=0)[rows]
        gains, after_step = self.persistence * sums, spreads * self.noise
        first = after_step + sums**2 * (self.speed - self.noise)
        variances = np.array([first, after_step, after_step + gains**2 * self.noise]) + np.outer(flow_error, FOLLOWS)
        log_peaks = np.minimum(log_peak - np.log(variances).sum(axis=2) / 2, LARGEST_LOG)
        metric = np.exp(np.log(self.noise + self.speed) @ self.shares / -2)

        # The log-normal density of a distance r in d dimensions has a factor r^-d, which shifts its centre.
        midpoint, variance = self.midpoint + flow_error, self.spread**2
        log_factor = log_peak - np.log(np.sqrt(midpoint) * self.half_distance).sum() + d * d * variance / 2
        log_factor -= log(2 ** (d - 1) * d * unit_ball(d) * sqrt(2 * pi * variance))
        curve = [exp(min(log_factor, LARGEST_LOG)), -d * variance, 1 / (2 * variance), LEAST_MIDPOINT**0.5**squarings]
        farthest = self.half_distance * exp(DIVISION_REACH * self.spread) * sqrt(1 + self.asymmetry)
        reach = np.hypot(farthest, DIVISION_REACH * np.sqrt(midpoint))
        return Tables(
            transitions=self.transitions,
            follows=_padded(FOLLOWS),
            gains=_padded(gains),
            precisions=_padded(1 / (tail * variances)),
            peaks=_padded(np.exp(log_peaks)),
            widths=_padded((np.sqrt(variances) * metric[:, None]).max(axis=2)),
            metric=metric,
            squarings=squarings,
            blinking=self.blinking,
            staying_away=self.staying_away,
            division=np.concatenate([1 / (tail * midpoint), self.half_distance**-2, curve, [self.asymmetry]]),
            division_reach=float((reach * metric).max()),
        )


def _padded(per_mode: Floats) -> Floats:
    padded = np.zeros((*per_mode.shape[:-1], N_LANES))
    padded[..., :N_MODES] = per_mode
    return padded


def _sticky(fates: Floats) -> Floats:
    """The transition matrix in which all states have these fates, but a mode that is in use tends to be kept."""
    transitions = np.ones((N_LANES, 1)) * fates
    kept = STICKINESS * (fates[:N_MODES] > 0)
    transitions[:N_MODES, :N_MODES] *= 1 - kept[:, None]
    transitions[:N_MODES, :N_MODES] += np.diag(kept * fates[:N_MODES].sum())
    return transitions


def _blend(value: Floats, count: Floats, prior: Floats | float) -> Floats:
    return (count * value + PRIOR_COUNT * prior) / (count + PRIOR_COUNT)


def _blend_variances(squares: Floats, count: Floats, prior: Floats, floor: Floats) -> Floats:
    return np.exp(_blend(np.log(np.maximum(squares / (count + TINY), floor)), count, np.log(prior)))


def _rate(events: float, trials: float, prior: float) -> float:
    return float((min(events, trials) + PRIOR_COUNT * prior) / (trials + PRIOR_COUNT))
