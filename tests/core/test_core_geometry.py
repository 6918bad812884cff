import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from kernel_scenes import cloud_of


@pytest.mark.parametrize(("n", "d"), [(3, 2), (50, 2), (50, 5)])
def test_spacing_widths_and_density(rng, n, d):
    xy = rng.normal(size=(n, d))
    cloud, distances = cloud_of(xy), np.sort(cdist(xy, xy))[:, 1:9]
    spacing, widths = cloud.measure()
    assert spacing == pytest.approx(distances[:, :2].mean())
    assert_allclose(widths, np.sqrt(np.mean(xy**2, axis=0)))
    logs = np.log((distances.shape[1] - 0.5) / 3.0 / distances[:, -1] ** d)
    assert_allclose(cloud.density(d, 3.0), np.exp(logs - 0.3 * np.clip(logs - logs.mean(), -1, 1)))


def test_the_central_point_is_nearest_to_the_mean(rng):
    xy, some = rng.normal(size=(50, 3)), rng.permutation(50)[:20]
    assert cloud_of(xy).central(some) == np.argmin(cdist(xy[some], [xy[some].mean(axis=0)]))
