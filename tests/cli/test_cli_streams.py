"""Standard input, output and error, as a shell connects them."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hgmatch
from hgmatch._cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="devices and a shell")
MATCH = ["match", "a.csv", "a.csv"]
POINTS = np.random.default_rng(0).uniform(0, 100, (15, 2))


@pytest.fixture(scope="module")
def matches():
    """The whole output. The last digits of a confidence depend on the calibration, so they are the library's."""
    confidence = hgmatch.match(POINTS, POINTS).confidence.round(4).tolist()
    assert min(confidence) > 0.999
    return "source,target,confidence\n" + "".join(f"{row},{row},{confidence[row]}\n" for row in range(15))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", POINTS)


def shell(arguments):
    return subprocess.run(f'"{sys.executable}" -m hgmatch {arguments}', shell=True, capture_output=True, text=True)


def test_a_log_is_added_to_and_a_closed_stderr_changes_nothing(matches):
    Path("log").write_text("before\n")
    assert shell("match - a.csv -o /dev/stdout < a.csv >> log 2>&-").returncode == 0
    assert Path("log").read_text() == "before\n" + matches


def test_an_open_file_is_a_stream_by_any_name(matches):
    with open("log", "w") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        print("before", file=log, flush=True)
        assert main([*MATCH, "-o", "link"]) == 0
        print("after", file=log)
    assert Path("log").read_text() == f"before\n{matches}after\n"


def test_a_dash_is_standard_input_and_output(capsys, monkeypatch, matches):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("a.csv").read_bytes())))
    assert main(["match", "a.csv", "-", "-o", "-"]) == 0
    assert (capsys.readouterr().out, os.listdir()) == (matches, ["a.csv"])
    assert main(["match", "a.csv", "-"]) == 2
    assert "standard input: there are no points" in capsys.readouterr().err


def test_a_picture_goes_to_standard_output_only_alone(capsysbinary):
    assert main([*MATCH, "--plot", "-"]) == 2
    assert main([*MATCH, "--plot", "-", "-o", "out.csv"]) == 0
    assert capsysbinary.readouterr().out.startswith(b"\x89PNG")


@pytest.mark.parametrize(("arguments", "status"), [([*MATCH, "--verbose"], 0), (["match", "a.csv", "missing"], 2)])
def test_a_stderr_that_nobody_reads_keeps_the_status(capsys, monkeypatch, matches, arguments, status):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as broken:
        for stream in broken, None:
            monkeypatch.setattr(sys, "stderr", stream)
            assert main(arguments) == status
            assert capsys.readouterr().out == (matches if status == 0 else "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="a device of Linux")
def test_full_devices_keep_the_status_to_the_end():
    assert shell("match 2>/dev/full").returncode == 2
    done = shell("match a.csv a.csv >/dev/full")
    assert (done.returncode, done.stderr) == (2, "hgmatch: error: standard output: No space left on device.\n")


def test_a_closed_stdout_is_bad_input(capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        assert (main(MATCH), main([*MATCH, "-o", "out.csv"])) == (2, 0)
    assert "standard output: Bad file descriptor" in capsys.readouterr().err
