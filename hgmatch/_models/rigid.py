"""A rotation and a translation."""

from .._support.procrustes import fit_similarity
from .model import Matches, MatrixMap, Model


def fit(matches: Matches) -> MatrixMap:
    rotation = fit_similarity(matches.points, matches.partners, may_mirror=matches.may_mirror).rotation
    return MatrixMap.linear(matches.true_scale * rotation)


MODEL = Model(fit=fit, min_matches=lambda d: max(d, 3), scales=False)
