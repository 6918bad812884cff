import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import StandardScaler

import hgmatch
from hgmatch import Points
from hgmatch._inputs.pair import ANY, pair_up, read_sides
from hgmatch._inputs.settings import Settings

XY = np.array([[0.0, 0], [4, 0], [1, 2], [3, 5]])
RA, DEC = np.array([359.0, 1, 0, 0.5]), np.array([10.0, 10, 11, 9])


def test_it_holds_frozen_copies():
    given = {"coordinates": XY.copy(), "brightness": np.arange(4.0), "labels": np.arange(4), "features": np.eye(4)}
    points = Points(**given)
    for name, array in given.items():
        held = getattr(points, name)
        assert_array_equal(held, array)
        assert array.flags.writeable
        assert not held.flags.writeable
        assert not np.shares_memory(held, array)
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(points, name, array)


def test_it_converts_to_its_coordinates():
    points = Points(XY.astype(int), labels=list("abab"))
    assert_array_equal(np.asarray(points), XY, strict=True)
    assert np.asarray(points, np.float32).dtype == np.float32
    assert np.array(points).flags.writeable
    assert (len(points), points.shape) == (4, (4, 2))


def test_it_takes_the_columns_of_a_data_frame():
    table = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "flux": [3, 1, 2, 5], "kind": list("abba")}, index=[7, 5, 3, 1])
    points = Points(table[["x", "y"]], brightness=table.flux, labels=table.kind.astype("category"), features=table.flux)
    assert_array_equal(points.coordinates, XY)
    assert points.labels.tolist() == list("abba")
    assert points.features.tolist() == [[3], [1], [2], [5]]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("coordinates", XY[0], r"shape \(n, d\), not \(2,\)"),
        ("coordinates", [[1, 2], [3]], "differ in length"),
        ("coordinates", XY.astype(str), "real numbers"),
        ("coordinates", XY * 1j, "real numbers"),
        ("coordinates", [[10**400, 0]], "real numbers"),
        ("coordinates", np.where(XY == 5, np.inf, XY), "NaN or infinity, first in row 3"),
        ("coordinates", np.ma.masked_equal(XY, 5), "masked"),
        ("coordinates", Points.on_sky(RA, DEC), "on the sky"),
        ("brightness", [1, 2, 3], r"length 4.*\(3,\)"),
        ("brightness", 1, "length 4"),
        ("brightness", XY, "length 4"),
        ("brightness", [1, np.inf, 3, 4], "infinity, first in row 1"),
        ("brightness", list("abcd"), "real numbers"),
        ("labels", list("abc"), "length 4"),
        ("labels", "abcd", "length 4"),
        ("labels", XY, "length 4"),
        ("labels", [1, 2, [3], 4], "differ in length"),
        ("labels", [1, {}, 2, 2], r"numbers or text.*labels\[1\]"),
        ("features", XY.T, r"shape \(4, k\).*\(2, 4\)"),
        ("features", np.ones((4, 0)), r"shape \(4, k\)"),
        ("features", np.ones((4, 2, 2)), r"shape \(4, k\)"),
        ("features", 1, r"shape \(4, k\)"),
        ("features", np.where(XY == 2, np.nan, XY), "NaN or infinity, first in row 2"),
        ("features", list("abcd"), "real numbers"),
    ],
)
def test_a_bad_argument_is_named_with_its_cause(name, value, cause):
    with pytest.raises(ValueError, match=f"^{name} .*{cause}"):
        Points(**{"coordinates": XY, name: value})


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        (RA, DEC),
        ([-1, 1, 720], [0, 0, 1]),
        ([0, 120, 240, 7], [80, 80, 80, 90]),
        ([0, 90, 180, 270], [0, 0, 0, 0]),
        ([], []),
    ],
    ids=["across RA 0", "any turn of RA", "about a pole", "the widest", "empty"],
)
def test_fields_on_the_sky(ra, dec):
    stars = Points.on_sky(ra, dec, brightness=dec)
    assert stars.is_on_sky
    assert_array_equal(np.asarray(stars), np.column_stack([ra, dec]))
    assert repr(stars) == f"Points({len(ra)} points on the sky, with brightness)"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ra": RA[:3]}, r"^ra and dec .*\(3,\) and \(4,\)"),
        ({"ra": 1, "dec": 2}, "^ra and dec must have one value per point"),
        ({"ra": ["12:30:00"] * 4}, "^ra must hold real numbers"),
        ({"dec": [0, np.nan, 0, 0]}, "^dec contains NaN"),
        ({"ra": DEC, "dec": RA}, r"^dec must be .*dec\[0\] is 359. Is it ra"),
        ({"ra": [0, 120, 240, 0], "dec": [-20, -20, -20, 90]}, "^ra and dec cover a field of 21. degrees"),
        ({"brightness": [1]}, "^brightness must have length 4"),
    ],
)
def test_a_bad_field_is_named_with_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        Points.on_sky(**{"ra": RA, "dec": DEC} | change)


def test_astropys_angles_and_columns_bring_their_unit():
    units, table = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    for ra in RA / 15 * units.hourangle, table.Column(np.radians(RA), unit="rad"), table.MaskedColumn(RA):
        assert_allclose(Points.on_sky(ra, DEC).coordinates[:, 0], RA)
    for unit in "m", "no such unit":
        with pytest.raises(ValueError, match=f"^dec must be an angle.*{unit}"):
            Points.on_sky(RA, table.Column(DEC, unit=unit))
    with pytest.raises(ValueError, match=r"^ra has masked values"):
        Points.on_sky(table.MaskedColumn(RA, mask=RA == 1, unit="deg"), DEC)


