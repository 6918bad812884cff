from types import SimpleNamespace

import numpy as np
import pytest

from hgmatch._growth.folds import folded
from hgmatch._growth.hypothesis import Links
from hgmatch._inputs.point_set import point_set


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("crease", "share"), [(1, 0), (0.7, 0.3)])
def test_the_mirrored_part_is_counted(rng, d, crease, share):
    source = point_set(rng.random((2000, d)))
    moved, edge = source.xy.copy(), np.quantile(source.xy[:, 0], crease)
    moved[:, 0] = edge - np.abs(moved[:, 0] - edge)
    everyone = np.arange(len(source))
    scene = SimpleNamespace(source=source, target=SimpleNamespace(xy=moved))
    found = SimpleNamespace(sure=Links(everyone, everyone, np.ones(len(source))), turn=np.eye(d))
    assert folded(scene, found) / len(source) == pytest.approx(share, abs=0.06 if share else 0)
