"""From groups to what the user is given: numbered labels, confidences, a consensus and warps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._inputs.settings import Settings
from .._inputs.sky import Plane
from .._support.types import Floats, Ints, Mask
from .._warp import Warp, fit_warp
from .clouds import Cloud, Reader
from .groupwise.arrays import means, radius_of
from .groupwise.deformation import Kernel, Observations, interpolate
from .groupwise.group import Group
from .groupwise.joining import Joined
from .groupwise.reference import Reference
from .poses import fit_pose

EXACT = 0.01  # Tolerance: of the noise's variance; the first set's bends are interpolated, and hardly smoothed


class Summary(NamedTuple):
    """`JointMatcher` documents the fields."""

    labels: list[Ints]
    confidence: list[Floats]
    groups: Ints
    consensus: Floats | None = None
    warps: list[Warp | None] | None = None
    reference: Reference | None = None


def summarise(clouds: Sequence[Cloud], joined: Joined, reader: Reader, settings: Settings) -> Summary:
    """Groups are numbered from the largest. A label is kept where two or more points reach ``min_confidence``."""
    labels: list[Ints] = [np.full(cloud.size, -1) for cloud in clouds]
    confidence: list[Floats] = [np.zeros(cloud.size) for cloud in clouds]
    warps: list[Warp | None] = [None] * len(clouds)
    consensus: list[Floats] = [np.empty((0, settings.n_coords or reader.width or 0))]
    groups, reference = np.full(len(clouds), -1), None
    orders = [(sorted(group.members, key=lambda n: joined.numbers[n]), group) for group in joined.groups]
    for order, group in sorted(orders, key=lambda each: (-len(each[0]), joined.numbers[each[0][0]])):
        whole, members = group.consensus(), [group.clouds[number] for number in order]
        assert whole is not None
        objects = np.searchsorted(whole.labels, np.concatenate([group[number].labels for number in order]))
        sure = _confidence(group, order, objects)
        kept = sure >= settings.min_confidence
        kept &= np.bincount(objects, kept)[objects] > 1
        if not kept.any():
            continue
        names, start = _names(members, objects, kept), sum(map(len, consensus))
        placed, plane = _in_first_frame(group, order, settings), members[0].plane
        consensus.append(_as_given(means(np.concatenate(placed)[kept], names[objects[kept]]), reader.unit, plane))
        reference, rank = reference or Reference(whole, names, reader), groups.max() + 1
        ends = np.cumsum([len(cloud) for cloud in members])[:-1]
        found = np.split(np.where(kept, names[objects] + start, -1), ends), np.split(sure * kept, ends)
        for number, cloud, own, probability, goals in zip(joined.numbers[order], members, *found, placed, strict=True):
            labels[number], confidence[number] = cloud.by_row(own, -1), cloud.by_row(probability, 0)
            sides = _as_given(cloud.xy, reader.unit, cloud.plane), _as_given(goals, reader.unit, plane)
            warps[number] = fit_warp(*sides, settings.deformation, settings.allow_reflection, (cloud.plane, plane))
            groups[number] = rank
    return Summary(labels, confidence, groups, np.concatenate(consensus), warps, reference)


def _confidence(group: Group, order: Sequence[int], objects: Ints) -> Floats:
    """A point that was left alone, and was then chosen by a later one, is as sure as that choice."""
    own = np.concatenate([group[number].probability for number in order])
    chosen = means(np.where(own > 0, own, np.nan)[:, None], objects)[objects, 0]
    return np.where(own > 0, own, np.nan_to_num(chosen))


def _names(clouds: Sequence[Cloud], objects: Ints, kept: Mask) -> Ints:
    """For each object, a number from 0 in the order in which the user's rows show them, or -1."""
    starts = np.cumsum([0] + [len(cloud) for cloud in clouds[:-1]])
    by_row = np.concatenate([start + np.argsort(cloud.rows) for start, cloud in zip(starts, clouds, strict=True)])
    shown, first = np.unique(objects[by_row][kept[by_row]], return_index=True)
    names = np.full(objects.max() + 1, -1)
    names[shown[np.argsort(first)]] = np.arange(len(shown))
    return names


def _as_given(xy: Floats, unit: float, plane: Plane | None) -> Floats:
    return plane.lift(xy * unit) if plane else xy * unit


def _in_first_frame(group: Group, order: Sequence[int], settings: Settings) -> list[Floats]:
    """The points of each set, as the first set would show them."""
    xy, own = group.clouds[order[0]].xy, group[order[0]].placed
    pose, others = fit_pose(own, xy, settings), [group[number].placed for number in order[1:]]
    if settings.model.deforms_freely:
        centre, radius, parameters = own.mean(axis=0), radius_of(own), group.parameters
        # The first set's bend fades beyond its region; a slope that was carried on across a mosaic would not.
        size = np.hypot(parameters.kernel.bend, parameters.kernel.slope * radius)
        fading = Kernel(0, size, max(parameters.kernel.length, radius))
        noise = np.full(len(xy), EXACT * parameters.noise**2)
        bends = Observations(own - centre, np.zeros((*xy.shape, 1)), pose.undo(xy) - own, noise)
        points = np.concatenate(others)
        points += interpolate(fading, bends, points - centre, np.zeros((*points.shape, 1)))
        others = np.split(points, np.cumsum([len(each) for each in others])[:-1])
    return [xy] + [pose(each) for each in others]
