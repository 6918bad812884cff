"""Work that is timed under this release and under the first, each in a process of its own.

``python benchmarks/earlier.py JOB ARGUMENT ...`` does one job with the hgmatch at hand, and prints its figures as JSON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import hgmatch
from common import Unavailable, accuracy, load_suite, rotation

COMMIT = "962c495"
PYTHON: str | None = None  # an interpreter that has that commit, if it is not to be built
CASES_PER_SUITE = 12
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def predicted(matcher: "hgmatch.HypergraphMatcher", source: np.ndarray, target: np.ndarray | None = None) -> tuple:
    start = time.perf_counter()
    found = (matcher if target is None else matcher.fit(target)).predict(source)
    return time.perf_counter() - start, found


def suite(name: str) -> tuple[float, float]:
    """The total time and the mean accuracy, on an even sample."""
    cases = sorted(load_suite(name), key=lambda case: case.level)
    cases = [cases[i] for i in np.unique(np.linspace(0, len(cases) - 1, CASES_PER_SUITE).round().astype(int))]
    runs = [predicted(hgmatch.HypergraphMatcher(min_confidence=0), *case[:2]) for case in cases]
    right = [accuracy(found, case.truth) for (_, found), case in zip(runs, cases, strict=True)]
    return sum(seconds for seconds, _ in runs), np.mean(right)


def suites(*names: str) -> list[tuple[float, float]]:
    return list(map(suite, names))


def unrelated(n: str, count: str) -> tuple[float, float]:
    """The mean time, and the share of rows matched."""
    pairs = np.random.default_rng(0).random((int(count), 2, int(n), 2))
    seconds, found = zip(*(predicted(hgmatch.HypergraphMatcher(), *pair) for pair in pairs), strict=True)
    return np.mean(seconds), np.mean(np.array(found) >= 0)


def catalogue(n: str) -> tuple[float, float, float]:
    """The time of ``fit``, and the median time and mean accuracy of fields with noise of 1% of the spacing."""
    rng = np.random.default_rng(0)
    stars = rng.uniform(0, 2 * int(n) ** 0.5, (int(n), 2))  # about 1 apart
    start, runs = time.perf_counter(), []
    matcher = hgmatch.HypergraphMatcher().fit(stars)
    fit = time.perf_counter() - start
    for truth in cKDTree(stars).query(stars[:5], 60)[1]:
        truth = rng.permutation(truth)
        seconds, found = predicted(matcher, rng.normal(stars[truth], 0.01) @ rotation(rng.uniform(0, 2 * np.pi)))
        runs.append((seconds, accuracy(found, truth)))
    return fit, np.median(runs, axis=0)[0], np.mean(runs, axis=0)[1]


JOBS = {job.__name__: job for job in (suites, unrelated, catalogue)}


@cache
def built() -> Path:
    """The first release, compiled once into a folder of the virtual environment, whose dependencies it shares."""
    folder, root = Path(sys.prefix, f"hgmatch-{COMMIT}"), Path(__file__).resolve().parents[1]
    if folder.is_dir():
        return folder
    if sys.prefix == sys.base_prefix:
        raise Unavailable("Run in a virtual environment, as `make benchmarks` does, or pass --earlier.")
    with tempfile.TemporaryDirectory() as scratch:
        archive, quiet = Path(scratch, "hgmatch.tar"), ["--quiet", "--disable-pip-version-check"]
        install = [sys.executable, "-m", "pip", "install", *quiet, "--no-deps", "--no-build-isolation"]
        try:
            subprocess.run(["git", "-C", root, "archive", "--prefix=hgmatch/", "-o", archive, COMMIT], check=True)
            subprocess.run([*install, "--target", folder, archive], check=True)
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable(f"Commit {COMMIT} could not be built from git's history; pass --earlier.") from None
    return folder


def both(job: str, *arguments: object) -> tuple[list, list]:
    """The figures of a job under this release, and under the first."""

    def figures(python: str, **environment: str) -> dict:
        command = [python, __file__, job, *map(str, arguments)]
        return json.loads(subprocess.check_output(command, env=os.environ | ONE_THREAD | environment))

    first = figures(PYTHON, PYTHONPATH="") if PYTHON else figures(sys.executable, PYTHONPATH=str(built()))
    this = figures(sys.executable)
    if first["package"] == this["package"]:
        raise Unavailable("An editable install hides the first release; pass --earlier.")
    return this["figures"], first["figures"]


if __name__ == "__main__":
    predicted(hgmatch.HypergraphMatcher(), *np.random.default_rng(1).random((2, 12, 2)))  # loads every module
    print(json.dumps({"package": hgmatch.__file__, "figures": JOBS[sys.argv[1]](*sys.argv[2:])}))
