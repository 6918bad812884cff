"""The flow between two frames: the step that a point's neighbours predict for it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np

from ..._core.linalg.kriging import krige
from ..._core.spatial.point_tree import PointTree
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..poses import fit_pose

NEIGHBOURS = 12  # Budget: the steps that predict the flow at a place
LEAST_STEPS = 6  # Prior: fewer steps are no crowd, and each would be a large part of its own prediction
TEST_STEPS = 200  # Budget: the steps on which a covariance is cross-validated
LEAST_SHARE = 0.03  # Prior: the share of the error that a prediction must remove to count as real
LEAST_MOVE = 0.003  # Tolerance: the share of the error that a move of the covariance must remove
FIRST_LENGTH = 4.0  # Prior: in spacings, about the width of the patch that the neighbours cover
FIRST_NOISE = 0.25  # Prior: the variance of a step about the flow, as a share of the flow's
# Budget: the factors on those two that are tried in turn.
MOVES = [(1.0, 4.0), (1.0, 1 / 4)], [(1.5, 1.0), (1 / 1.5, 1.0)]
MOST_NOISE = 16.0  # Tolerance: with more, kriging gives the mean step anyway
ERROR_RATE = 0.2  # Prior: the weight of the latest frame in the error of forecasts
SAME_PLACE = 1e-9  # Tolerance: in the tracker's unit


@dataclass(eq=False)
class Flow:
    """The ``steps`` that began at ``places`` and took ``elapsed`` frames, with ``weights`` of up to 1."""

    places: Floats
    steps: Floats
    weights: Floats
    doubts: Floats  # each step is a mean over candidate links, and this is their variance about it
    elapsed: int

    @cached_property
    def drift(self) -> Floats:
        """The mean step."""
        return self.weights @ self.steps / self.weights.sum()

    @cached_property
    def _tree(self) -> PointTree:
        return PointTree(self.places)

    def neighbours(self, positions: Floats) -> Ints:
        """The nearest steps to each position, with -1 for one that began right there."""
        distances, neighbours = self._tree.query(positions, min(NEIGHBOURS + 1, len(self.places)))
        neighbours[distances < SAME_PLACE] = -1
        return neighbours

    def kriged(self, positions: Floats, neighbours: Ints, length: float, noise: float) -> Floats:
        """The flow's covariance at distance r is 1 / (1 + r^2 / length^2), and ``noise`` is a step's own variance."""
        values = self.steps - self.drift
        return self.drift + krige(positions, self.places, values, noise / self.weights, neighbours, 0, 0, 1, length)[0]

    def fitted(self, positions: Floats, settings: Settings) -> Floats:
        """The steps under the user's stiff ``deformation``."""
        trusted = self.weights >= np.median(self.weights) / 2
        places, ends = self.places[trusted], (self.places + self.steps)[trusted]
        if not (np.ptp(places, axis=0).any() and np.ptp(ends, axis=0).any()):
            return np.zeros(positions.shape) + self.drift
        return np.nan_to_num(fit_pose(places, ends, settings)(positions) - positions, posinf=0, neginf=0)


class FlowModel:
    """How the steps of a sequence are alike in space and in time. It is learned by cross-validation."""

    def __init__(self, spacing: float, step: Floats, settings: Settings) -> None:
        self.settings = settings
        self.covariance = FIRST_LENGTH * spacing, FIRST_NOISE  # the arguments of `Flow.kriged`
        self.is_local = False  # whether neighbours predict a step better than the frame's mean does
        self._local_gain = LEAST_SHARE  # the share of the error that they remove
        self.lasts = True  # whether one frame's flow predicts the next one's
        self._moves = cycle(MOVES)
        self.error = step**2  # per axis, the variance of that prediction

    def predict(self, flow: Flow, positions: Floats) -> Floats:
        """The step from each position, leaving out the one that began there."""
        if len(flow.places) < LEAST_STEPS:
            return np.zeros(positions.shape)
        if not self.settings.model.deforms_freely:
            return flow.fitted(positions, self.settings)
        if not self.is_local:
            return np.zeros(positions.shape) + flow.drift
        return flow.kriged(positions, flow.neighbours(positions), *self.covariance)

    def forecast(self, flow: Flow | None, positions: Floats, elapsed: int) -> Floats:
        """The same for the next ``elapsed`` frames, whose own steps are not known yet."""
        if flow is None or not self.lasts:
            return np.zeros(positions.shape)
        return self.predict(flow, positions) * (elapsed / flow.elapsed)

    def note_error(self, errors: Floats) -> None:
        """Learn from how far a frame's forecasts were from its predictions."""
        self.error = self.error + ERROR_RATE * (np.einsum("na,na->a", errors, errors) / len(errors) - self.error)

    def learn(self, before: Flow | None, flow: Flow, is_first: bool) -> None:
        """Move the covariance down the leave-one-out error of a flow, and test the one ``before`` on it.

        In the first window, more moves are made, and the error of forecasts is measured anew.
        """
        if len(flow.places) < LEAST_STEPS:
            return
        tested = slice(None, None, len(flow.places) // TEST_STEPS + 1)
        places, steps, weights = flow.places[tested].copy(), flow.steps[tested], flow.weights[tested]

        # Steps that are in doubt leave less to be gained.
        def error(predicted: Floats | float) -> float:
            misses = steps - predicted
            return float(weights @ np.sqrt(np.einsum("na,na->n", misses, misses) + flow.doubts[tested]))

        if self.settings.model.deforms_freely:
            neighbours = flow.neighbours(places)
            least = error(flow.kriged(places, neighbours, *self.covariance))
            for _ in range(len(MOVES) if is_first else 1):
                length, noise = self.covariance
                tried = [(length * a, noise * b) for a, b in next(self._moves)]
                value, best = min((error(flow.kriged(places, neighbours, *each)), each) for each in tried)
                if value < (1 - LEAST_MOVE) * least and best[1] <= MOST_NOISE:
                    self.covariance, least = best, value
            # The first frames are judged in turn, again and again. If they disagreed, EM would never converge.
            gain = 1 - least / max(error(flow.drift), SAME_PLACE)
            self._local_gain = (self._local_gain + gain) / 2 if is_first else gain
            self.is_local = self._local_gain > LEAST_SHARE
        if before is not None:
            forecast = self.predict(before, places) * (flow.elapsed / before.elapsed)
            self.lasts = error(forecast) < (1 - LEAST_SHARE) * error(0)
            if is_first:
                self.error = np.square(forecast * self.lasts - self.predict(flow, places)).mean(axis=0)
