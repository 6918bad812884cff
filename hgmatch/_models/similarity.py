"""A rotation, a uniform scaling and a translation."""

from .._support.procrustes import fit_similarity
from .model import Matches, MatrixMap, Model


def fit(matches: Matches) -> MatrixMap:
    similarity = fit_similarity(matches.points, matches.partners, may_mirror=matches.may_mirror)
    return MatrixMap.linear(similarity.scale * similarity.rotation)


MODEL = Model(fit=fit, min_matches=lambda d: max(d, 3))
