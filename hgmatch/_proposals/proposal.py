"""What a source of proposals reads, and what it gives.

A source is a function ``source(state) -> Iterator[Proposal]``, in a file of this package. It is called lazily, so it
pays only for the proposals that are asked for. A row of `hgmatch._search.schedule.SCHEDULE` says when that happens.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._core.inference.hypothesis import Hypothesis
from .._core.inference.ranking import Ranking
from .._inputs.scene import Scene
from .._refine.propagation import REGION, Propagation
from .._refine.seeds import Refinement, Seeds, Start
from .._support.types import Ints
from .._tensor.packed import Tensor

EXACT = 0.03  # Tolerance, in spacings: a seed that a similarity fits so well is first refined as one
LOOSEN = 1.5  # Tolerance: the factor on the noise that some matches show, for a new start
MAX_SEEDS = 60  # Budget: of one proposal. Later ones are mostly pieces of earlier ones
CHEAP_REGION = 60  # Budget: a larger region refines fewer seeds, in proportion

# Prior: what is known of a seed, by where it comes from.
FROM_TRIANGLES = Start(noise=0.3, affine=0.3, deformation=0.25)
FROM_POSE = Start(noise=0.1, affine=0.3, deformation=0.05)  # its verification has shown it to be nearly affine
SIMILARITY = Start(np.inf, 0, 0, max_misfit=EXACT, per_misfit=LOOSEN)
# A few matches do not tell their noise, and a loose start loses an exact seed among crowded targets.
TRIANGLE_STARTS = SIMILARITY, FROM_TRIANGLES, FROM_TRIANGLES._replace(noise=2 * EXACT)


class Solved(NamedTuple):
    """The solver's answer on a tensor: ``indices`` has a target, or -1, for each source point in ``patch``."""

    patch: Ints
    tensor: Tensor
    indices: Ints
    n_iter: int


class Proposal(NamedTuple):
    """One unit of the search's work. An empty one stands for effort that has found nothing.

    batches : seeds, the most promising first. A generator can choose each batch after the last has been refined
    refinement : how to refine them, if not by the default, `State.propagation`
    solved : the solver's answer that the seeds come from, if any
    """

    batches: Iterable[Seeds] = ()
    refinement: Refinement | None = None
    solved: Solved | None = None


class State(Protocol):
    """The search so far, which a source may read but not change."""

    scene: Scene
    ranking: Ranking
    propagation: Propagation
    hint: tuple[Ints, Ints] | None  # the source and target points of matches from an earlier search

    @property
    def best(self) -> Hypothesis:
        """Only a source that the schedule applies to the best hypothesis may ask for it."""

    @property
    def is_final(self) -> bool:
        """Whether the best hypothesis is so good that other seeds could at most tie with it."""


Source = Callable[[State], Iterator[Proposal]]


def affordable_seeds(scene: Scene, count: int) -> int:
    """How many seeds of a proposal to refine: ``count``, or fewer if each costs more than on a small source."""
    return max(round(count * min(CHEAP_REGION / min(len(scene.source), REGION), 1)), 2)
