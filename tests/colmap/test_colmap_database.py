"""Small reconstructions through pycolmap."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

pycolmap = pytest.importorskip("pycolmap")

import hgmatch  # noqa: E402
from hgmatch._cli import main  # noqa: E402
from hgmatch.colmap import _matching, match_exhaustive, match_image_pairs  # noqa: E402
from keypoints_poses import View  # noqa: E402
from reconstructions import reconstruct, write_database  # noqa: E402

K = np.array([[700.0, 0, 400], [0, 700, 300], [0, 0, 1]])


def tower(angles, repeats=False, relief=0.25):
    """Views of a rough cylinder from these azimuths. If it ``repeats``, a sector of it recurs on the far side."""
    rng = np.random.default_rng(0)
    azimuth, height = rng.uniform(0, 360, 700), rng.uniform(-1.2, 1.2, 700)
    radius = 2 + relief * np.sin(np.radians(6 * azimuth)) * np.cos(3 * height)
    descriptors = rng.integers(0, 90, (700, 128))
    if repeats:
        outside = (azimuth + 25 - 180) % 360 >= 50
        sector = np.flatnonzero((azimuth + 25) % 360 < 50)
        rows = np.r_[np.flatnonzero(outside), sector]
        azimuth = np.r_[azimuth[outside], azimuth[sector] + 180]
        height, radius, descriptors = height[rows], radius[rows], descriptors[rows]
    points = np.c_[radius * np.sin(np.radians(azimuth)), height, -radius * np.cos(np.radians(azimuth))]
    views = []
    for angle in angles:
        R, t = Rotation.from_euler("y", angle, degrees=True).as_matrix(), np.array([0, 0, 6.0])
        seen = np.flatnonzero(np.abs((azimuth - angle + 180) % 360 - 180) < 52)
        pixels = (points[seen] @ R.T + t) @ K.T
        xy = rng.normal(pixels[:, :2] / pixels[:, 2:], 0.3)
        noisy = (descriptors[seen] + rng.integers(0, 20, (len(seen), 128))).astype(np.uint8)
        views.append(View(np.c_[xy, np.full(len(xy), 4), np.zeros(len(xy))], noisy, np.array([600, 800]), K, R, t))
    return views


def contents(path):
    """The matches, and the inliers, of each pair of image identifiers that has an entry."""
    with pycolmap.Database.open(path) as database:
        pairs = list(combinations(range(1, database.num_images() + 1), 2))
        matches = {pair: database.read_matches(*pair).tolist() for pair in pairs if database.exists_matches(*pair)}
        verified = (pair for pair in pairs if database.exists_two_view_geometry(*pair))
        return matches, {pair: database.read_two_view_geometry(*pair).inlier_matches.tolist() for pair in verified}


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@contextmanager
def locked(path):
    """Another process is in the middle of writing to the database."""
    hold = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.execute('BEGIN IMMEDIATE'); input('\\n')"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            yield
        finally:
            holder.communicate(b"\n")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Five views, their database before matching and after, and the summary."""
    pycolmap.logging.minloglevel = 2
    folder, views = tmp_path_factory.mktemp("colmap"), tower([0, 18, 36, 54, 72])
    write_database(folder / "blank.db", views)
    shutil.copy(folder / "blank.db", folder / "matched.db")
    return views, folder / "blank.db", folder / "matched.db", match_exhaustive(folder / "matched.db")


@pytest.fixture
def path(solved, tmp_path):
    return shutil.copy(solved[1], tmp_path / "database.db")


def test_the_mapper_recovers_all_cameras(solved):
    views, _, matched, summary = solved
    errors, n_points = reconstruct(matched, views)
    assert errors.max() < 1
    assert n_points == 197  # all that three views or more show; the mapper leaves out shorter tracks
    assert summary == (10, 0, sum(map(bool, contents(matched)[1].values())), 0)


