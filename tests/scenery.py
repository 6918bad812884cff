"""Point sets with known partners, for the tests."""

import numpy as np
from scipy.stats import special_ortho_group


def turn(degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, sine], [-sine, cosine]])


def hide(partners, rng, *, clutter=(), noise=0.0, degrees=None, scale=1.7):
    """A target that holds ``partners`` and ``clutter``, turned, scaled and shuffled; and the row of each partner."""
    d = partners.shape[1]
    points = np.vstack([partners + rng.normal(0, noise, partners.shape), np.reshape(clutter, (-1, d))])
    rotation = special_ortho_group.rvs(d, random_state=rng) if degrees is None else turn(degrees)
    order = rng.permutation(len(points))
    return scale * points[order] @ rotation + 3, np.argsort(order)[: len(partners)]


def grid(*sides):
    return np.indices(sides).reshape(len(sides), -1).T.astype(float)
