"""Clocks and memory gauges for the speed benchmarks, and the rows of their tables."""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from common import parse_parts, print_row, print_table, run_parts

HEADER = "Work", "hgmatch", "Beside", "Result", "Target", "Met"
Rows = Iterator[tuple[str, ...]]


def timed(work: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*args)
    return time.perf_counter() - start, result


def best_times(*works: Callable[[], Any], repeats: int) -> list[float]:
    """The least time of each, taken in turns so that a slow spell of the machine falls on all alike."""
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def with_peak_memory(work: Callable[..., Any], *args: Any) -> tuple[Any, int]:
    """The result of a call in a new process, and that whole process's peak of resident bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call_and_measure, work, *args).result()


def _call_and_measure(work: Callable[..., Any], *args: Any) -> tuple[Any, int]:
    result = work(*args)
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return result, 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def print_chosen_rows(
    description: str, rows: Mapping[str, Callable[[], Rows]], arguments: argparse.Namespace | None = None
) -> None:
    """Measure the rows that the command line names, with BLAS on one thread. Exit with 1 if a target is missed."""
    arguments = arguments or parse_parts(description, rows)
    shown, missed = slice(-2 if arguments.plain else None), []

    def print_rows(name: str) -> None:
        for row in rows[name]():
            print_row(row[shown])
            missed.extend([name] * (row[-1] == verdict(False)))

    print_table(HEADER[shown], ())
    with threadpool_limits(1, "blas"):
        run_parts(arguments.parts, print_rows)
    if missed and not arguments.plain:
        raise SystemExit(f"Missed: {', '.join(dict.fromkeys(missed))}.")