@pytest.mark.parametrize("focal_guess", [None, 1.3])
def test_a_repeated_facade_is_dropped(tmp_path, focal_guess):
    write_database(path := tmp_path / "database.db", tower(range(0, 181, 30), repeats=True), focal_guess)
    chain = [(str(i), str(i + 1)) for i in range(6)]
    summary = match_image_pairs(path, [*chain, ("0", "2"), ("6", "0"), ("0", "5")])
    matches, inliers = contents(path)
    assert min(len(matches[1, 7]), len(matches[1, 6])) > 50
    assert {pair for pair, own in inliers.items() if not own} == {(1, 7), (1, 6)}
    assert (summary.n_verified, summary.n_dropped) == (7, 2)


def test_an_interrupted_run_resumes_to_the_same_database(solved, path, monkeypatch):
    original, calls = _matching.match_and_verify, []

    def interrupted(*arguments):
        calls.append(arguments[2] is None)
        if len(calls) == 9:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(_matching, "match_and_verify", interrupted)
    with pytest.raises(KeyboardInterrupt):
        match_exhaustive(path)
    matches, inliers = contents(path)
    assert len(matches) == 8
    assert not any(inliers.values())  # none has been checked against the others yet
    match_exhaustive(path)
    assert calls[9 : 19 - len(inliers)] == [False] * (8 - len(inliers)) + [True] * 2
    assert contents(path) == contents(solved[2])


def test_what_is_there_stays(solved, path):
    with pycolmap.Database.open(path) as database:
        imported = sorted(contents(solved[2])[0][2, 3])[::3]
        database.write_matches(2, 3, imported)
        database.write_matches(1, 2, [[0, 0]])
        database.write_two_view_geometry(1, 2, pycolmap.TwoViewGeometry(inlier_matches=[[0, 0]]))
    assert match_exhaustive(path).n_skipped == 1
    matches, inliers = before = contents(path)
    assert matches[1, 2] == inliers[1, 2] == [[0, 0]]
    assert matches[2, 3] == imported
    assert 15 < len(inliers[2, 3]) <= len(imported)
    assert match_exhaustive(path).n_skipped == 10
    assert contents(path) == before


def test_workers_give_the_same_database(solved, path):
    match_exhaustive(path, n_jobs=2)
    assert contents(path) == contents(solved[2])


def test_workers_leave_no_descriptors_in_shared_memory(tmp_path, monkeypatch):
    """joblib passes arrays of over a megabyte through files, unless it is told not to."""
    views = [view._replace(descriptors=np.tile(view.descriptors, 50)) for view in tower([0, 18])]
    assert views[0].descriptors.nbytes > 2**20
    write_database(path := tmp_path / "database.db", views)
    (shared := tmp_path / "shared").mkdir()
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(shared))
    left = []
    monkeypatch.setattr(_matching._Run, "read_stored_edges", lambda run: left.extend(shared.rglob("*.pkl")))
    assert match_exhaustive(path, n_jobs=2).n_verified == 1
    assert not left


def test_dask_takes_the_pairs(solved, path):
    distributed = pytest.importorskip("distributed")
    from joblib import parallel_config

    with distributed.Client(processes=False, n_workers=1, dashboard_address=None), parallel_config(backend="dask"):
        match_image_pairs(path, [("0", "1"), ("1", "2")])
    assert contents(path)[0] == {pair: contents(solved[2])[0][pair] for pair in [(1, 2), (2, 3)]}


def test_a_progress_bar_counts_the_pairs(path, capsys, monkeypatch):
    monkeypatch.setattr("hgmatch._support.progress.QUIET_SECONDS", -1)
    match_image_pairs(path, [("0", "1"), ("1", "2")], verbose=1)
    assert "2/2 pairs" in capsys.readouterr().err


