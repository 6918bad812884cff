"""Time `read_points` beside ``numpy.loadtxt`` on a million plain rows.

python benchmarks/reading.py
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from common import print_table
from hgmatch.io import read_points
from timing import best_times, duration

N_ROWS = 1_000_000
REPEATS = 7
FILES = {  # the header, the delimiter and the format of a number
    "CSV, 2-D, 3 decimals": ("x,y", ",", "%.3f"),
    "CSV, 2-D, whole numbers": ("x,y", ",", "%d"),
    "Tabs, 3-D, 6 decimals": ("x\ty\tz", "\t", "%.6f"),
    "`numpy.savetxt`, 2-D, no header": ("", " ", "%.18e"),
    "Spaces, 3-D, 3 decimals, no header": ("", " ", "%.3f"),
}


def rows(path: Path) -> Iterator[tuple[str, ...]]:
    for name, (header, delimiter, number) in FILES.items():
        points = np.random.default_rng(0).uniform(0, 4000, (N_ROWS, 3 if "3-D" in name else 2))
        np.savetxt(path, points, number, delimiter, header=header, comments="")
        ours = partial(read_points, path)
        theirs = partial(np.loadtxt, path, delimiter=delimiter.strip(" ") or None, skiprows=int(bool(header)))
        if not np.array_equal(ours(), theirs()):
            raise SystemExit(f"{name}: the two readers disagree.")
        times = best_times(ours, theirs, repeats=REPEATS)
        yield name, *map(duration, times), f"{times[0] / times[1]:.2f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(("A million rows", "`read_points`", "`numpy.loadtxt`", "Ratio"), rows(Path(folder, "points")))
