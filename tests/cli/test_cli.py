import csv
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hgmatch
from hgmatch._cli import main, terminal
from hgmatch._cli.arguments import PARAMETERS, option
from properties import seeded

RNG = np.random.default_rng(0)
SOURCE = RNG.uniform(0, 100, (20, 2))
TARGET = SOURCE[::-1] @ [[0, 2], [-2, 0]] + [5, 7]
PAIRS = [[str(row), str(19 - row)] for row in range(20)]
MATCH = ["match", "a.csv", "b.csv"]


def save(path, points, header="x,y"):
    np.savetxt(path, points, delimiter=",", header=header, comments="")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("a.csv", SOURCE)
    save("b.csv", TARGET)


@pytest.fixture
def run(capsys):
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_csv_and_summary(run):
    status, out, err = run(*MATCH)
    header, *body = rows(out)
    assert (status, header) == (0, ["source", "target", "confidence"])
    assert [row[:2] for row in body] == PAIRS
    assert_allclose([float(row[2]) for row in body], hgmatch.match(SOURCE, TARGET).confidence, atol=1e-4)
    assert err.startswith("hgmatch: 20 matches between 20 and 20 points in 2-D")
    assert err.count("\n") == 1


def test_json_has_the_matrix(run):
    result = json.loads(run(*MATCH, "--json", "--deformation", "similarity")[1])
    assert [(match["source"], match["target"]) for match in result["matches"]] == [(i, 19 - i) for i in range(20)]
    assert_allclose(result["matrix"], [[0, -2, 5], [2, 0, 7], [0, 0, 1]], atol=1e-2)
    assert json.loads(run(*MATCH, "--json", "--paper")[1])["matrix"] is None


def test_no_matches(run):
    save("b.csv", np.random.default_rng(1).uniform(0, 100, (20, 2)))
    status, out, err = run(*MATCH, "--deformation", "rigid")
    assert (status, out) == (1, "source,target,confidence\n")
    assert err.startswith("hgmatch: no matches")


def test_every_parameter_has_an_option_that_states_its_default():
    defaults = hgmatch.HypergraphMatcher().get_params()
    assert PARAMETERS.keys() == defaults.keys()
    for name, (kind, meaning) in PARAMETERS.items():
        if kind is not bool and defaults[name] is not None and "default" in meaning:
            stated = meaning.split("default: ")[1].rstrip(")")
            assert type(defaults[name])(stated) == defaults[name]


def test_columns_for_each_file(run):
    save("a.csv", np.c_[np.arange(20), SOURCE], header="")
    save("b.csv", np.c_[TARGET[:, ::-1], np.ones(20)], header="v,u,w")
    assert [row[:2] for row in rows(run(*MATCH, "--columns", "1-2", "--columns", "u,v")[1])[1:]] == PAIRS


def test_identifiers_pass_through_but_never_as_formulas(run):
    plain, formulas = ["007", "1e5", "-5", "Véga", 'a,"b"', "a\rb", "a;b"], ["=1+1", "+A1", "-2+3", "@SUM(A1)"]
    ids = plain + formulas + list("ABCDEFGHI")
    for path, points in ("a.csv", SOURCE), ("b.csv", TARGET):
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([["id", "x", "y"], *zip(ids, *points.T, strict=True)])
    written = plain + [f"'{name}" for name in formulas] + list("ABCDEFGHI")
    body = rows(run(*MATCH, "--id-column", "id")[1])[1:]
    assert [(row[0], row[1]) for row in body] == list(zip(written, written[::-1], strict=True))
    assert [match["source"] for match in json.loads(run(*MATCH, "--id-column", "0", "--json")[1])["matches"]] == ids


