"""Fit the confidence on generated problems, and measure it on others.

"fit" prints the coefficients for hgmatch/_inference/calibration.py. "measure" runs `hgmatch.match` on seeds that the
fit never uses. Both draw from population.py, and need no data.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import hgmatch
import population
from common import parse_parts, print_table, run_parts
from hgmatch._candidates.odds import set_scene
from hgmatch._inference import calibration
from hgmatch._inference.posterior import average
from hgmatch._inputs.pair import pair_up, read_sides
from hgmatch._inputs.settings import Settings
from hgmatch._search.piece import final_matches, search_all_pairs

N_FITTED = 2000  # the seeds below this are for the fit, and those from it on for measuring
RIGHT_SHARE, RIGHT_COUNT = 0.12, 3  # an answer is right if this many of its matches are: far more than by chance
RIDGE = 0.005  # keeps a slope finite where the data separate
SURE = 0.9
BANDS = 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 1.0


class Example(NamedTuple):
    """The statistics of one problem, and which of its matches are right."""

    pair: np.ndarray
    answer: float
    matches: np.ndarray
    are_right: np.ndarray

    @property
    def is_right(self) -> bool:
        return self.are_right.sum() >= max(RIGHT_COUNT, RIGHT_SHARE * len(self.are_right))


def example(seed: int) -> Example | None:
    case, settings = population.draw(seed)[1], Settings()
    scene = set_scene(pair_up(*read_sides(case.source, case.target, settings), settings))
    if not (state := search_all_pairs(scene).state):
        return None
    posterior = average(state.ranking)
    matches = final_matches(scene, posterior)
    ends = scene.source.rows[matches.sources], scene.target.rows[matches.targets]
    rows, partners = reversed(ends) if scene.swapped else ends
    return Example(
        np.array(calibration.pair_statistics(scene, state.ranking)),
        calibration.answer_log_odds(posterior),
        np.column_stack(np.broadcast_arrays(*calibration.match_statistics(scene, posterior.best, matches))),
        case.truth[rows] == partners,
    )


def fit_product(designs: list[np.ndarray], labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Maximum likelihood for a product of logistic regressions. Only the very first coefficient may be negative."""
    ends = np.cumsum([design.shape[1] for design in designs])

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        terms = [design @ own for design, own in zip(designs, np.split(slopes, ends[:-1]), strict=True)]
        log_yes = np.minimum(sum(map(log_expit, terms)), -1e-12)
        no = -np.expm1(log_yes)
        by_log_yes = weights * np.where(labels, -1, (1 - no) / no)
        gradient = np.concatenate([x.T @ (by_log_yes * expit(-term)) for x, term in zip(designs, terms, strict=True)])
        return RIDGE * slopes @ slopes - weights @ np.where(labels, log_yes, np.log(no)), gradient + 2 * RIDGE * slopes

    bounds = [(None, None)] + [(0, None)] * (ends[-1] - 1)
    return minimize(loss, np.full(ends[-1], 0.5), jac=True, method="L-BFGS-B", bounds=bounds).x


def coefficients(examples: list[Example]) -> tuple[calibration.PairStatistics, float, calibration.MatchStatistics]:
    """Each problem has the same weight, whatever its number of matches."""
    designs = [np.array([own.pair for own in examples]), np.array([[own.answer] for own in examples])]
    *related, preferred = fit_product(designs, np.array([own.is_right for own in examples]), np.ones(len(examples)))
    right = [own for own in examples if own.is_right]
    weights = np.concatenate([np.full(len(own.matches), 1 / len(own.matches)) for own in right])
    labels = np.concatenate([own.are_right for own in right])
    slopes = fit_product([np.vstack([own.matches for own in right])], labels, weights)
    return (
        calibration.PairStatistics(*np.round(related, 2).tolist()),
        round(float(preferred), 2),
        calibration.MatchStatistics(*slopes.round(2).tolist()),
    )


def fit() -> None:
    examples = Parallel(arguments.jobs)(delayed(example)(seed) for seed in range(N_FITTED))
    for name, value in zip(("RELATED", "PREFERRED", "RIGHT"), coefficients(list(filter(None, examples))), strict=True):
        print(name, "=", value)


class Outcome(NamedTuple):
    kind: str
    n_partnered: int
    confidence: np.ndarray  # of each match that the defaults return
    are_right: np.ndarray


def outcome(seed: int) -> Outcome:
    kind, case = population.draw(seed)
    found = hgmatch.match(case.source, case.target)
    matched = found.indices >= 0
    return Outcome(kind, np.sum(case.truth >= 0), found.confidence[matched], (found.indices == case.truth)[matched])


def summary(title: str, outcomes: list[Outcome]) -> list[str]:
    related, unrelated = [own for own in outcomes if own.n_partnered], [own for own in outcomes if not own.n_partnered]
    sure = [own.are_right[own.confidence >= SURE] for own in outcomes if (own.confidence >= SURE).any()]
    return [
        title,
        f"{len(related)}, {len(unrelated)}",
        f"{np.mean([own.are_right.sum() / own.n_partnered for own in related]):.3f}",
        f"{np.mean([own.mean() for own in sure]):.3f}",
        f"{np.mean([len(own.confidence) > 0 for own in unrelated]):.3f}",
        f"{np.mean([(own.confidence >= SURE).any() for own in unrelated]):.3f}",
    ]


def measure() -> None:
    outcomes = Parallel(arguments.jobs)(delayed(outcome)(N_FITTED + seed) for seed in range(arguments.cases))
    groups = {kind: [own for own in outcomes if own.kind == kind] for kind in population.KINDS} | {"All": outcomes}
    header = "Kind", "Related, unrelated pairs", "Partners found", "Right from 0.9 up", "Unrelated with a match"
    print_table([*header, "With one from 0.9 up"], [summary(*group) for group in groups.items()])

    matched = [own for own in outcomes if len(own.confidence)]
    confidence, right = (np.concatenate([own[column] for own in matched]) for column in (2, 3))
    weights = np.concatenate([np.full(len(own.confidence), 1 / len(own.confidence)) for own in matched])
    band = np.digitize(confidence, BANDS[1:-1])
    stated, share = (np.bincount(band, weights * values) / np.bincount(band, weights) for values in (confidence, right))
    print()
    print_table(
        ["Confidence", *(f"{low} to {high}" for low, high in pairwise(BANDS))],
        [
            ["Matches", *(f"{count:,}" for count in np.bincount(band))],
            ["Mean confidence", *(f"{value:.3f}" for value in stated)],
            ["Share that is right", *(f"{value:.3f}" for value in share)],
        ],
    )


if __name__ == "__main__":
    parts = {"fit": fit, "measure": measure}
    cases = {"type": int, "default": 1000, "help": "problems to measure on"}
    arguments = parse_parts(
        __doc__, parts, ("fit",), cases=cases, jobs={"type": int, "default": -1, "help": "processes"}
    )
    run_parts(arguments.parts, lambda name: parts[name]())
