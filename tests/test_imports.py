"""The stages depend on each other in one direction, and the plain functions are light."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hgmatch

PACKAGE = Path(hgmatch.__file__).parent
# Each may import only those before it.
ORDER = "_core _support _models _inputs _candidates _tensor _solvers _refine _proposals _inference _search".split()  # noqa: SIM905


def imported_by(path):
    """The names directly under hgmatch that a module imports, at its top or later."""
    home = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = resolve_name("." * node.level + (node.module or ""), home) + "." if hasattr(node, "level") else ""
            names = ((start + alias.name).split(".") for alias in node.names)
            yield from (parts[1] for parts in names if parts[0] == "hgmatch" and len(parts) > 1)


@pytest.mark.parametrize("stage", ORDER)
def test_imports_point_one_way(stage):
    modules, allowed = list((PACKAGE / stage).rglob("*.py")), ORDER[: ORDER.index(stage) + 1]
    assert modules
    assert not [(path.name, name) for path in modules for name in imported_by(path) if name not in allowed]


def test_the_driver_imports_the_stages():
    assert {"_inputs", "_search", "_inference"} <= set(imported_by(PACKAGE / "_driver.py"))


def test_match_imports_neither_scikit_learn_nor_joblib():
    program = """
import sys, numpy, hgmatch
points = numpy.random.default_rng(0).random((400, 2))
assert len(hgmatch.match(points, 2 * points).pairs) == 400
assert hgmatch.match(hgmatch.Points(points[:30]), points[30:60]).reason
print(sorted({"sklearn", "joblib"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
