import numpy as np
import pytest

from hgmatch._core.plain_table import read_rows


def parsed(text, delimiter=",", marks=b"..", n_rows=4):
    table = np.empty((n_rows, len(marks)))
    n_read = read_rows(text.encode(), 0, ord(delimiter), marks, table)
    return None if n_read < 0 else table[:n_read]


@pytest.mark.parametrize("form", ["{!r}", "{:.0f}", "{:.3f}", "{:+.9f}", "{:.5E}", "{:.14e}", "{:.15e}", "{:.18e}"])
@pytest.mark.parametrize("mark", ".,")
def test_every_bit_is_as_float_gives_it(rng, form, mark):
    values = rng.normal(size=2000) * 10.0 ** rng.integers(-30, 30, 2000)
    cells = [*map(form.format, values.tolist()), "-0", "5e-324", "1e-999", ".5", "7.", "1e" + "0" * 30, "0e99"]
    table = parsed("\n".join(cells).replace(".", mark), ";", mark.encode(), len(cells))
    assert table.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize(("text", "delimiter"), [(" 1 ,\t2\r\n\n \n3,4", ","), ("1 \t 2 \r 3\t4\n", " ")])
def test_padding_and_line_ends(text, delimiter):
    assert parsed(text, delimiter).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "text", ["1", "1,", "1,2,3", "1,,2", "1 2", "1,2x", "1,2e", "1,.", "1,-", "1,1e999", "1,2\0", "1,\n2", "1,2\n" * 5]
)
def test_anything_else_is_left_to_the_caller(text):
    assert parsed(text) is None


def test_marks_and_separators_must_be_the_expected_ones():
    assert parsed("1.5,2", marks=b"\0.") is None
    assert parsed("1-2", " ") is None
    assert parsed("1\t\t2", "\t") is None
