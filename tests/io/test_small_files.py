"""A small file costs little, whatever it declares. The work is bounded by its peak of memory, not by a clock."""

import gzip
import io
import json
import re
import tracemalloc

import format_samples as samples
import openpyxl
import pytest
from format_samples import PLANE, XY, saved
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.measures_resources

MAX_BYTES = 20e6
N_KEYS = 2500  # a full table of them would take 50 MB


@pytest.fixture
def cheaply(read):
    for name in "VOTable", "xlsx":  # their libraries' imports do not count
        read(PLANE[name])

    def cheaply(*arguments):
        tracemalloc.start()
        try:
            return read(*arguments)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < MAX_BYTES

    return cheaply


def sheet(change):
    book = openpyxl.load_workbook(io.BytesIO(samples.workbook(A=[["x", "y"], *XY.tolist()])))
    change(book["A"])
    return saved(book.save)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cell", ["H1048576", "XFD2", "XFD1048576"])
def test_a_far_cell_that_is_only_formatted(cheaply, cell):
    assert_array_equal(cheaply(sheet(lambda cells: setattr(cells[cell], "number_format", "0.00"))), XY)


def test_a_far_cell_with_a_value(cheaply):
    assert_array_equal(cheaply(sheet(lambda cells: cells.cell(3, 16384, "note"))), XY)
    with pytest.warns(UserWarning, match="row 5 was left out"):
        assert_array_equal(cheaply(sheet(lambda cells: cells.cell(1048576, 16384, "note"))), XY)
    with pytest.raises(ValueError, match="line 1048576: column 'x' has 'note'"):
        cheaply(sheet(lambda cells: cells.cell(1048576, 1, "note")))


def test_scattered_cells(cheaply):
    with pytest.raises(ValueError, match="the cells are scattered over 306 rows"):
        cheaply(sheet(lambda cells: [cells.cell(10 + k, 50 * k + 1, 1) for k in range(300)]))


def test_hidden_rows_get_a_note(read):
    with pytest.warns(UserWarning, match=r"1 hidden row\(s\) of 'A' were read"):
        assert_array_equal(read(sheet(lambda cells: setattr(cells.row_dimensions[3], "hidden", True))), XY)


def test_json_with_thousands_of_keys(cheaply):
    points = [[k, k % 7] for k in range(N_KEYS)]
    records = [{"x": x, "y": y, f"flux{x}": 1} for x, y in points]
    features = [
        {"type": "Feature", "properties": {f"k{p[0]}": 1}, "geometry": {"type": "Point", "coordinates": p}}
        for p in points
    ]
    for document in records, features, dict(enumerate(records)):
        assert cheaply(json.dumps(document)).tolist() == points
    with pytest.raises(ValueError, match=r"points need 2 coordinates, but 0 column"):
        cheaply(json.dumps([{f"k{k}": k} for k in range(N_KEYS)]))


BINARY = PLANE["VOTable binary"]


@pytest.mark.parametrize("name", ["VOTable", "VOTable binary"])
def test_a_votable_that_declares_too_many_rows(cheaply, name):
    with pytest.warns(UserWarning, match="declares nrows='900000000', but has 5 rows"):
        assert_array_equal(cheaply(PLANE[name].replace(b"<TABLE>", b'<TABLE nrows="900000000">')), XY)


@pytest.mark.parametrize("size", [b"900000000", b"900000000*", b"30000x30000", b"9" * 40])
def test_a_votable_that_declares_a_huge_cell(cheaply, size):
    declared = b'arraysize="%s"' % size
    text, n_changed = re.subn(rb'arraysize="1"', declared, PLANE["VOTable"])
    assert n_changed == 1
    parameter = b'<TABLE><PARAM name="p" datatype="double" value="1" %s/>' % declared
    assert_array_equal(cheaply(text.replace(b"<TABLE>", parameter)), XY)
    if not size.endswith(b"*"):
        with pytest.raises(ValueError, match=f"declares an arraysize of {size.decode()}, which is more than it holds"):
            cheaply(BINARY.replace(b'arraysize="1"', declared))


def test_gzip_that_unpacks_to_far_more(cheaply):
    with pytest.raises(ValueError, match="unpacks to over 200 times its size"):
        cheaply(gzip.compress(b"\n" * 25_000_000, 5))
