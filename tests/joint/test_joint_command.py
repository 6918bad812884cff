"""``hgmatch join``."""

import io

import numpy as np
import pandas as pd
import pytest

from hgmatch._cli import main

SHAPE = np.random.default_rng(0).uniform(0, 100, (20, 2))
FILES = ["a.csv", "b.csv", "c.csv"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, xy in zip(FILES, [SHAPE, SHAPE[::-1] @ [[0, 2], [-2, 0]], SHAPE[5:] + 9], strict=True):
        pd.DataFrame(xy, columns=["x", "y"]).assign(name=[f"p{n}" for n in range(len(xy))]).to_csv(name, index=False)
    frames = [pd.DataFrame(SHAPE + time / 2, columns=["x", "y"]).assign(frame=time) for time in (0, 1, 2, 10, 11)]
    pd.concat(frames).sample(frac=1, random_state=0).to_csv("film.csv", index=False)


@pytest.fixture
def run(capsys):
    return lambda *arguments: (main(["join", *arguments]), *capsys.readouterr())


def test_files(run, tmp_path):
    status, out, err = run(*FILES, "--plot", "sets.png")
    table = pd.read_csv(io.StringIO(out))
    assert (status, list(table)) == (0, ["set", "row", "label", "confidence"])
    assert table["set"].tolist() == [0] * 20 + [1] * 20 + [2] * 15
    assert table["label"].tolist() == [*range(20), *range(19, -1, -1), *range(5, 20)]
    assert "55 of 55 points in 3 sets are 20 objects" in err
    assert (tmp_path / "sets.png").read_bytes().startswith(b"\x89PNG")


def test_identifiers_and_an_output_file(run):
    assert run(*FILES, "--id-column", "name", "-o", "out.csv", "--deformation", "similarity")[:2] == (0, "")
    assert pd.read_csv("out.csv")["row"].tolist()[:2] == ["p0", "p1"]


@pytest.mark.parametrize(
    ("options", "n_objects"), [(["--plot", "f.svg"], 40), (["--max-gap", "7"], 20), (["--no-sequence"], 20)]
)
def test_frames_of_one_file_keep_its_rows_and_its_gaps(run, options, n_objects):
    status, out, _ = run("film.csv", "--frame-column", "frame", *options)
    table, given = pd.read_csv(io.StringIO(out)), pd.read_csv("film.csv")
    assert (status, table["row"].tolist(), table["set"].tolist()) == (0, list(range(100)), given["frame"].tolist())
    assert table["label"].nunique() == n_objects
    assert (given["x"] - given["frame"] / 2).groupby(table["label"]).std().max() < 1e-9


def test_no_labels(run, tmp_path):
    (tmp_path / "b.csv").write_text("x,y\n1,2\n3,4\n")
    status, out, err = run("a.csv", "b.csv")
    assert (status, set(pd.read_csv(io.StringIO(out))["label"])) == (1, {-1})
    assert "no point" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv"], "two or more files"),
        ([*FILES, "--frame-column", "x"], "one file with --frame-column"),
        ([*FILES, "--max-gap", "1"], "Pass --sequence"),
        ([*FILES, "--sequence", "--max-gap", "-1"], "--max-gap must be"),
        ([*FILES, "--noise", "-1"], "--noise must be"),
        ([*FILES, "-o", "a.csv"], "will not write over"),
        (["a.csv", "missing.csv"], "missing.csv"),
        (["film.csv", "--frame-column", "time"], "time"),
    ],
)
def test_bad_input(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err
