"""From the probabilities of a window's links to one consistent choice, for the frames that leave it."""

from typing import NamedTuple

import numpy as np

from ..._core.solvers.assignment import heaviest_matching
from ..._core.tracking.link_graph import N_MODES
from ..._support.types import Floats, Ints, Mask
from ..links import PLAUSIBLE
from .model import DAUGHTER, LARGEST_LOG, TINY
from .window import Heads, Past, Window


class Choice(NamedTuple):
    """Links, at most one into each point, and out of each one or two to daughters."""

    links: Ints  # their numbers in the window
    sources: Ints
    targets: Ints
    probability: Floats  # that the target follows the source, as the same object or as a daughter
    sameness: Floats  # that it is the same object


def choose(window: Window, n_frames: int) -> Choice:
    """The links into the first frames that have the largest expected number right."""
    first, n_points = window.first_links[0], len(window.xy)
    links, beliefs = window.graph.table[first:], window.graph.beliefs(first)
    daughter = links["forward"][:, DAUGHTER] * links["backward"][:, DAUGHTER]
    odds = np.einsum("es,es->e", links["forward"][:, :N_MODES], links["backward"][:, :N_MODES]) + daughter
    daughter /= 1 + odds
    sources, targets = links["source"].astype(np.intp), links["target"].astype(np.intp)

    # A point that more likely divides than not has a second row in the assignment.
    divides = np.bincount(sources, daughter, n_points) > 1
    usable = np.flatnonzero((beliefs > PLAUSIBLE) & ~(divides[sources] & (links["span"] > 1)))
    second = usable[divides[sources[usable]]]
    rows, edges = np.r_[sources[usable], n_points + sources[second]], np.r_[usable, second]
    order = np.argsort(rows, kind="stable")
    rows, edges = rows[order], edges[order]
    starts = np.searchsorted(rows, np.arange(2 * n_points + 1)).astype(np.int64)
    partners = heaviest_matching(starts, links["target"][edges], beliefs[edges], n_points)
    chosen = edges[partners[rows] == targets[edges]]

    log_weights = np.log(odds + TINY) + np.log(links["rest_out"]) + np.log(links["rest_in"])
    is_single = ~divides[sources[chosen]]
    probability = beliefs[chosen]
    swaps = swap_odds(sources, targets, log_weights, chosen[is_single], n_points)
    probability[is_single] = np.minimum(probability[is_single], 1 / (1 + swaps))
    sameness = probability * (1 - daughter[chosen] / beliefs[chosen])
    leaves = targets[chosen] < window.starts[n_frames]
    chosen = chosen[leaves]
    return Choice(first + chosen, sources[chosen], targets[chosen], probability[leaves], sameness[leaves])


def swap_odds(sources: Ints, targets: Ints, log_weights: Floats, chosen: Ints, n_points: int) -> Floats:
    """For each chosen link, the odds that it has swapped targets with another.

    Belief propagation counts the evidence against a swap again on each way round its loop of four links, and so ends
    up certain. (The kernel of this name needs a table with as many candidates for each row, which links do not have.)
    ``log_weights`` are the links' log odds without rivals, up to a term for each source and each target.
    """
    out_of, into = np.full((2, n_points), -1)
    out_of[sources[chosen]] = into[targets[chosen]] = chosen
    own, other = out_of[sources], into[targets]
    across = np.flatnonzero((own >= 0) & (other >= 0) & (own != other))
    if not len(across):
        return np.zeros(len(chosen))
    own, other = own[across], other[across]
    keys, wanted = own * len(sources) + other, other * len(sources) + own
    order = np.argsort(keys)
    back = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    logs = log_weights[across] + log_weights[across[back]] - log_weights[own] - log_weights[other]
    odds = np.exp(np.minimum(logs, LARGEST_LOG)) * (keys[back] == wanted)
    return np.bincount(own, odds, len(sources))[chosen].astype(float)


def remaining_past(window: Window, n_frames: int, choice: Choice, is_taken: Mask) -> tuple[Past, Ints]:
    """What the next window must know of the first frames, and the numbers of those points in this one.

    ``is_taken`` says which of the chosen links join tracks. The others still tell how their targets were moving.
    """
    is_linked = np.zeros(len(window.xy), bool)
    is_linked[choice.sources[is_taken]] = True
    heads = window.heads[n_frames]
    heads = heads.take(~is_linked[heads.points])
    points = heads.points
    reached_by = np.full(len(window.xy), -1)
    reached_by[window.past.links["target"]] = np.arange(len(window.past.links))
    reached_by[choice.targets] = choice.links
    targets = np.flatnonzero(reached_by[points] >= 0)
    numbers = reached_by[points[targets]]
    links = window.graph.table[numbers]
    links["source"], links["target"] = -1, targets
    links["forward"] /= links["forward"].sum(axis=1, keepdims=True)
    past = Past(
        xy=window.xy[points],
        times=window.times[points],
        frames=window.frame_numbers[points] - n_frames,
        kinds=window.kinds[points],
        traits=window.traits[points],
        heads=Heads(np.arange(len(points), dtype=np.int32), heads.origins, heads.flows),
        links=links,
        steps=window.graph.steps[numbers],
    )
    return past, points
