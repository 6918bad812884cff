import pytest

from hgmatch.io import read_points


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **kwargs):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_points(path, *args, **kwargs)

    return read