def test_equal_labels_are_one_kind_whatever_their_type():
    source, target = Points(XY, labels=[1, "star", None, "1"]), Points(XY, labels=[b"star", 1.0, np.True_, None])
    first, second = pair_up(*read_sides(source, target, Settings()), Settings()).kinds
    assert second.tolist() == [first[1], first[0], first[0], ANY]
    assert first[2] == ANY
    assert len(set(first)) == 4


@pytest.mark.parametrize(
    ("source", "target", "params", "message"),
    [
        (Points(XY[:2]), XY, {}, "^source has 2 sample"),
        (XY, Points(np.eye(3)), {}, "^source and target have different dimensions"),
        (Points.on_sky(RA, DEC), np.eye(3), {}, "^source and target have different dimensions"),
        (Points(XY, features=XY), Points(XY, features=RA), {}, r"^features has 2 column\(s\) in the source, but 1"),
        (XY, Points.on_sky(RA, DEC), {"max_shift": 1}, "^max_shift needs initial if only one set is on the sky"),
        (np.eye(4), Points(np.eye(4), labels=RA), {"n_coords": 2}, "^n_coords leaves columns of target .*Points"),
    ],
)
def test_sets_that_do_not_go_together(source, target, params, message):
    with pytest.raises(ValueError, match=message):
        hgmatch.match(source, target, **params)


@pytest.mark.parametrize(
    "brightness",
    [
        [2, np.nan, 0, 4],
        [2, None, 0, 4],
        [2, -np.inf, 0, 4],
        np.ma.masked_equal([2, 9, 0, 4], 9),
        pd.Series([2, pd.NA, 0, 4], dtype="Int64"),
        [2, pd.NA, 0, 4],
    ],
)
def test_missing_brightness_is_the_faintest(brightness):
    held = Points(XY, brightness=brightness).brightness
    assert held[[0, 2, 3]].tolist() == [2, 0, 4]
    assert -np.inf < held[1] < 0


def test_brightness_that_is_all_missing_is_none():
    assert Points(XY, brightness=[np.nan] * 4).brightness is None


@pytest.mark.parametrize(
    "labels",
    [
        ["a", np.nan, "b", "a"],
        pd.Series(["a", pd.NA, "b", "a"], dtype="string"),
        pd.Series(["a", None, "b", "a"], dtype="category"),
        np.ma.MaskedArray(list("azba"), [0, 1, 0, 0]),
    ],
)
def test_a_missing_label_matches_any(labels):
    assert Points(XY, labels=labels).labels.tolist() == ["a", None, "b", "a"]


@pytest.mark.parametrize(
    "index", [slice(1, None, 2), [1, -1], np.isin(RA, [1, 0.5]), pd.Series([False, True] * 2), ([1, 3], ...)]
)
def test_indexing_rows_keeps_all_that_is_known(index):
    some = Points.on_sky(RA, DEC, brightness=[5, 6, 7, 8], labels=list("abcd"), features=XY)[index]
    assert some.is_on_sky
    assert some.coordinates.tolist() == [[1, 10], [0.5, 9]]
    assert (some.brightness.tolist(), some.labels.tolist()) == ([6, 8], ["b", "d"])
    assert some.features.tolist() == [[4, 0], [3, 5]]


def test_any_other_index_applies_to_the_coordinates():
    points = Points(XY, labels=list("abcd"))
    assert (points[2].tolist(), points[:, 1].tolist(), points[3, 1]) == ([1, 2], [0, 0, 2, 5], 5)
    assert points[:2, :].labels.tolist() == ["a", "b"]
    with pytest.raises(IndexError):
        points[4]


FRAME = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["x", "y"])
ENTRIES = {
    "match": hgmatch.match,
    "estimator": lambda source, target: hgmatch.HypergraphMatcher().fit(target).match(source),
    "stored": lambda source, target: pickle.loads(pickle.dumps(hgmatch.HypergraphMatcher().fit(target))).match(source),
    "pairs": lambda source, target: hgmatch.HypergraphMatcher().fit(FRAME).match([(source, target)])[0],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(("as_source", "as_target"), [(Points, Points), (Points, pd.DataFrame), (pd.DataFrame, Points)])
def test_the_order_of_a_data_frame_s_columns_is_checked(entry, as_source, as_target):
    assert ENTRIES[entry](as_source(FRAME), as_target(FRAME)).indices.tolist() == list(range(12))
    with pytest.raises(ValueError, match=r"same columns in another order: \['y', 'x'\] and \['x', 'y'\]"):
        ENTRIES[entry](as_source(FRAME[["y", "x"]])[:10], as_target(FRAME))


def test_the_order_is_checked_for_features_transformers_and_collections():
    swapped = FRAME[["y", "x"]]
    with pytest.raises(ValueError, match="columns of features in another order"):
        hgmatch.match(Points(FRAME, features=FRAME), Points(FRAME, features=swapped))
    with pytest.raises(ValueError, match="columns in another order"):
        hgmatch.PairTransformer(StandardScaler()).fit(Points(FRAME)).transform(Points(swapped))
    with pytest.raises(ValueError, match="columns in another order"):
        hgmatch.JointMatcher().fit([Points(FRAME), Points(swapped)])


def test_points_of_format_2_have_no_column_names():
    old = Points.__new__(Points)
    old.__setstate__(
        {"coordinates": FRAME.values, "brightness": None, "labels": None, "features": None, "is_on_sky": False}
    )
    assert old.columns == old[:3].columns == ()
    assert hgmatch.match(FRAME, old).indices.tolist() == list(range(12))
