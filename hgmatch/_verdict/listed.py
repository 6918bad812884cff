"""Weigh maps that listed candidates support, against each other and against chance.

Similar places have similar descriptors, so a wrong map that lays a wall on a wall has real evidence. Exact matches
rise far above that, and are weighed as any hypotheses are. Rough ones are believed only well ahead of all rivals.
"""

import numpy as np
from scipy.special import expit

from .._core.ranking import DECISIVE, KINDRED, Ranking
from .._growth.hypothesis import Hypothesis
from .weighing import weigh

# Noise in spacings from which a point's neighbours are as good partners as its own. On a scanned surface it is lower,
# since the nearest point of any other scan is off by little more.
ROUGH, ROUGH_ON_SURFACES = 0.3, 0.15
DISTINCT = 12.0  # noise levels between two maps at the leader's matches, below which they are versions of one
# A standing is the logarithm of the evidence, plus so many times the closeness of the surfaces. The leader must be
# ahead by as much as twice the evidence gives; most right poses of scans are by far more.
CLOSENESS, LEAD, STEEPNESS = 6.0, 0.7, 10.0
WRONG_CLOSENESS, RIGHT_CLOSENESS = 0.25, 0.33  # as wrong poses in the lead reach, and the worst right ones
EXCELS = 5.0  # times the evidence of any rival; a near miss reaches three
DOUBT = 3.0  # log odds, for the noise levels and rates that are tried
GAP_SAMPLE = 30  # matches at which two maps are compared
MAX_PARTS = 4  # that may stand together ahead of the rest


def is_exact(found: Hypothesis, significance: float) -> bool:
    return found.noise < ROUGH and significance > DECISIVE / 2


def belief_beyond_chance(significance: float) -> float:
    return float(expit(significance - DOUBT))


def standing(found: Hypothesis, closeness: float) -> float:
    return float(np.log1p(found.evidence)) + CLOSENESS * closeness


def distinct(ranked: list[Hypothesis], count: int, apart: float = DISTINCT) -> list[Hypothesis]:
    """The first so many, without the lesser versions of each."""
    kept: list[Hypothesis] = []
    while ranked and len(kept) < count:
        kept.append(best := ranked[0])
        points = best.links.sources[best.likelihoods > 1]
        points = points[:: len(points) // GAP_SAMPLE + 1]
        gaps = np.linalg.norm([found.expected[points] - best.expected[points] for found in ranked], axis=2)
        ranked = [found for found, gap in zip(ranked, np.median(gaps, axis=1), strict=True) if gap > apart * best.noise]
    return kept


def belief_if_exact(ranked: list[Hypothesis]) -> float:
    """The probability that the first is right. One about other points is another part, and no rival."""
    rivals = [found for found in ranked[1:] if _overlap(ranked[0], found)]
    verdict = weigh(Ranking(1 + max(f.links.targets.max() for f in ranked), [ranked[0], *rivals])) if rivals else None
    return 1.0 if verdict is None else verdict.share if verdict.leader is ranked[0] else 1 - verdict.share


def belief_if_rough(parts: list[Hypothesis], standings: list[float], floor: float) -> float:
    """The probability that the first is right.

    ``standings`` descend, and those of ``parts`` come first. ``floor`` is that of a rival that the search has missed.
    """
    leads = []
    for count, (found, own, following) in enumerate(zip(parts, standings, [*standings[1:], floor], strict=False)):
        if count == MAX_PARTS or any(_overlap(better, found) for better in parts[:count]):
            break
        leads.append(own - max(following, floor))
    return float(expit(STEEPNESS * (max(leads) - LEAD)))


def belief_in_contact(ranked: list[Hypothesis], closeness: float) -> float:
    """That the first pose joins the surfaces, unlike a near miss. Where no pose can, the descriptors must excel."""
    ahead = np.log(ranked[0].evidence / max(found.evidence for found in ranked[1:]) / EXCELS) if ranked[1:] else -1
    return float(expit(STEEPNESS * max(CLOSENESS * (closeness - RIGHT_CLOSENESS), ahead)))


def _overlap(first: Hypothesis, second: Hypothesis) -> bool:
    """Whether the second has other partners for many of the first's points."""
    own, other = (found.links.take(found.likelihoods > 1) for found in (first, second))
    stride = max(own.targets.max(), other.targets.max()) + np.int64(1)
    is_new = ~np.isin(other.sources * stride + other.targets, own.sources * stride + own.targets)
    return max((np.isin(other[side], own[side]) & is_new).mean() for side in (0, 1)) > KINDRED / 2
