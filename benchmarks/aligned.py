"""Accuracy on sets that are already in one frame, beside the two usual ways to match those.

Each part varies one thing about a usual case: 200 points, noise of 0.3 spacings, 15% of each set missing, and a drift
of 0.5 spacings. All three methods get the same ``max_shift``, the drift plus 3.5 times the noise, and hgmatch runs at
``min_confidence=0``. Exits with 1 if hgmatch is behind by more than 0.01.
"""

from functools import partial

import numpy as np

from common import accuracy, parse_parts, print_row, print_table
from peers import gated_assignment, mutual_neighbours
from situations import Situation, drifted

USUAL = {"points": 200, "noise": 0.3, "missing": 0.15, "drift": 0.5}
SWEEPS = {
    "points": (5, 10, 20, 50, 200, 1000, 5000),
    "noise": (0.1, 0.2, 0.5, 0.7, 1.0),
    "missing": (0, 0.3, 0.5),
    "drift": (0, 0.2, 1, 3),
}
# With no drift and no points missing, an assignment is the best that can be done.
STILL = [{"points": n, "noise": noise, "missing": 0, "drift": 0} for n in (10, 200, 2000) for noise in (0.1, 0.4, 1.0)]
PARTS = {name: [USUAL | {name: value} for value in values] for name, values in SWEEPS.items()} | {"still": STILL}
ROWS_PER_SETTING, MAX_PAIRS = 1000, 40
ALLOWANCE = 0.01


def draw(seed: int, points: int, noise: float, missing: float, drift: float) -> Situation:
    return drifted(np.random.default_rng(seed), points, noise, drift, 1 - missing)


def accuracies(case: Situation) -> list[float]:
    theirs = (peer(case.source, case.target, **case.params) for peer in (mutual_neighbours, gated_assignment))
    return [accuracy(found, case.truth) for found in (case.match(min_confidence=0).indices, *theirs)]


def main() -> None:
    arguments, behind = parse_parts(__doc__, PARTS), 0
    header = "Points", "Noise", "Missing", "Drift", "hgmatch", "Mutual nearest", "Gated assignment"
    print_table(header, ())
    for setting in (setting for part in arguments.parts for setting in PARTS[part]):
        cases = map(partial(draw, **setting), range(np.clip(ROWS_PER_SETTING // setting["points"], 2, MAX_PAIRS)))
        ours, *theirs = np.mean(list(map(accuracies, cases)), axis=0)
        is_behind = ours < max(theirs) - ALLOWANCE and not arguments.plain
        behind += is_behind
        print_row([*setting.values(), f"{ours:.3f}{' (behind)' * bool(is_behind)}", *(f"{x:.3f}" for x in theirs)])
    raise SystemExit(f"Behind in {behind} settings." if behind else 0)


if __name__ == "__main__":
    main()
