"""The ways in which objects move together from set to set, as with a change of viewpoint, age or breed."""

import numpy as np

from ..._support.types import Floats, Ints, Mask


def shape_modes(objects: Ints, sets: Ints, displacements: Floats, is_shown: Mask, n_objects: int) -> Floats:
    """A square root (n_objects, d, n_sets + 1) of the sets' second moments about the consensus.

    Each row has an object, a set and a displacement (n, d) from the object's position: one that the set has shown, or
    one that is imputed from its smooth field. Where there is no row, the mean of the shown ones stands in. The columns
    are each set's difference from the mean displacement, and last how far imputing has moved that mean.
    """
    n_sets, d = sets.max() + 1, displacements.shape[1]
    shown = np.zeros((n_objects, d, n_sets))
    shown[objects[is_shown], :, sets[is_shown]] = displacements[is_shown]
    counts = np.maximum(np.bincount(objects[is_shown], minlength=n_objects), 1)
    mean_shown = shown.sum(axis=2, keepdims=True) / counts[:, None, None]
    table = np.repeat(mean_shown, n_sets, axis=2)
    table[objects, :, sets] = displacements
    mean = table.mean(axis=2, keepdims=True)
    return np.concatenate([(table - mean) / np.sqrt(n_sets - 1), mean - mean_shown], axis=2)
