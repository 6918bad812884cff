"""What the benchmarks and the tests share: the evaluation suites, a generated problem, and Markdown tables."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

IMAGES = Path(__file__).resolve().parents[1] / "doc" / "images"


class Unavailable(SystemExit):
    """Data or a peer is missing. It ends a script with its message, unless `run_parts` can go on with another part."""


class Case(NamedTuple):
    """Row i of ``source`` is row ``truth[i]`` of ``target``, or has no partner where that is -1."""

    source: np.ndarray
    target: np.ndarray
    truth: np.ndarray
    level: int = 0


def data_folder() -> Path:
    """The folder of evaluation data, which is not part of the project."""
    folder = os.environ.get("HGMATCH_DATA")
    if not folder or not Path(folder).is_dir():
        raise Unavailable("Set HGMATCH_DATA to the folder that holds the evaluation suites.")
    return Path(folder)


def suite_names() -> list[str]:
    return sorted(path.stem for path in data_folder().glob("*.npz"))


def load_suite(name: str) -> list[Case]:
    """The cases of ``name``.npz, which holds them end to end with the offset of each."""
    with np.load(data_folder() / f"{name}.npz") as file:
        arrays = dict(file)
    cases = []
    for number, level in enumerate(arrays["level"].tolist()):
        sources, targets = (slice(*arrays[start][number : number + 2]) for start in ("source_start", "target_start"))
        cases.append(Case(arrays["source"][sources], arrays["target"][targets], arrays["truth"][sources], level))
    return cases


def rotation(angle: float) -> np.ndarray:
    """The matrix that turns row vectors anticlockwise."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])


def bent_field(n: int, seed: int = 0) -> Case:
    """n uniform points at unit density, and a bent, noisy, turned and scaled copy with 10% clutter."""
    rng = np.random.default_rng(seed)
    width = n**0.5
    source = rng.uniform(0, width, (n, 2))
    bend = 0.02 * width * np.sin(5 * np.fliplr(source) / width)
    noise = rng.normal(0, 0.025, (n, 2))  # 5% of the distance between neighbours
    clutter = rng.uniform(0, width, (n // 10, 2))
    return _shuffled(source, np.vstack([source + bend + noise, clutter]), rng)


def similar_sets(n: int, seed: int = 0, *, noise: float = 0.0, n_clutter: int = 0) -> Case:
    """n Gaussian points, and a noisy, turned and scaled copy with clutter."""
    rng = np.random.default_rng(seed)
    source = rng.normal(size=(n, 2))
    return _shuffled(source, np.vstack([rng.normal(source, noise), rng.normal(size=(n_clutter, 2))]), rng)


def _shuffled(source: np.ndarray, target: np.ndarray, rng: np.random.Generator) -> Case:
    """Turn, scale and shuffle a target whose first rows are the source's partners."""
    similarity = 1.7 * rotation(rng.uniform(0, 2 * np.pi))
    order = rng.permutation(len(target))
    return Case(source, target[order] @ similarity, np.argsort(order)[: len(source)])


def accuracy(found: np.ndarray, truth: np.ndarray) -> float:
    """The share of the source rows with a partner that were given it."""
    return float(np.mean((found == truth)[truth >= 0]))


def parse_parts(
    description: str, parts: Iterable[str], slow: Sequence[str] = (), **options: Mapping[str, object]
) -> argparse.Namespace:
    """The command line of a benchmark: which ``parts`` to run, whether to be ``plain``, and any further options."""
    names = list(parts)
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    usual = f"by default all{' but ' * bool(slow)}{', '.join(slow)}"
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or any of {', '.join(names)}; {usual}")
    parser.add_argument("--plain", action="store_true", help="leave out the targets, as the manual does")
    for name, how in options.items():
        parser.add_argument(f"--{name}", **how)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"all", *names}:
        parser.error(f"no part is called {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    chosen = arguments.parts or [name for name in names if name not in slow]
    arguments.parts = names if "all" in chosen else chosen
    return arguments


def run_parts(names: Iterable[str], run: Callable[[str], object]) -> None:
    """Run each part that can be run, and then say which could not."""
    skipped: dict[str, list[str]] = {}
    for name in names:
        try:
            run(name)
        except Unavailable as why:
            skipped.setdefault(str(why), []).append(name)
    for reason, parts in skipped.items():
        print(f"Skipped {', '.join(parts)}. {reason}", file=sys.stderr)


def save_picture(figure: object, name: str, folder: Path = IMAGES) -> None:
    """With a palette of 256 colours, which makes the file several times smaller."""
    from PIL import Image

    figure.savefig(folder / name, dpi=100)
    with Image.open(folder / name) as picture:
        picture.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(folder / name, optimize=True)


def print_row(cells: Sequence[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print_row(header)
    print_row(["---"] * len(header))
    for row in rows:
        print_row(row)
