"""What the tests of the search ask of an answer."""

import numpy as np


def solves(situation, found=0.95, wrong=0.02, **params):
    """Match, and assert the shares of the partners found, of the rows that are wrong, and of those that are sure."""
    matching, truth = situation.match(**params), situation.truth
    is_wrong = (matching.indices >= 0) & (matching.indices != truth)
    share = np.mean((matching.indices == truth)[truth >= 0])
    assert share >= found, f"found {share:.3f}, wrong {is_wrong.mean():.3f}: {matching.reason}"
    assert is_wrong.mean() <= wrong, f"wrong {is_wrong.mean():.3f}"
    assert np.mean(is_wrong & (matching.confidence >= 0.9)) <= min(wrong, 0.05)
    return matching


def refuses(matching, naming=""):
    assert len(matching.pairs) == 0, f"{matching}, confidence up to {matching.confidence.max():.2f}"
    assert naming in matching.reason
    assert matching.warp is None and matching.warps == ()
    assert (matching.parts == -1).all() and np.isnan(matching.residuals).all()


def homogeneous(linear, shift):
    """The matrix of ``points @ linear + shift``."""
    matrix = np.eye(len(linear) + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = np.transpose(linear), shift
    return matrix


def true_matrix(situation):
    """Of a situation whose map is affine."""
    source = np.asarray(situation.source)
    fit = np.linalg.lstsq(np.c_[source, np.ones(len(source))], situation.ideal, rcond=None)[0]
    return homogeneous(fit[:-1], fit[-1])


def true_pairs(situation, count):
    rows = np.flatnonzero(situation.truth >= 0)[:count]
    return np.c_[rows, situation.truth[rows]]
