"""The default matcher's accuracy, and how far its confidence can be trusted.

The parts "shapes" and "unrelated" need no data; the others use HGMATCH_DATA. Exits with 1 if a target is missed.
stages.py has what each stage adds.
"""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

import hgmatch
import peers
import situations as make
from common import (
    Case,
    Unavailable,
    accuracy,
    bent_field,
    data_folder,
    load_suite,
    parse_parts,
    print_table,
    run_parts,
    save_picture,
    suite_names,
)
from hgmatch._warp import Warp

UPRIGHT = "house", "car", "willow", "fish_def", "fish_noise", "fish_occlusion", "fish_outlier"
ALLOWANCE = 0.01  # of accuracy, that true knowledge may cost
SURE = 0.9
LEAST_IN_BIN = 20  # matches, for a point on the calibration plot
FAMILIES = {
    "Uniform": make.uniform,
    "Clustered": make.clustered,
    "Evenly spaced": make.evenly_spaced,
    "On curves": make.curve,
    "On surfaces": make.surface,
    "On whole pixels": make.whole_pixels,
}
SCENES = (
    partial(make.sparse_in_dense, few=20, many=600),
    partial(make.turned, n=12, noise=0.15),
    partial(make.turned, n=40, noise=0.2, shown=(0.7, 0.7)),
    partial(make.turned, n=500, noise=0.25, shown=(0.85, 0.85)),
    partial(make.turned, n=300, d=3, noise=0.2, shown=(0.85, 0.85)),
    partial(make.turned, n=700, shown=(0.25, 0.25)),
    partial(make.turned, n=200, stretch=3, shown=(0.9, 0.9)),
    partial(make.tiles, n=600, share=0.1),
    partial(make.eddies, n=400, per_side=3),
    partial(make.drifted, n=400, noise=0.4),
    partial(make.board, columns=11, rows=4, tilt=15, staggered=True),
    partial(make.board, columns=9, rows=6, tilt=15),
    partial(make.torn, n=300),
    partial(make.shallow_in_deep, few=60, many=5000),
)

Outcome = tuple[Any, hgmatch.Matching]
step, plain, missed = 1, False, []


def judged(name: str, value: float, target: float, *, at_most: bool = False) -> str:
    """A figure, with its target if it misses that."""
    if plain or (value <= target if at_most else value >= target):
        return f"{value:.3f}"
    missed.append(name)
    return f"{value:.3f} (should be at {'most' if at_most else 'least'} {target:.3g})"


def forced(case: Any, **params: Any) -> Outcome:
    """Every row gets a partner, which is how the peers answer."""
    return case, hgmatch.match(case.source, case.target, min_confidence=0, **getattr(case, "params", {}), **params)


def mean_accuracy(outcomes: Iterable[Outcome]) -> float:
    return float(np.mean([accuracy(found.indices, case.truth) for case, found in outcomes]))


@cache
def on_suite(name: str) -> list[Outcome]:
    return list(map(forced, load_suite(name)[::step]))


def pooled(outcomes: Sequence[Outcome]) -> tuple[np.ndarray, np.ndarray]:
    """The confidence of every forced match, and whether it is right."""
    rows = np.hstack([np.array([m.confidence, m.indices == case.truth])[:, m.indices >= 0] for case, m in outcomes])
    return rows[0], rows[1] > 0


def shapes() -> None:
    """CPD is a local method, so most of these are upright, as it expects."""
    outline = partial(hgmatch.datasets.make_shape, 100, deformation=0.08, noise=0.05, rotation=0)
    kinds = {
        "Deformed outline": outline,
        "Deformed outline, noise of 0.7 spacings": partial(outline, noise=0.7),
        "Deformed outline, 50% outliers": partial(outline, clutter=0.5),
        "Deformed outline, 30% occluded": partial(outline, occlusion=0.3),
        "Deformed outline, rotated": partial(outline, rotation=None),
        "Deformed cloud": partial(outline, shape="cloud"),
        "Strongly deformed cloud": partial(outline, shape="cloud", deformation=0.25),
        "Deformed field of 200, rotated, 10% outliers": lambda random_state: bent_field(200, random_state),
    }
    rivals = peers.compiled_point_drift, peers.coherent_point_drift

    def row(name: str) -> list[str]:
        cases = [Case(*kinds[name](random_state=seed)) for seed in range(0, 10, step)]
        theirs = (np.mean([accuracy(rival(*case[:2]), case.truth) for case in cases]) for rival in rivals)
        return [name, *(f"{value:.3f}" for value in (mean_accuracy(map(forced, cases)), *theirs))]

    print_table(["Generated, 100 points", "hgmatch", "rustcpd", "pycpd"], list(map(row, kinds)))