def test_output_replaces_a_file_whole_or_not_at_all(run, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        assert run(*MATCH, "-o", "out.csv") == (2, "", "hgmatch: error: out.csv: No space left on device.\n")
    assert Path("out.csv").read_text() == "old"
    assert run(*MATCH, "-o", "out.csv")[:2] == (0, "")
    assert Path("out.csv").read_text() == run(*MATCH)[1]
    assert sorted(os.listdir()) == ["a.csv", "b.csv", "out.csv"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_output_keeps_links_and_modes(run):
    Path("real.csv").touch(mode=0o600)
    os.symlink("real.csv", "link.csv")
    run(*MATCH, "-o", "link.csv")
    assert Path("link.csv").is_symlink()
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600
    assert len(rows(Path("real.csv").read_text())) == 21


@pytest.mark.parametrize(("path", "start", "width"), [("m.png", b"\x89PNG", 2), ("m.PDF", b"%PDF", 3)])
def test_plot(run, path, start, width):
    pytest.importorskip("matplotlib")
    np.save("c.npy", np.random.default_rng(0).random((15, width)))
    assert run("match", "c.npy", "c.npy", "--plot", path)[0] == 0
    assert Path(path).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y\n1,2\n3,oops\n", [], "b.csv, line 3: column 'y' has 'oops'"),
        ("x,y\n1,2\n", [], "b.csv: it has 1 point(s)"),
        ("x,y,z\n1,2,3\n4,5,7\n9,1,1\n", [], "a.csv has 2 coordinates, but b.csv has 3"),
        ("u,v,flux\n1,2,3\n", [], "--columns"),
        ("GIF89a", [], "b.csv is an image, but a.csv is not"),
        (None, ["--columns", "x"], "--columns: needs two or more"),
        (None, ["--columns", "x,y"] * 3, "not 3 times"),
        (None, ["--min-confidence", "2"], "--min-confidence must be"),
        (None, ["--s", "many"], "--s: invalid int"),
        (None, ["--bogus\n\x1b[2J"], "unrecognized arguments: --bogus \\x1b[2J"),
        (None, ["-o", "a.csv"], "will not write over it"),
        (None, ["-o", "nowhere/out.csv"], "nowhere/out.csv: No such file"),
        (None, ["-o", "."], ".: Is a directory"),
    ],
)
def test_bad_input_is_one_line(run, content, options, message):
    if content:
        Path("b.csv").write_text(content)
    status, out, err = run(*MATCH, *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_missing_file_and_extra(run, monkeypatch):
    assert run("match", "a.csv", "c.csv") == (2, "", "hgmatch: error: c.csv: No such file or directory.\n")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "skimage", None)
    for arguments, extras in ([*MATCH, "--plot", "m.png"], "plot"), (["demo"], "plot,images"):
        status, _, err = run(*arguments)
        assert status == 2
        assert err.endswith(f'pip install ".[{extras}]"\n')


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 2), (ZeroDivisionError, 3)])
def test_other_failures_do_not_read_as_no_matches(run, monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(hgmatch.HypergraphMatcher, "fit", fail)
    assert run(*MATCH)[0] == status


@pytest.mark.parametrize("is_terminal", [False, True])
def test_long_steps_show_on_a_terminal_only(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0)
    with terminal.status("reading"):
        time.sleep(0.2)
    assert capsys.readouterr().err == is_terminal * f"hgmatch: reading...\r{'':19}\r"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hgmatch", "match", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--id-column" in done.stdout
    assert "argparse" in done.stderr
    assert "numpy" not in done.stderr


def test_a_reader_that_leaves_early_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "hgmatch", *MATCH], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


CELLS = ["0", "1", "2.5", "-7", "31", "4,5", "1e300", "-1e-300", "nan", "", "x", '"', "#", "=A1"]
TABLES = st.lists(st.lists(st.sampled_from(CELLS[:8]) | st.sampled_from(CELLS), min_size=2, max_size=2), max_size=6)
OPTIONS = [*map(option, PARAMETERS), "--columns", "--id-column", "--decimal", "--encoding", "--json", "--paper"]
VALUES = ["0", "2", "-1", "nan", "1e999", "0,1", "x,y", ",", "", "rigid", "utf-16", "9" * 30]


@settings(seeded, max_examples=80)
@given(
    content=st.none() | st.binary() | TABLES.map(lambda table: "\n".join(map(";".join, table)).encode()),
    options=st.just(()) | st.tuples(st.sampled_from(OPTIONS), st.sampled_from(VALUES)),
)
def test_malformed_input_never_gives_a_traceback(run, content, options):
    Path("c.csv").write_bytes(Path("a.csv").read_bytes() if content is None else content)
    status, out, err = run("match", "c.csv", "b.csv", *options)
    assert status in (0, 1, 2), err
    if status == 2:
        assert (out, err.count("\n")) == ("", 1)
    else:
        assert (len(rows(out)) > 1) == (status == 0)
