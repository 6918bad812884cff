"""``hgmatch join``."""

import io

import numpy as np
import pandas as pd
import pytest

from hgmatch._cli import main
from hgmatch._cli.join_pictures import tree_places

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


def test_divisions_add_a_column_and_a_tree(run, tmp_path):
    frames = [SHAPE + np.random.default_rng(time).normal(0, 0.1, SHAPE.shape) for time in range(6)]
    frames[3:] = [np.vstack([xy[1:], xy[0] + 2, xy[0] - 2]) for xy in frames[3:]]
    table = pd.concat(pd.DataFrame(xy, columns=["x", "y"]).assign(frame=time) for time, xy in enumerate(frames))
    table.to_csv("cells.csv", index=False)
    status, out, err = run("cells.csv", "--frame-column", "frame", "--divisions", "--plot", "tree.svg")
    table = pd.read_csv(io.StringIO(out))
    assert (status, list(table)) == (0, ["set", "row", "label", "confidence", "parent"])
    assert table.groupby("label")["parent"].max().tolist() == [-1] * 20 + [0, 0]
    assert "1 of them divide" in err
    assert 'id="axes_2"' in (tmp_path / "tree.svg").read_text()


def test_a_mother_stands_amid_her_descendants():
    places = tree_places(np.array([-1, -1, -1, 0, 0, 3, 3, 2, 2]))
    np.testing.assert_array_equal(places, [1.5, np.nan, 4, 1, 2.5, 0.5, 1.5, 3.5, 4.5])


@pytest.mark.parametrize("name", ["all.tps", "all.npy"])
def test_the_specimens_of_one_file(run, tmp_path, name):
    sets = np.array([SHAPE, SHAPE[::-1] + 50, 2 * SHAPE])
    np.save("all.npy", sets)
    (tmp_path / "all.tps").write_text("".join("LM=20\n" + "".join(f"{x} {y}\n" for x, y in xy) for xy in sets))
    status, out, _ = run(name)
    table = pd.read_csv(io.StringIO(out))
    assert (status, table["set"].tolist(), table["row"].tolist()) == (0, sorted([0, 1, 2] * 20), [*range(20)] * 3)
    assert table["label"].tolist() == [*range(20), *range(19, -1, -1), *range(20)]


@pytest.mark.parametrize("first", range(3))
def test_the_order_of_the_files_does_not_matter(run, first):
    """One file names no axes, and another has y before x."""
    np.savetxt("a.csv", SHAPE, delimiter=",")
    pd.DataFrame(SHAPE, columns=["x", "y"]).to_csv("b.csv", index=False)
    pd.DataFrame(SHAPE[:, ::-1], columns=["y", "x"]).to_csv("c.csv", index=False)
    out = run(*FILES[first:], *FILES[:first])[1]
    assert pd.read_csv(io.StringIO(out))["label"].tolist() == [*range(20)] * 3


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
        ([*FILES, "--divisions"], "--divisions applies to frames in order"),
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
