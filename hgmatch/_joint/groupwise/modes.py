"""The ways in which objects move together from set to set, as with a change of viewpoint, age or breed.

A point is at its object's mean position, plus its set's *scores* times its object's *loadings*, plus noise. This is
probabilistic principal component analysis (Tipping and Bishop, 1999), with missing values.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints

N_MODES = 2  # a camera can turn about two axes; tens of sets seldom fix more
ROUNDS = 12  # of fitting loadings and scores in turn
LEAST_SIGHTINGS = 4.0  # of a typical point's object; with fewer, modes would explain anything
WEAKEST = 0.2  # of the noise's variance: a weaker mode is fitted noise


class Shape(NamedTuple):
    """Per object: its mean and then its loadings, and their covariance in units of the noise's variance."""

    terms: Floats  # (n, 1 + n_modes, d)
    covariance: Floats  # (n, 1 + n_modes, 1 + n_modes)

    def at(self, scores: Floats) -> tuple[Floats, Floats]:
        """The positions in a set with these scores, and their variances."""
        factors = np.r_[1, scores]
        return factors @ self.terms, self.covariance @ factors @ factors

    def pulls(self, objects: Ints, offsets: Floats, weights: Floats, noise: float) -> tuple[Floats, Floats]:
        """What points at these offsets from their means add to each side of the normal equations of the scores."""
        loadings = self.terms[objects, 1:] / noise
        normal = loadings @ loadings.swapaxes(1, 2) + offsets.shape[1] * self.covariance[objects, 1:, 1:]
        return weights[:, None, None] * normal, weights[:, None] * np.einsum("nki,ni->nk", loadings, offsets / noise)


def fit_shape(objects: Ints, xy: Floats, weights: Floats, scores: Floats, strengths: Floats) -> Shape:
    """From points, each with its set's scores. ``strengths`` are the loadings' variances, in units of the noise's."""
    factors = np.column_stack([np.ones(len(xy)), scores])
    weighted = weights[:, None, None] * factors[:, :, None]
    covariance = np.linalg.inv(sums(weighted * factors[:, None], objects) + np.diag(np.r_[0, 1 / strengths]))
    return Shape(covariance @ sums(weighted * xy[:, None], objects), covariance)


def find_modes(objects: Ints, owners: Ints, xy: Floats, weights: Floats, least_noise: float) -> tuple[Floats, Floats]:
    """The scores of each set, and the standard deviation of each mode's loadings."""
    n_sets, counts, d = owners.max() + 1, np.bincount(objects), xy.shape[1]
    if counts[objects].mean() < LEAST_SIGHTINGS:
        return np.zeros((n_sets, 0)), np.zeros(0)
    scores: Floats = np.random.default_rng(0).normal(size=(n_sets, N_MODES))
    strengths = np.ones(N_MODES)
    for _ in range(ROUNDS):
        scores = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)[0] * np.sqrt(n_sets)
        shape = fit_shape(objects, xy, weights, scores[owners], strengths)
        offsets, loadings = xy - shape.terms[objects, 0], shape.terms[:, 1:]
        left = offsets - np.einsum("nk,nki->ni", scores[owners], loadings[objects])
        doubts = np.diagonal(shape.covariance, axis1=1, axis2=2)[:, 1:]
        freedom = len(xy) - len(counts) - (1 - doubts / strengths).sum()
        noise = max(np.sqrt(weights @ np.square(left).mean(axis=1) / max(freedom, 1)), least_noise)
        learned = np.maximum((1 - doubts / strengths).sum(axis=0), 1e-9)
        strengths = np.maximum(np.square(loadings / noise).sum(axis=(0, 2)) / d / learned, 1e-3)  # MacKay's update
        normal, right = (sums(each, owners) for each in shape.pulls(objects, offsets, weights, noise))
        scores, whitened = np.linalg.solve(normal + np.eye(N_MODES), right[:, :, None])[:, :, 0], scores
    return whitened[:, strengths > WEAKEST], noise * np.sqrt(strengths[strengths > WEAKEST])


def sums(values: Floats, groups: Ints) -> Floats:
    """Over the rows in each group."""
    columns = values.reshape(len(values), -1).T
    totals = np.array([np.bincount(groups, column) for column in columns])
    return totals.T.reshape(groups.max() + 1, *values.shape[1:])