def test_the_command_reads_a_file_of_pairs(path, capsys):
    (pairs := path.with_name("pairs.txt")).write_text("# hloc\n1 0\n\n0 1\n2 2\n1 2\n")
    assert main(["colmap", str(path), "--pairs", str(pairs)]) == 0
    assert capsys.readouterr().err == "hgmatch: 2 of 2 pairs of images are verified.\n"
    assert set(contents(path)[1]) == {(1, 2), (2, 3)}


@pytest.mark.parametrize(
    ("pairs", "params", "error", "message"),
    [
        ([("0", "x")], {}, ValueError, r"pairs\[0\]: the database has no image named 'x'"),
        (["01"], {}, ValueError, "two image names"),
        (3, {}, TypeError, "pairs must be"),
        ([("0", "1")], {"n_jobs": 0}, ValueError, "n_jobs"),
        ([("0", "1")], {"colour": 1}, TypeError, "colour"),
    ],
)
def test_bad_arguments_change_nothing(path, pairs, params, error, message):
    with pytest.raises(error, match=message):
        match_image_pairs(path, pairs, **params)
    assert contents(path) == ({}, {})


def test_a_bad_database_gets_one_line(path, capfd):
    def refusal(file):
        assert main(["colmap", str(file)]) == 2
        (line,) = capfd.readouterr().err.splitlines()
        return line

    assert "No such file" in refusal(missing := path.with_name("missing.db"))
    assert not missing.exists()
    (text := path.with_name("text.db")).write_text("x,y\n" * 100)
    assert "not a COLMAP database" in refusal(text)
    pycolmap.Database.open(blank := path.with_name("featureless.db")).close()
    assert "no keypoints" in refusal(blank)
    execute(foreign := path.with_name("foreign.db"), "CREATE TABLE notes (text)")
    assert "not a COLMAP database" in refusal(foreign)
    assert execute(foreign, "SELECT name FROM sqlite_master") == [("notes",)]
    with locked(path):
        assert "locked" in refusal(path)
    execute(path, "UPDATE keypoints SET rows = 5 WHERE image_id = 2")
    assert "the features of 1 are damaged" in refusal(path)
    execute(path, "DELETE FROM cameras WHERE camera_id = 1")
    assert "no camera for the image 0" in refusal(path)


@pytest.mark.parametrize("table", ["keypoints", "descriptors"])
def test_an_image_without_features_waits_for_them(path, table):
    execute(path, f"DELETE FROM {table} WHERE image_id = 1")
    assert match_image_pairs(path, [("0", "1"), ("1", "2")]) == (2, 1, 1, 0)
    assert set(contents(path)[0]) == {(2, 3)}


def test_a_lock_in_the_middle_of_a_run(solved, path, monkeypatch):
    write = _matching._Run.write_geometries

    def write_while_locked(run, dropped):
        with locked(path):
            write(run, dropped)

    with monkeypatch.context() as patch:
        patch.setattr(_matching._Run, "write_geometries", write_while_locked)
        with pytest.raises(OSError, match="database is locked"):
            match_image_pairs(path, [("0", "1")])
    assert contents(path) == ({(1, 2): contents(solved[2])[0][1, 2]}, {})
    assert match_image_pairs(path, [("0", "1")]).n_verified == 1


def test_pycolmaps_descriptors_are_taken(solved):
    a, b = solved[0][:2]
    expected = hgmatch.match_keypoints(a.keypoints, b.keypoints, a.descriptors, b.descriptors)
    assert len(expected) > 100
    kinds = pycolmap.FeatureExtractorType
    for wrap in (
        lambda table: pycolmap.FeatureDescriptors(kinds.SIFT, table),
        lambda table: pycolmap.FeatureDescriptorsFloat(kinds.ALIKED_N32, np.float32(table)),
        lambda table: pycolmap.FeatureDescriptorsFloat(kinds.ALIKED_N32, np.float32(table)).to_bytes(),
    ):
        found = hgmatch.match_keypoints(a.keypoints, b.keypoints, wrap(a.descriptors), wrap(b.descriptors))
        assert_array_equal(found, expected)
