"""The ways in which objects move together from set to set, as with a change of viewpoint, age or breed."""

import numpy as np

from ..._support.types import Floats, Ints, Mask

IMPUTATION_STEPS = 6  # Budget: where half of the table is missing, each step about halves the error
NOISE_EDGE = 3.0  # Prior: in medians of the eigenvalues; noise alone seldom gives a larger one


def shape_modes(objects: Ints, sets: Ints, displacements: Floats, n_objects: int) -> Floats:
    """A square root (n_objects, d, n_sets + 1) of the sets' second moments about the consensus.

    Each point has its object, its set and its displacement (n, d) from the object's position. What a set does not show
    is imputed from the table's leading principal components, shrunk towards zero. The columns are each set's
    difference from the mean displacement, and last how far imputing has moved that mean.
    """
    n_sets, d = sets.max() + 1, displacements.shape[1]
    table, is_missing = np.zeros((n_objects, d, n_sets)), np.ones((n_objects, d, n_sets), bool)
    table[objects, :, sets], is_missing[objects, :, sets] = displacements, False
    table, is_missing = table.reshape(-1, n_sets), is_missing.reshape(-1, n_sets)
    mean_shown = table.sum(axis=1, keepdims=True) / np.maximum(n_sets - is_missing.sum(axis=1, keepdims=True), 1)
    if is_missing.any():
        table = _imputed(np.where(is_missing, mean_shown, table), is_missing)
    mean = table.mean(axis=1, keepdims=True)
    return np.hstack([(table - mean) / np.sqrt(n_sets - 1), mean - mean_shown]).reshape(n_objects, d, -1)


def _imputed(table: Floats, is_missing: Mask) -> Floats:
    """Fit the leading components to the table and fill its gaps from them, in turn."""
    for _ in range(IMPUTATION_STEPS):
        mean = table.mean(axis=1, keepdims=True)
        centred = table - mean
        strengths, directions = np.linalg.eigh(centred.T @ centred)
        noise = max(strengths[-(min(table.shape) + 1) // 2], 0)
        kept = strengths > NOISE_EDGE * noise
        shrunk = directions[:, kept] * (1 - noise / strengths[kept])
        table = np.where(is_missing, mean + centred @ shrunk @ directions[:, kept].T, table)
    return table
