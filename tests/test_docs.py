"""Every example runs: those in the docstrings, and the python blocks of the README and the manual."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hgmatch

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("doc/*.md"))] if BLOCK.search(page.read_text("utf-8"))]


def docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(hgmatch.__path__, "hgmatch.")]
    given = {"np": np, "hgmatch": hgmatch} | {name: getattr(hgmatch, name) for name in hgmatch.__all__}
    for name in ["hgmatch", *(name for name in names if not name.endswith("__main__"))]:
        module = importlib.import_module(name)
        found = doctest.DocTestFinder().find(module, globs=given | vars(module))
        yield from (test for test in found if test.examples)


@pytest.fixture(autouse=True)
def empty_folder_and_no_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("example", list(docstring_examples()), ids=lambda test: test.name)
def test_docstring(example):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0


def test_the_readme_links_to_files_that_exist():
    """Sphinx checks the links of the manual, but does not read the README."""
    links = re.findall(r"\]\((doc/[^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).is_file()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = text.count("\n", 0, block.start(1))  # so that a traceback points into the page
        exec(compile("\n" * lines_before + block[1], str(page), "exec"), namespace)
