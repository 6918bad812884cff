"""What the property-based tests share."""

import re

import numpy as np
from hypothesis import HealthCheck, settings

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


def assert_points_or_one_line(read, *arguments, id_column):
    try:
        result = read(*arguments, id_column=id_column)
    except ValueError as error:
        assert re.fullmatch(r".*points\.csv(, line \d+)?: .+", str(error))
    else:
        points, ids = (result, result) if id_column is None else result
        assert len(points) == len(ids) > 0
        assert points.shape[1] > 1
        assert np.isfinite(points).all()