def suites() -> None:
    theirs, targets = (json.loads((data_folder() / f"{name}.json").read_text()) for name in ("peers", "targets"))

    def row(name: str) -> list[str]:
        peer, best = max(theirs["suites"][name].items(), key=lambda item: item[1]["accuracy"])
        confidence, right = pooled(on_suite(name))
        kept = confidence >= 0.5
        return [
            f"`{name}`",
            judged(name, mean_accuracy(on_suite(name)), targets[name]),
            f"{best['accuracy']:.3f} {peer}",
            judged(f"kept on {name}", kept[right].mean(), 0 if name == "fish_noise" else 0.75),
            judged(f"precision on {name}", right[kept].sum() / max(kept.sum(), 1), 0.98 if name == "stars" else 0),
        ]

    print_table(["Suite", "Accuracy", "Best peer", "Right matches kept", "Precision"], map(row, suite_names()))


def knowledge_of(case: Case) -> dict[str, Any]:
    """Two true pairs, the affine map that fits the truth best, and the noise about the smooth one."""
    rows = np.flatnonzero(case.truth >= 0)
    pairs, d = np.c_[rows, case.truth[rows]], case.source.shape[1]
    source, target, initial = case.source[rows], case.target[case.truth[rows]], np.eye(d + 1)
    initial[:d] = np.linalg.lstsq(np.c_[source, np.ones(len(rows))], target, rcond=None)[0].T
    errors = Warp(source, target, "smooth", may_mirror=False)(source) - target
    known = np.random.default_rng(0).choice(pairs, 2, replace=False)
    return {"max_rotation": 45, "known": known, "initial": initial, "noise": errors.std() or None}


def knowledge() -> None:
    def row(name: str) -> Iterator[str]:
        outcomes = on_suite(name)
        told, untold = [(case, knowledge_of(case)) for case, _ in outcomes], mean_accuracy(outcomes)
        yield from (f"`{name}`", f"{untold:.3f}")
        for key in told[0][1]:
            if key == "max_rotation" and not name.startswith(UPRIGHT):
                yield ""
                continue
            value = mean_accuracy(forced(case, **{key: known[key]}) for case, known in told)
            yield judged(f"{key} on {name}", value, untold - ALLOWANCE)

    header = "Suite", "Told nothing", "`max_rotation=45`", "Two pairs `known`", "`initial`", "`noise`"
    print_table(header, (list(row(name)) for name in suite_names()))


def pools() -> dict[str, list[Outcome]]:
    rngs = [np.random.default_rng(seed) for seed in range(0, 6, step)]
    cases = [draw(rng) for draw in SCENES for rng in rngs]
    for family, rng in ((family, rng) for family in FAMILIES.values() for rng in rngs):
        cases.append(Case(family(rng, 40), family(rng, 40), np.full(40, -1)))
    found = {"Generated scenes": list(map(forced, cases))}
    try:
        found["Suites"] = [outcome for name in suite_names() for outcome in on_suite(name)]
        fields = (path.stem for path in sorted(data_folder().glob("fields/*.npz")) if "worm" not in path.stem)
        found["Fields without the worms"] = [outcome for name in fields for outcome in on_suite(f"fields/{name}")]
    except Unavailable as why:
        print(f"Skipped the pools of real data, and so the picture. {why}", file=sys.stderr)
    return {name: outcomes for name, outcomes in found.items() if outcomes}


