"""Compare the labels of new sets with the user's truth."""

from typing import Any

import numpy as np

from .._inputs.checks import as_array
from .._support.types import Ints


def check_objects(truth: Any, n_rows: int, name: str) -> Ints:
    """The number of the object that each row of one set shows, or -1."""
    objects = as_array(truth, name)
    if objects.shape != (n_rows,):
        raise ValueError(f"{name} must have length {n_rows}, one number per point, not shape {objects.shape}.")
    if n_rows and (objects.dtype.kind not in "iu" or objects.min() < -1):
        raise ValueError(f"{name} must hold whole numbers from 0 for the objects, and -1 for no object.")
    objects = objects.astype(np.intp)
    if len(np.unique(objects[objects >= 0])) < np.count_nonzero(objects >= 0):
        raise ValueError(f"{name} gives one object to two points of a set.")
    return objects


def label_f1(labels: Ints, truth: Ints) -> float:
    """The F1 of labels that are numbered as the truth is."""
    return _f1(np.count_nonzero((labels == truth) & (truth >= 0)), np.sum(labels >= 0), np.sum(truth >= 0))


def pair_f1(labels: Ints, objects: Ints) -> float:
    """The F1 over all pairs of points that share a label, however the objects are numbered."""

    def n_pairs(*columns: Ints) -> int:
        rows = np.column_stack(columns)
        counts = np.unique(rows[(rows >= 0).all(axis=1)], axis=0, return_counts=True)[1]
        return int(counts @ (counts - 1)) // 2

    return _f1(n_pairs(labels, objects), n_pairs(labels), n_pairs(objects))


def _f1(right: Any, claimed: Any, true: Any) -> float:
    return float(2 * right / (claimed + true)) if claimed + true else 1.0
