"""Scores of a correspondence, and scorers for scikit-learn's ``scoring=``.

A correspondence has one entry per source row: a target row, or -1. `accuracy`, `precision`, `recall` and `f1` also
take a list of correspondences, one per pair, and then give the mean. Where a ratio has nothing to count, it is 1 if
the prediction equals the truth and 0 otherwise.

Each score has a scorer: `accuracy_scorer`, `precision_scorer`, `recall_scorer`, `f1_scorer` and
`matching_score_scorer`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.pipeline import Pipeline

from ._pairs import naming_pair
from ._support.types import Ints
from ._tensor.sparse import MAX_POINTS, SparseSymmetricTensor, unwrap

__all__ = [
    "accuracy",
    "accuracy_scorer",
    "f1",
    "f1_scorer",
    "matching_score",
    "matching_score_scorer",
    "precision",
    "precision_scorer",
    "recall",
    "recall_scorer",
]


def accuracy(y_true: Any, y_pred: Any) -> float:
    """The paper's accuracy: correct matches over the source rows that have a partner.

    It equals `recall`. Unlike ``HypergraphMatcher.score``, it does not count the rows without a partner.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_source,), or lists of them
        The true and the predicted target rows, or -1.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> accuracy([0, 1, -1], [0, 2, 1])
    0.5
    """
    return recall(y_true, y_pred)


def precision(y_true: Any, y_pred: Any) -> float:
    """Correct matches over the matches returned.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_source,), or lists of them
        The true and the predicted target rows, or -1.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> precision([0, 1, 2], [0, -1, -1])
    1.0
    """
    return _mean_share(y_true, y_pred, lambda n_true, n_returned: n_returned)


def recall(y_true: Any, y_pred: Any) -> float:
    """Correct matches over the source rows that have a partner.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_source,), or lists of them
        The true and the predicted target rows, or -1.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> recall([[0, 1], [2, 1, 0]], [[0, -1], [2, 1, 0]])
    0.75
    """
    return _mean_share(y_true, y_pred, lambda n_true, n_returned: n_true)


def f1(y_true: Any, y_pred: Any) -> float:
    """The harmonic mean of `precision` and `recall`.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_source,), or lists of them
        The true and the predicted target rows, or -1.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> f1([0, 1, 2], [0, -1, -1])
    0.5
    """
    return _mean_share(y_true, y_pred, lambda n_true, n_returned: (n_true + n_returned) / 2)


def matching_score(tensor: SparseSymmetricTensor, indices: ArrayLike) -> float:
    """The paper's matching score, A x^3 / 6: the sum of the values whose three pairs a correspondence holds.

    Parameters
    ----------
    tensor : SparseSymmetricTensor
        The affinities.
    indices : array-like of shape (n1,)
        Target rows, or -1.

    Returns
    -------
    float
        Comparable only with other scores on the same tensor.

    Examples
    --------
    >>> tensor = SparseSymmetricTensor([[1, 5, 6], [0, 4, 8]], [2.0, 1.0], shape=(3, 3))
    >>> matching_score(tensor, [1, 2, 0])
    2.0
    """
    if not isinstance(tensor, SparseSymmetricTensor):
        raise TypeError(f"tensor must be a SparseSymmetricTensor, not {type(tensor).__name__}.")
    n1, n2 = tensor.shape
    rows = _check_correspondence(indices, "indices", n2)
    if len(rows) != n1:
        raise ValueError(f"indices must have length {n1}, one per source point of the tensor, not {len(rows)}.")
    return unwrap(tensor).objective(rows)


def accuracy_scorer(estimator: Any, X: Any, y: Any) -> float:
    """The `accuracy` of ``estimator.predict(X)``, for ``scoring=``."""
    return accuracy(y, estimator.predict(X))


def precision_scorer(estimator: Any, X: Any, y: Any) -> float:
    """The `precision` of ``estimator.predict(X)``, for ``scoring=``."""
    return precision(y, estimator.predict(X))


def recall_scorer(estimator: Any, X: Any, y: Any) -> float:
    """The `recall` of ``estimator.predict(X)``, for ``scoring=``."""
    return recall(y, estimator.predict(X))


def f1_scorer(estimator: Any, X: Any, y: Any) -> float:
    """The `f1` of ``estimator.predict(X)``, for ``scoring=``."""
    return f1(y, estimator.predict(X))


def matching_score_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """The mean ``objective`` of ``estimator.match(X)``, for ``scoring=``. It needs no truth.

    Use it to compare solvers and their settings, never ``s``, ``triangles`` or ``features``: those change the tensor,
    and a denser tensor always scores higher.
    """
    while isinstance(estimator, Pipeline):
        X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
    found = estimator.match(X)
    return float(np.mean([matching.objective for matching in (found if isinstance(found, list) else [found])]))


def _mean_share(y_true: Any, y_pred: Any, denominator: Callable[[int, int], float]) -> float:
    def share(truth: Any, found: Any) -> float:
        truth, found = _check_correspondence(truth, "y_true"), _check_correspondence(found, "y_pred")
        if len(truth) != len(found):
            raise ValueError(f"y_true and y_pred have different lengths: {len(truth)} and {len(found)}.")
        n_right = np.count_nonzero((found == truth) & (truth >= 0))
        total = denominator(int(np.sum(truth >= 0)), int(np.sum(found >= 0)))
        return float(n_right / total if total else np.array_equal(truth, found))

    if not _is_nested(y_true):
        return share(y_true, y_pred)
    if np.shape(next(iter(y_true))) == (1,):
        raise ValueError("y_true must be flat, not a column. Pass y_true.ravel().")
    if not _is_nested(y_pred) or len(y_pred) != len(y_true):
        raise ValueError(f"y_pred must be a list of {len(y_true)} correspondences, as y_true is.")
    shares = []
    for number, pair in enumerate(zip(y_true, y_pred, strict=True)):
        with naming_pair(number):
            shares.append(share(*pair))
    return float(np.mean(shares))


def _is_nested(y: Any) -> bool:
    return np.iterable(y) and not issparse(y) and np.iterable(next(iter(y), None))


def _check_correspondence(value: Any, name: str, n_targets: int = MAX_POINTS) -> Ints:
    if _is_nested(value) or (array := np.asarray(value)).ndim != 1 or array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a flat array of integers, one per source row.")
    valid = (array >= -1) & (array.astype(float) < n_targets) & (array == np.round(array))
    if not valid.all():
        row = np.argmin(valid)
        raise ValueError(f"{name} must hold -1 or a target row below {n_targets}, but {name}[{row}] is {array[row]}.")
    return array.astype(np.intp)