def calibration() -> None:
    matches = {name: pooled(outcomes) for name, outcomes in pools().items()}

    def row(name: str) -> list[str]:
        confidence, right = matches[name]
        sure = judged(f"sure on {name}", right[confidence >= SURE].mean(), 0.97)
        firm = judged(f"firm on {name}", np.mean(confidence[right] >= SURE), 0.9 * (name == "Suites"))
        return [name, f"{len(right):,}", sure, firm]

    print_table(["Pool", "Matches", "Share right from 0.9 up", "Right matches that reach 0.9"], map(row, matches))
    if len(matches) > 1:
        plot_calibration(matches)


def plot_calibration(matches: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    shares, counts = figure.subplots(1, 2, sharex=True)
    shares.plot([0, 1], [0, 1], ":", color="grey")
    for name, (confidence, right) in matches.items():
        tenth = np.minimum(10 * confidence, 9).astype(int)
        sizes = np.bincount(tenth)
        stated, share = (np.bincount(tenth, values) / np.maximum(sizes, 1) for values in (confidence, right))
        label = f"{name}: {right[confidence >= SURE].mean():.1%} right from 0.9 up"
        shares.plot(stated[sizes >= LEAST_IN_BIN], share[sizes >= LEAST_IN_BIN], "o-", ms=4, label=label)
        counts.semilogy(stated[sizes > 0], sizes[sizes > 0], "o-", ms=4)
    shares.set(xlabel="confidence", ylabel="share that is right")
    counts.set(xlabel="confidence", ylabel="matches in each tenth")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    save_picture(figure, "calibration.png")


def unrelated() -> None:
    counts = {10: 20, 20: 20, 100: 4, 1000: 1}

    def share(name: str, n: int) -> str:
        rngs = map(np.random.default_rng, range(0, counts[n], step))
        matched = [hgmatch.match(FAMILIES[name](rng, n), FAMILIES[name](rng, n)).indices >= 0 for rng in rngs]
        return judged(f"unrelated, {name.lower()}, {n}", np.mean(matched), 0.05 if n > 10 else 1, at_most=True)

    header = ["Rows matched in unrelated sets", *(f"{n:,} points" for n in counts)]
    print_table(header, ([name, *(share(name, n) for n in counts)] for name in FAMILIES))


def consistency() -> None:
    cases, inverted, scores = [case for name in suite_names() for case in load_suite(name)[2 :: 24 * step]], [], []
    for case in cases:
        forward, backward = hgmatch.match(case.source, case.target), hgmatch.match(case.target, case.source)
        sure = np.flatnonzero(forward.confidence >= SURE)
        inverted.extend(backward.indices[forward.indices[sure]] == sure)
    for params in ParameterGrid({"s": [2, 100], "deformation": ["similarity", "smooth"], "refine": [False, True]}):
        found = [(hgmatch.match(case.source, case.target, **params), case.truth) for case in cases[::2]]
        scores.append(np.mean([(m.score, np.mean(m.indices == truth)) for m, truth in found], axis=0))
    unlabelled, labelled = np.transpose(scores)
    loss = labelled.max() - labelled[np.argmax(unlabelled)]
    rows = [
        ["Confident matches that swapping the sets inverts", judged("swap", np.mean(inverted), 0.95)],
        ["Accuracy lost by a grid search without labels", judged("grid", loss, 0.03, at_most=True)],
        ["Accuracy lost by that grid's worst setting", judged("grid's range", np.ptp(labelled), 0.2)],
    ]
    print_table(["Measure", "Value"], rows)


PARTS = {part.__name__: part for part in (shapes, suites, calibration, unrelated, knowledge, consistency)}

if __name__ == "__main__":
    every = {"type": int, "default": 1, "metavar": "N", "help": "use every N-th case"}
    arguments = parse_parts(__doc__, PARTS, ("knowledge", "consistency"), step=every)
    step, plain = arguments.step, arguments.plain
    run_parts(arguments.parts, lambda name: (PARTS[name](), print()))
    raise SystemExit(f"Missed: {', '.join(missed)}." if missed else 0)
