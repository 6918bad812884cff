"""Measure the default matcher's accuracy and honesty, and what each stage adds.

    python benchmarks/accuracy.py [PART ...] [--step N]

Needs HGMATCH_DATA. Prints Markdown tables, and exits with 1 if a target is missed.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import ParameterGrid

import hgmatch
from common import Case, accuracy, data_folder, load_suite, print_table, similar_sets
from hgmatch import datasets
from hgmatch._growth import proposals, search
from hgmatch._inputs.options import Options
from hgmatch._solvers.problem import Problem, Relaxed

UPRIGHT_TARGETS = {"car_clean": 0.95, "willow_duck": 0.95, "fish_noise": 0.60}
missed: list[str] = []


def judge(name: str, value: float, target: float, *, at_most: bool = False) -> list[str]:
    """The cells of a figure and its target."""
    met = value <= target if at_most else value >= target
    if not met:
        missed.append(name)
    return [f"{value:.3f}" + ("" if met else " (missed)"), f"{'at most' if at_most else 'at least'} {target:g}"]


def targets() -> dict[str, float]:
    return json.loads((data_folder() / "targets.json").read_text())


def generated() -> list[Case]:
    """Shapes that have nothing to do with the suites, under each kind of trouble."""
    troubles = [{"deformation": 0.15}, {"noise": 0.01}, {"clutter": 1.0}, {"occlusion": 0.35}]
    return [
        Case(*datasets.make_shape(n, shape=shape, random_state=seed, **{"deformation": 0.07, "noise": 0.003} | trouble))
        for seed, (shape, n, trouble) in enumerate(
            (shape, n, trouble) for shape in ("outline", "cloud") for n in (15, 30, 50, 80, 200) for trouble in troubles
        )
    ]


def scattered() -> list[Case]:
    """Few points, spread over a target that is four to twenty times as dense."""
    cases = [(n, similar_sets(m, seed=n, noise=0.002)) for n, m in ((10, 200), (20, 150), (40, 200), (70, 300))]
    return [Case(case.source[:n], case.target, case.truth[:n]) for n, case in cases]


def forced(cases: list[Case], **params: object) -> float:
    matcher = hgmatch.HypergraphMatcher(min_confidence=0, **params)
    return float(np.mean([accuracy(matcher.fit(case.target).predict(case.source), case.truth) for case in cases]))


@cache
def outcomes(name: str, step: int) -> list[tuple[Case, hgmatch.Matching]]:
    return [(case, hgmatch.match(case.source, case.target, min_confidence=0)) for case in load_suite(name)[::step]]


def rows_of(names: list[str], step: int) -> tuple[np.ndarray, np.ndarray]:
    """The confidence of every forced match, and whether it is right."""
    columns = [
        (found.confidence[found.indices >= 0], (found.indices == case.truth)[found.indices >= 0])
        for name in names
        for case, found in outcomes(name, step)
    ]
    return np.concatenate([confidence for confidence, _ in columns]), np.concatenate([right for _, right in columns])


def suites(step: int) -> None:
    peers = json.loads((data_folder() / "peers.json").read_text())["suites"]

    def row(name: str, target: float) -> list[str]:
        peer, best = max(peers[name].items(), key=lambda item: item[1]["accuracy"])
        value = np.mean([accuracy(found.indices, case.truth) for case, found in outcomes(name, step)])
        confidence, right = rows_of([name], step)
        kept = confidence >= 0.5
        share = judge(f"kept on {name}", kept[right].mean(), 0 if name == "fish_noise" else 0.75)[0]
        precision = judge(f"precision on {name}", right[kept].mean(), 0.98 if name == "stars" else 0)[0]
        return [f"`{name}`", *judge(name, value, target), f"{best['accuracy']:.3f} {peer}", share, precision]

    header = ["Suite", "Accuracy", "Target", "Best peer", "Right matches kept", "Precision"]
    print_table(header, (row(*item) for item in targets().items()))


def upright(step: int) -> None:
    print_table(
        ["Suite", "Accuracy with `max_rotation=45`", "Target"],
        (
            [f"`{name}`", *judge(f"upright {name}", forced(load_suite(name)[::step], max_rotation=45), target)]
            for name, target in UPRIGHT_TARGETS.items()
        ),
    )


def calibration(step: int) -> None:
    confidence, right = rows_of(list(targets()), step)
    tenth = np.minimum(confidence * 10, 9).astype(int)

    def row(number: int) -> list[object]:
        inside = tenth == number
        stated, share = confidence[inside].mean(), right[inside].mean()
        gap = judge(f"tenth {number}", abs(stated - share), 0.15 if inside.sum() >= 100 else 1, at_most=True)[0]
        return [f"{number / 10:.1f} to {(number + 1) / 10:.1f}", inside.sum(), f"{stated:.3f}", f"{share:.3f}", gap]

    print_table(["Confidence", "Matches", "Mean", "Share right", "Gap (at most 0.15)"], map(row, np.unique(tenth)))


def honesty(step: int) -> None:
    def rows() -> Iterator[list[str]]:
        confidence, right = rows_of(list(targets()), step)
        yield ["Share right, from confidence 0.9 up", *judge("sure", right[confidence >= 0.9].mean(), 0.95)]
        yield ["Right matches kept by default", *judge("kept", (confidence[right] >= 0.5).mean(), 0.9)]
        rng = np.random.default_rng(0)
        for n, repeats in (30, 40), (100, 10), (300, 2), (1000, 2):
            draws = [draw((2, n, 2)) for draw in (rng.random, rng.standard_normal) for _ in range(-(-repeats // step))]
            found = [hgmatch.match(*pair) for pair in draws]
            name = f"Unrelated sets of {n:,} points"
            yield [f"{name}: rows with -1", *judge(name, np.mean([m.indices < 0 for m in found]), 0.95)]
            yield [f"{name}: mean score", *judge(name, np.mean([m.score for m in found]), 0.05, at_most=True)]
        tiny = rng.random((100 // step, 2, 10, 2))
        for params in {}, {"min_confidence": 0.9}, {"deformation": "similarity"}:
            share = np.mean([hgmatch.match(*pair, **params).indices < 0 for pair in tiny])
            setting = "".join(f", `{name}={value!r}`" for name, value in params.items())
            yield [f"Unrelated sets of 10 points{setting}: rows with -1", f"{share:.3f}", ""]
        cases = [case for name in targets() for case in load_suite(name)[2 :: 12 * step]]
        inverted = []
        for case in cases:
            forward, backward = hgmatch.match(case.source, case.target), hgmatch.match(case.target, case.source)
            sure = np.flatnonzero(forward.confidence >= 0.9)
            inverted.extend(backward.indices[forward.indices[sure]] == sure)
        yield ["Confident matches that swapping the sets inverts", *judge("swap", np.mean(inverted), 0.95)]
        scores = []
        for params in ParameterGrid({"s": [2, 100], "deformation": ["similarity", "smooth"], "refine": [False, True]}):
            found = [(hgmatch.match(case.source, case.target, **params), case.truth) for case in cases[::2]]
            scores.append(np.mean([(m.score, np.mean(m.indices == truth)) for m, truth in found], axis=0))
        unlabelled, labelled = np.transpose(scores)
        loss = labelled.max() - labelled[np.argmax(unlabelled)]
        yield ["Accuracy lost by a grid search without labels", *judge("grid", loss, 0.03, at_most=True)]
        yield ["Accuracy lost by that grid's worst setting", *judge("grid's range", np.ptp(labelled), 0.2)]

    print_table(["Measure", "Value", "Target"], rows())


def one_gradient(problem: Problem, options: Options) -> Relaxed:
    gradient = problem.tensor.entries.gradient(np.ones(len(problem.unary)))
    return Relaxed(gradient, gradient, 1, converged=True)


def stages(step: int) -> None:
    """Each row leaves out one stage. The figures are means over the suites in a group."""
    groups = {"House": "house", "Cars, duck": ("car", "willow"), "Fish": "fish", "Lung, stars": ("lung", "stars")}
    samples = {
        title: [load_suite(name)[::step] for name in targets() if name.startswith(prefix)]
        for title, prefix in groups.items()
    } | {"Generated": [generated()[::step]]}
    without_solver = partial(patch.object, proposals, "relax", one_gradient)

    def without(method: str) -> Callable[[], AbstractContextManager]:
        return partial(patch.object, search.Search, method, lambda *_: None)

    variants = {
        "Defaults": (nullcontext, {}),
        "One gradient at all ones for QPPG": (without_solver, {}),
        '`features="sines"`': (nullcontext, {"features": "sines"}),
        "No wide triangles": (partial(patch.multiple, proposals, MAX_WIDE_TRIANGLES=0, MAX_ALL_TRIANGLES=0), {}),
        "No tilted views": (partial(patch.object, proposals, "N_TILTS", 0), {}),
        "No tighter starts": (partial(patch.object, search, "TIGHTER", ()), {}),
        "No outline starts": (without("try_outlines"), {}),
        "No restarts": (without("restart"), {}),
        "No run that matches every point": (without("close"), {}),
        "`refine=False`": (nullcontext, {"refine": False}),
        "`refine=False`, one gradient for QPPG": (without_solver, {"refine": False}),
    }

    def row(title: str) -> list[float]:
        change, params = variants[title]
        with change():
            figures = [[forced(cases, **params) for cases in group] for group in samples.values()]
            return [*map(np.mean, figures), np.mean(np.concatenate(figures)), forced(scattered(), **params)]

    rows = dict(zip(variants, Parallel(n_jobs=-1)(map(delayed(row), variants)), strict=True))
    header = ["Variant", *samples, "All", "Sparse in dense"]
    print_table(header, ([title, *(f"{value:.3f}" for value in values)] for title, values in rows.items()))
    if rows["Defaults"][-2] <= rows["One gradient at all ones for QPPG"][-2]:
        missed.append("QPPG against one gradient")


PARTS = {part.__name__: part for part in (suites, upright, calibration, honesty, stages)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--step", type=int, default=1, help="use every N-th case")
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.step)
        print()
    raise SystemExit(f"Missed: {', '.join(missed)}." if missed else 0)
