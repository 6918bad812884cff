import pytest

from hgmatch._support import progress as _progress


@pytest.fixture
def slow_work(monkeypatch):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", -1)


def count_to_three(verbose):
    with _progress.progress("things", 3, verbose) as advance:
        advance(1)
        advance(2)


def test_the_bar_redraws_one_line_of_standard_error(slow_work, capsys):
    count_to_three(verbose=1)
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.count("\n") == 1
    assert output.err.startswith(f"\rhgmatch [{'#' * 10}{' ' * 20}] 1/3 things\r")
    assert output.err.endswith(f"\rhgmatch [{'#' * 30}] 3/3 things\n")


def test_silent_unless_verbose(slow_work, capsys):
    count_to_three(verbose=0)
    assert capsys.readouterr().err == ""


def test_silent_on_short_work(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "monotonic", lambda: 0.0)
    count_to_three(verbose=1)
    assert capsys.readouterr().err == ""


def test_an_interrupted_bar_ends_its_line(slow_work, capsys):
    with pytest.raises(KeyboardInterrupt), _progress.progress("things", 3, 1) as advance:
        advance(1)
        raise KeyboardInterrupt
    assert capsys.readouterr().err.endswith("1/3 things\n")
