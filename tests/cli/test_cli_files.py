"""What the command makes of two files together, and of what the user knows."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hgmatch
from hgmatch._cli import images, main, reading
from hgmatch._cli.arguments import PARAMETERS, in_options
from hgmatch._inference import reasons
from hgmatch._inputs.sky import Plane
from hgmatch._models import MODELS

RNG = np.random.default_rng(0)
XYZ = RNG.uniform(0, 100, (16, 3))
X, Y, Z = XYZ.T
ZERO = np.zeros(16)
SAME = [(row, row) for row in range(16)]


def save(path, header, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    Path(path).write_text("\n".join([header] * bool(header) + rows) + "\n")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("a.csv", "x,y", X, Y)
    save("b.csv", "x,y", X + 5, Y + 7)


@pytest.fixture
def match(capsys):
    """The JSON, with the pairs, the exit status and standard error added."""

    def match(*options):
        status = main(["match", "a.csv", "b.csv", "--json", *options])
        out, err = capsys.readouterr()
        result = json.loads(out) if out else {"matches": []}
        return result | {"pairs": [(m["source"], m["target"]) for m in result["matches"]], "status": status, "err": err}

    return match


@pytest.fixture
def given(monkeypatch):
    """What the matcher was last given."""
    seen, original = {}, hgmatch.HypergraphMatcher.match

    def spy(matcher, source, *, known=None):
        seen.update(matcher.get_params(), source=source, known=known)
        return original(matcher, source, known=known)

    monkeypatch.setattr(hgmatch.HypergraphMatcher, "match", spy)
    return seen


@pytest.mark.parametrize(
    ("header", "columns", "linear"),
    [
        ("axis-0,axis-1", (Y, X), [[0, 1], [1, 0]]),
        ("centroid-0,centroid-1", (Y, X), [[0, 1], [1, 0]]),
        ("axis-0,axis-1,axis-2", (ZERO + 3, Y, X), [[0, 1], [1, 0]]),
        ("row,col", (Y, X), [[0, 1], [1, 0]]),
        ("Northing (m),Easting (m)", (Y, X), [[0, 1], [1, 0]]),
        ("lat,lon", (Y, X), [[0, 1], [1, 0]]),
        ("east,north", (X, Y), np.eye(2)),
        ("POSITION_X,POSITION_Y,POSITION_Z", (X, Y, ZERO), np.eye(2)),
        ("", (X, Y, ZERO), np.eye(2)),
    ],
)
def test_axes_are_lined_up_and_the_matrix_keeps_the_files_order(match, header, columns, linear):
    save("a.csv", header, *columns)
    result = match("--deformation", "rigid")
    assert result["pairs"] == SAME
    assert_allclose(np.array(result["matrix"])[:2], np.c_[linear, [5, 7]], atol=1e-2)
    assert f"Columns: {', '.join(result['source_columns'])}" in result["err"]
    assert "warning" not in result["err"]


def test_the_target_s_order_holds_too_and_initial_is_in_the_files_order(match, given):
    save("a.csv", "x,y,z", X, Y, Z)
    save("b.csv", "axis-0,axis-1,axis-2", Z + 1, Y + 2, X + 3)
    matrix = [[0, 0, 1, 1], [0, 1, 0, 2], [1, 0, 0, 3], [0, 0, 0, 1]]
    np.savetxt("m.txt", matrix)
    result = match("--deformation", "rigid", "--initial", "m.txt", "--max-shift", "1")
    assert result["pairs"] == SAME
    assert_allclose(result["matrix"], matrix, atol=1e-2)
    assert_allclose(given["initial"][:3], np.c_[np.eye(3), [1, 2, 3]])


def test_columns_turn_inference_off(match):
    save("a.csv", "row,col", Y, X)
    assert match("--columns", "0,1", "--deformation", "rigid")["status"] == 1
    save("a.csv", "x,y,z", X, Y, ZERO)
    assert "a.csv has 3 coordinates" in match("--columns", "x,y,z", "--columns", "x,y")["err"]


def test_files_whose_names_mislead_still_match(match):
    save("a.csv", "axis-0,axis-1", X, Y)
    result = match("--deformation", "rigid")
    assert result["pairs"] == SAME
    assert "not as their names say" in result["err"]
    assert match("--deformation", "rigid", "--min-confidence", "0")["pairs"] == SAME
    assert_allclose(result["matrix"], [[1, 0, 5], [0, 1, 7], [0, 0, 1]], atol=1e-2)


def test_slicer_s_ras_is_turned_into_lps(match):
    for path, system, points in ("a.csv", "RAS", XYZ * [-1, -1, 1]), ("b.csv", "LPS", XYZ):
        controls = [{"position": point} for point in points.tolist()]
        Path(path).write_text(json.dumps({"markups": [{"coordinateSystem": system, "controlPoints": controls}]}))
    result = match("--deformation", "rigid", "--max-rotation", "10")
    assert result["pairs"] == SAME
    assert "warning" not in result["err"]
    assert_allclose(result["matrix"], np.diag([-1, -1, 1, 1]), atol=1e-2)


def test_sky(match):
    ra, dec = Plane(0.0, 70.0).lift((XYZ[:, :2] - 50) / 50).T
    save("b.csv", "Vmag,DEJ2000,RAJ2000", Z, dec, ra)
    result = match("--sky", "target", "--deformation", "similarity", "--plot", "m.png")
    assert (result["pairs"], result["matrix"]) == (SAME, None)
    assert max(m["residual"] for m in result["matches"]) < 1e-3
    assert "against RAJ2000, DEJ2000 (on the sky; brightness from Vmag)" in result["err"]
    assert "b.csv: DEJ2000 and RAJ2000 were used as a plane, which distorts the sky. Pass --sky" in match()["err"]
    assert "a.csv, line 1: none of 'x', 'y' is named as right ascension" in match("--sky", "both")["err"]


def test_brightness_is_found_named_or_turned_off(match, given):
    save("a.csv", "x,y,flux,peak", X, Y, Z, 2 * Z)
    save("b.csv", "x,y,V", X, Y, Z)
    assert "x, y (brightness from flux) against x, y." in match()["err"]
    assert_allclose(given["source"].brightness, Z)
    result = match("--brightness-column", "peak", "--magnitude-column", "V")
    assert "(brightness from peak) against x, y (brightness from V)" in result["err"]
    match("--magnitude-column", "peak")
    assert_allclose(given["source"].brightness, -2 * Z)
    assert "brightness" not in match("--brightness-column", "")["err"]


def test_labels_and_features_are_no_coordinates(match, given):
    for path in "a.csv", "b.csv":
        save(path, "", X, Y, Z, ["1.0", "", "Na", "2"] * 4)
    assert match("--feature-columns", "2", "--label-column", "3")["pairs"] == SAME
    assert given["source"].labels.tolist() == ["1", None, "Na", "2"] * 4
    assert_allclose(given["source"].features, Z[:, None])


@pytest.mark.parametrize(
    "text",
    [
        "1 0 5\n0 1 7\n0 0 1\n",
        "# from OpenCV\n1,0,5\n0,1,7\n",
        "[[1., 0., 5.],\n [0., 1., 7.],\n [0., 0., 1.]]",
        "[1 0 5; 0 1 7; 0 0 1]",
        "1,0;0;5,0\n0;1;7\n0;0;1\n",
        '{"matrix": [[1, 0, 5], [0, 1, 7], [0, 0, 1]]}',
    ],
)
def test_initial_as_people_write_it(match, given, text):
    Path("m").write_text(text)
    assert match("--initial", "m")["pairs"] == SAME
    assert given["initial"].tolist() == [[1, 0, 5], [0, 1, 7], [0, 0, 1]]


@pytest.mark.parametrize(
    "text", ["0,0\n1,1\n", "a;b\n0;0\n1;1", "0.0e0 0.0e0\n1.0 1.0\n", "source,target,confidence\n0,0,1.0\n1,1,0.9\n"]
)
def test_known_as_people_write_it(match, given, text):
    Path("k").write_text(text)
    assert match("--known", "k")["pairs"] == SAME
    assert given["known"].tolist() == [[0, 0], [1, 1]]


def test_known_names_points_as_the_output_does(match, given):
    save("a.csv", "id,x,y", range(1, 17), X, Y)
    save("b.csv", "id,x,y", [f"=s{row}" for row in range(16)], X, Y)
    Path("k").write_text("1,=s0\n3,'=s2\n")
    assert match("--known", "k", "--id-column", "id")["status"] == 0
    assert given["known"].tolist() == [[0, 0], [2, 2]]


@pytest.mark.parametrize(("text", "value"), [("2", 2), ("auto", "auto"), ("none", None), ("ALL", None)])
def test_max_parts(match, given, text, value):
    assert match("--max-parts", text, "--noise", "0.5")["pairs"] == SAME
    assert (given["max_parts"], given["noise"]) == (value, 0.5)


@pytest.mark.parametrize(
    "options", ["--max-shift 3", "--initial m --max-shift 1", "--known k", "--label-column corner --noise 0.1"]
)
def test_knowledge_settles_a_grid(match, options):
    x, y = 10.0 * np.indices((4, 4)).reshape(2, -1)
    corner = ["a", "b", *"c" * 14]
    save("a.csv", "x,y,corner", x, y, corner)
    save("b.csv", "x,y,corner", x + 1, y + 2, corner)
    Path("m").write_text("1 0 1\n0 1 2\n")
    Path("k").write_text("0,0\n1,1\n")
    assert match("--deformation", "rigid")["status"] == 1
    assert match("--deformation", "rigid", *options.split())["pairs"] == SAME


def test_json_has_parts_and_residuals(match):
    x, y = np.random.default_rng(1).uniform(0, 100, (2, 70))
    is_torn = x > np.sort(x)[39]
    save("a.csv", "x,y", x, y)
    save("b.csv", "x,y", x + 60 * is_torn, y + 35 * is_torn)
    result = match("--deformation", "rigid", "--max-parts", "all", "--plot", "m.png")
    assert [m["part"] for m in result["matches"]] == is_torn.tolist()
    assert max(m["residual"] for m in result["matches"]) < 0.1
    assert_allclose(np.array(result["matrices"])[:, :2, 2], [[0, 0], [60, 35]], atol=0.1)
    assert (result["matrix"], result["reason"]) == (result["matrices"][0], None)
    assert "in 2 parts" in result["err"]


def test_the_reason_names_options(match):
    save("b.csv", "x,y", -X, Y)
    result = match("--deformation", "rigid")
    assert "pass --allow-reflection" in result["reason"]
    assert result["err"].endswith(f" {result['reason']}\n")
    for name, reason in vars(reasons).items():
        if name.isupper() and isinstance(reason, str):
            assert not re.search(r"[_=]|(?<!-)\b(initial|deformation|known(?! pairs))", in_options(reason))


def test_images_get_the_parameters(match, monkeypatch):
    from PIL import Image

    seen = {}
    monkeypatch.setattr(images, "match", lambda *_, **given: seen.update(given) or (np.empty((0, 2), int), np.empty(0)))
    for path in "a.csv", "b.csv":
        Image.fromarray(RNG.integers(256, size=(12, 12), dtype=np.uint8)).resize((64, 64)).save(path, "png")
    Path("m").write_text("1 0 5\n0 1 7\n")
    options = "--deformation affine --no-one-to-one --max-parts 1 --max-shift 4 --initial m --max-keypoints 3"
    assert match(*options.split())["n_source"] == 3
    assert seen.pop("initial").tolist() == [[1, 0, 5], [0, 1, 7], [0, 0, 1]]
    assert seen == {"deformation": "affine", "one_to_one": False, "max_parts": 1, "max_shift": 4, "verbose": False}
    assert "--sky applies to files of points" in match("--sky", "both")["err"]


def test_descriptors_follow_the_coordinates(match):
    descriptors = np.random.default_rng(2).random((8, 16))
    save("a.csv", "", X, Y, *descriptors)
    save("b.csv", "", X + 5, Y + 7, *descriptors)
    result = match("--columns", "0-9", "--n-coords", "2", "--plot", "m.png")
    assert (result["pairs"], result["source_columns"]) == (SAME, ["0", "1"])


def test_every_model_is_offered():
    assert set(PARAMETERS["deformation"][0]) == {*MODELS, "epipolar"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 0\n0 1\n", "--initial f", "f: --initial needs a 3 x 3 matrix"),
        ("1 0 0\n0 x 0\n", "--initial f", "f, line 2: 'x' is not a finite number"),
        ("1 1 0\n1 1 0\n", "--initial f", "--initial is singular"),
        ("1 0 0 0\n0 1 0 0\n0 0 1 0\n", "--initial f", "f: 2-D points need a 3 x 3 matrix, not 4 x 4"),
        ('{"matrix": null}', "--initial f", 'f: it has no "matrix"'),
        ("0,0\n1,16\n", "--known f", "f, line 2: '16' is not a row of b.csv, whose rows are 0 to 15"),
        ("0,0,1\n", "--known f", "f, line 1: the row has 3 cell(s)"),
        ("0,x\n", "--known f", "f, line 1: 'x' is not a row of b.csv"),
        ("", "--max-parts 0", "--max-parts must be"),
        ("", "--max-parts some", "--max-parts: needs a number, auto or all"),
        ("", "--max-shift -1", "--max-shift must be"),
        ("", "--label-column kind", "a.csv: no column is named 'kind'"),
        ("", "--magnitude-column V", "a.csv: there is no column 'V' for --magnitude-column"),
        ("", "--sky both --n-coords 2", "--sky cannot be combined"),
        ("", "--max-keypoints 5", "--max-keypoints applies to images"),
        ("", "--initial - --known -", "standard input can be read once"),
    ],
)
def test_bad_knowledge_is_one_line(match, text, options, message):
    Path("f").write_text(text)
    result = match(*options.split())
    assert (result["status"], result["err"].count("\n")) == (2, 1)
    assert message in result["err"]


@pytest.mark.parametrize(
    ("reason", "shown"),
    [
        ("Try allow_reflection=True.", "Try --allow-reflection."),
        ('Try deformation="similarity" or max_parts=None.', "Try --deformation similarity or --max-parts all."),
        (
            "Raise max_rotation or max_shift=2.5, or refine=False",
            "Raise --max-rotation or --max-shift 2.5, or --no-refine",
        ),
        ("Give initial or known.", "Give --initial or --known."),
        ("The known pairs fit no map: the noise is known to be low", None),
    ],
)
def test_parameters_become_options(reason, shown):
    assert in_options(reason) == (shown or reason)


def test_a_further_column_comes_with_the_points(monkeypatch, recwarn):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"frame,x,y,flux\n0,1,2,9\n1,3,4,8\n1,5,6,7\n")))
    film = reading.read_input("-", {}, extra=["frame"])
    assert (film.extra, len(recwarn)) == ([["0", "1", "1"]], 0)
    second = film.points(rows=[1, 2])
    assert (second.coordinates.tolist(), second.brightness.tolist()) == ([[3, 4], [5, 6]], [8, 7])
