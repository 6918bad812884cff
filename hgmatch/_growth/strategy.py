"""The order in which solving, verifying and growing take turns."""

from collections.abc import Iterable
from itertools import islice

from .._candidates.triangles import TriangleIndex
from .._inputs.scene import Scene
from .._support.progress import progress
from .._verdict.answer import Answer, conclude
from .._verdict.weighing import weigh
from .hypothesis import Hypothesis
from .proposals import Comparison, Proposal, comparisons, comparisons_among, propose
from .search import REGION, Search
from .tiles import Tiling

MAX_ISLANDS = 20  # new searches where growth has not reached,
PATCHES_PER_ISLAND = 3  # each of so many patches


def solve_and_refine(scene: Scene, index: TriangleIndex) -> tuple[Answer, list[Proposal]]:
    proposals: list[Proposal] = []
    search = _search(scene, comparisons(scene, index), proposals)
    if not search.decided:
        search.try_outlines()
        search.restart()
        search.close()
    search.stiffen()
    search.seek_rivals(index)
    for forbidden in scene.forbidden() if search.may_be_a_shadow else ():
        search.yield_to(_search(forbidden, islice(comparisons(forbidden, index), 1), proposals))
    tiles = _cover(search, index, proposals) if search.decided and not search.whole else []
    return conclude(search, tiles), proposals


def _search(scene: Scene, candidates: Iterable[Comparison], proposals: list[Proposal]) -> Search:
    """Solve and verify until something is decisive. Each solve is added to ``proposals``."""
    search = Search(scene)
    for comparison in candidates:
        proposals.append(propose(scene, comparison))
        search.verify(proposals[-1])
        search.restart()
        if search.decided:
            break
    return search


def _cover(search: Search, index: TriangleIndex, proposals: list[Proposal]) -> list[Hypothesis]:
    """Spread the winner over a large source, and search again wherever a gap has stopped it."""
    scene, tiling = search.scene, Tiling(search.scene)
    verdict = weigh(search.hypotheses, search.unrelated)
    with progress("points", len(scene.source), scene.settings.verbose) as advance:
        tiling.spread(verdict.leader, advance)
        # In a repeated pattern, another search would find another answer.
        for _ in range(MAX_ISLANDS if verdict.share > 0.5 and scene.settings.triangles == "local" else 0):
            if len(blanks := tiling.blanks()) < REGION // 2:
                break
            island = _search(scene, islice(comparisons_among(scene, index, blanks), PATCHES_PER_ISLAND), proposals)
            if not (island.decided and tiling.is_new(island.hypotheses[0])):
                break
            tiling.spread(island.hypotheses[0], advance)
            if len(tiling.blanks()) >= len(blanks):
                break
    return [tiling.found[number] for number in sorted(tiling.found)]
