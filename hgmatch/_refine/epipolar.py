"""The refinement for two views of a rigid scene: find the epipolar lines, and search again along them."""

from functools import cached_property

import numpy as np

from .._candidates.putative import Candidates
from .._support.types import Floats, Ints
from .fundamental import find_lines
from .piecewise.hypothesis import Piecewise
from .piecewise.isolated import rate_along_lines, with_isolated
from .piecewise.rating import CREDIBLE, Rating

ALONE = 0.5  # Prior: the share of its prior that a candidate keeps if no local motion explains it
BAND = 8.0  # Prior: noise levels that a match may be from its line


class Epipolar(Piecewise):
    """Local motions that all keep to one epipolar geometry."""

    @cached_property
    def rating(self) -> Rating:
        """The motions near the lines and, if those are determined, further matches along them."""
        candidates, local, settings = self.candidates, self.motions, self.pair.settings
        noise = max(local.noise, candidates.noise or 0)
        weights = _weights(candidates, local)
        lines = find_lines(candidates, weights, noise, len(local.belief) > 0, settings.rng())
        if lines is None:
            return local  # so few matches fit some geometry whatever they are
        on_line = 1 / (1 + (lines.squares / (BAND * lines.noise) ** 2) ** 4)
        band = np.flatnonzero(on_line > 0.1)
        if not (lines.is_determined and settings.refine and len(band)):
            return local._replace(odds=local.odds * on_line, confidence=local.confidence * on_line)
        # The patches are judged among all candidates, since repetitions off the lines still cast doubt.
        local = local._replace(anchors=local.anchors.take(on_line[local.anchors.candidates] > 0.5))
        rating = local.joined(self._rate_among(band), candidates, settings)
        odds, confidence = rating.odds * on_line, rating.confidence
        free = candidates.free_of(np.flatnonzero(confidence * on_line > 0.5))
        rated, alone = rate_along_lines(candidates, rating, free, lines)
        confidence[rated] = np.maximum(confidence[rated], alone)
        odds[rated] = np.maximum(odds[rated], alone / (1 - alone))
        return rating._replace(odds=odds, confidence=confidence * on_line)

    @property
    def precise(self) -> Rating:
        return self.rating

    def _rate_among(self, band: Ints) -> Rating:
        """The local motions among some candidates alone, as a rating of all."""
        found, whole = self.rate_motions(self.candidates.take(band)), Rating.of_nothing(self.candidates)
        whole.given_patch[:, band] = found.given_patch
        anchors = found.anchors._replace(candidates=band[found.anchors.candidates])
        return whole._replace(anchors=anchors, noise=found.noise)


def _weights(candidates: Candidates, local: Rating) -> Floats:
    """The weight, from 0 to 1, of each candidate in the fit of the fundamental matrix.

    Windows that are matched one further along all point to their wall's vanishing point, as if that were the epipole.
    So doubted patches count for little.
    """
    shares = ALONE * candidates.free_of(np.flatnonzero(local.confidence > 0.5))
    doubt = np.where(local.patches >= 0, np.minimum(local.confidence / CREDIBLE, 1) ** 2, 1)
    return doubt * np.maximum(with_isolated(candidates, local).confidence, shares * candidates.prior)
